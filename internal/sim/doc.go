// Package sim is the world around a transmitter site, on a fake clock: multiplexers that
// send through dcp.Sender, a network in memory, and the faults that befall them. A
// [Scenario] describes a day, also as a script. [RunDay] acts it out around a receiver,
// and returns a [Record] of what arrived and what left. It judges nothing.
package sim
