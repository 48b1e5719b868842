// Package release decides when packets leave: at their timestamp, or after a
// fixed delay. It does no I/O and reads no clock.
//
// A packet is late only if it became ready after it was due. Waiting behind a gap never makes
// it so. Packets keep their order, and a stray, stale or dropped one moves no other.
//
// # By timestamp
//
// If a stamp jumps while the frame counter runs on, the packet leaves one period after the
// last, unless the next packet bears the jump out. If both jump, it leaves at its time, unless
// the stream goes on without it. A new timeline is believed once the sender has kept to it for
// three packets and 250 ms, or 1.5 frames if that is more. Only then, and only if its frames
// are on time, do held frames that are due after them leave early to make way.
//
// A step of the system clock is noticed at the next packet, and counts from 100 ms. It applies
// to the held frames too, unless it puts the stream more than a minute ahead.
//
// # By delay
//
// An even rhythm is fitted to the last 256 arrivals, and each packet leaves the delay after its
// place in it. The rhythm outlasts a stall if the link then catches up. If it does not, or a
// packet is early by more than the delay, or the sender restarts or pauses, a new fit starts. A
// packet whose counter or SEQ does not carry on is held for the delay, and leaves the rhythm alone.
package release
