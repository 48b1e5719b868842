// Package engine is the receiver as a state machine: datagrams and the time go
// in, and AF packets come out, once and in order. It does no I/O, starts no
// goroutine and reads no clock.
//
// It reassembles each packet, reads it once and checks its signature (intake.go). Then the lane
// of its PFT address (lanes.go) gives it to package playout if it has air time to protect, and
// else to package reorder. Those two decide what leaves, and when.
//
// # Repair
//
// If all data bytes are there and the CRC is right, the parity is not looked at, because some
// senders get it wrong. After a failed attempt, later fragments get another.
//
// A repair that leaves a codeword fewer than two spare parity bytes is provisional, since
// almost any bytes would have decoded. It leaves when a further fragment confirms it, when no
// more can come, or after the wait. UDP and TCP drop what they damage, so there a right CRC
// earns a shorter time: 10 ms after the last fragment, plus what the path has lately taken for
// the fragments still to come, plus twice its worst reordering of the last 30 to 60 s.
//
// A sender that restarts may use a Pseq again while the remains of an old packet are in
// reassembly. So fragments that came more than the wait apart are joined only if their parity
// does not object. The earlier ones are forgotten if a later one contradicts them, or if they
// are 2 s older still and a Pseq has been seen to give a second packet.
//
// # The wait
//
// Unless it is set, the wait is 250 ms plus the lag of the slowest input. If spread packets
// take over 375 ms to become ready, two thirds of that time replace the 250 ms.
//
// # Several paths
//
// Each path's own bytes are tried first, and the pool is tried without each path in turn, so
// that one corrupt path spoils nothing. Without FEC, paths pool only if they cut a packet alike.
// Fragments never pool when the frame counter is the key, since the bytes differ.
//
// Two paths may number their fragments differently. They are taken to be alike until a packet
// has arrived complete on both, which shows the difference.
//
// A path's lag is its worst of the last 10 to 20 s, and counts until it has been silent for
// 10 s.
//
// # Several streams
//
// Fragments with different PFT addresses are never joined. Broadcast and unaddressed packets
// join an addressed stream if they continue its SEQ, and part from it if both use one number.
package engine
