// Package engine is the receiver as a state machine: datagrams and the time go
// in, and AF packets come out, once and in order. It does no I/O, starts no
// goroutine and reads no clock.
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
// # Order
//
// A gap is given up one wait after a later packet became ready, or sooner if the queue is full.
// A stream starts at its first ready packet, after waiting likewise for earlier ones that are
// in reassembly. A file is reordered across 64 packets without any clock, so that its result
// is the same at every speed.
//
// Unless it is set, the wait is 250 ms plus the lag of the slowest input. If spread packets
// take over 375 ms to become ready, two thirds of that time replace the 250 ms.
//
// A duplicate has the bytes of one of the last 32,768 packets, or 1,024 from a file. A restart
// to a SEQ that loss would explain counts as loss. So does one that moves EDI's counter, which
// wraps at 5,000, forward by less than 2,500 when that counter is the key.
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
// 10 s. When a faster path joins, its lead is estimated from the stream's rhythm, so that the
// packets between the two are waited for.
//
// # Several senders
//
// Another address joins the feed once it sends a copy of one of the feed's packets, or carries
// on where the feed stopped. Old packets from the feed's own address are foreign. When inputs
// are switched or keyed by counter, a sender that has run beside the feed takes over only when
// no input works. A capture is read by the same rules, and a file without addresses whole.
//
// Fragments with different PFT addresses are never joined. Broadcast and unaddressed packets
// join an addressed stream if they continue its SEQ, and part from it if both use one number.
package engine
