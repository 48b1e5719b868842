// Package resend gets back what a UDP link has lost. A [Requester] follows the
// stream from one source and asks for what is missing; a [Responder] answers
// from a [History]. An input's Requesters are kept by [Sources].
//
// The package does no I/O, starts no goroutine and reads no clock. None of its
// types is safe for concurrent use.
//
// # The request
//
// Package control has the envelope, and the command is rsnd. The receiver sends it to the
// stream's source address and port, as a fetch (*tfq, flags 20) if it wants the sender's status,
// or else as a send (*tsq, flags 00). A fetch of under 58 bytes gets no response. For unicast
// a request comes from the port that receives the stream. For multicast it comes from another,
// since the group's port may be shared.
//
//	Field       Bytes
//	Run         4     From the latest status, at first 0. With any but the present run, nothing is resent.
//	Round trip  2     In ms. It sets the hold, in which what has been resent is not sent again.
//	0 to 160 times, with counts that add up to 1,024 at most:
//	Number      2     Pseq, or SEQ on a link without PFT
//	Index       3     The first Findex, or FFFFFF for whole packets
//	Count       2     Fragments from that index on, or packets from that number on
//
// This fetch asks run 1 for fragments 3 and 4 of packet 0102, and for all of 0104:
//
//	4146 00000035 0000 90 54                   AF header
//	2a707472 00000040 32574159 0001 0000       *ptr 2WAY 1.0
//	2a746671 000000e8 72736e64 00000000 20     *tfq rsnd, reference 0, flags
//	00000001 0032                              run 1, 50 ms
//	0102 000003 0002  0104 ffffff 0001         and the CRC follows
//
// # The response
//
// The sender repeats the original datagrams unchanged, only to the output's own destination or
// to the subscriber that asked. For a whole packet with FEC it picks just enough fragments. It
// passes over what it does not have or cannot afford. The response (*tfs) echoes the reference,
// and has flags 20 and this status. Any more is to be ignored.
//
//	Field  Bytes
//	Run    4     Changes whenever the numbers start afresh. 0: no packet has been sent in full, and the rest is void.
//	First  2     The first number of the run that went to this destination
//	Last   2     The highest number that has been sent in full
//	Age    2     ms since First was sent, FFFF at most
//	Span   2     ms from a packet's first fragment to its last, at most, of late
//	Flags  1     01: the sender is prompt. The byte may be missing.
//
// A prompt sender's hold is half the round trip, and at least 10 ms. It sends a unit as often as one
// request lists it, five times at most. A multicast sender is not prompt: it holds for the round trip
// plus 10 ms, and at least 20 ms, and sends a unit once. No hold is longer than 2 s.
//
// A peer gets one response in 20 ms, and all together 1,024. Further requests are served without one.
//
// # The receiver
//
// It asks for what FEC cannot repair and no other input has brought, but not for a fragment with
// wrong bytes. It asks again after a round trip and a margin, until the gap would be given up before
// the answer. An unusually slow answer may have lain with a frozen process, so it counts towards the
// round trip only if the next is as slow.
//
// How hard it tries follows from the loss that it measures:
//   - The rounds that this loss needs are set aside from the wait. The rest is slack, for which a
//     packet may be overdue by the stream's cadence before it is asked for.
//   - The last rounds ask for several copies, and their requests are sent several times.
//   - Above 3% loss, every request is sent twice or more. With FEC it also asks for spare fragments,
//     and for the one that confirms a repair.
//
// A unit that was asked for too soon comes twice, and lengthens the margins. A link with a queue or
// with little room is asked for the bare minimum, and only once a later unit shows the loss.
//
// To fetch the head of a stream or a restart, it holds the first packets (4 MiB at most) back for
// a round trip, or up to the wait while the head is missing, unless another input has started the
// stream. If the sender does not answer, it gives up after half of the wait, between 250 ms and
// 3 s, and then asks every 2 s. After 150 to 450 ms of silence it asks where the sender stands,
// and so finds a lost tail. It sends a source no more bytes than it got from it, until the source
// has answered.
//
// # The sender
//
// The budget is earned as the stream is sent. It starts at 4 packets, and can be saved up for 1 s
// or to 16 packets or 40 KiB, whichever is most. The last 4 packets of it are kept for losses of the
// latest second, and not spent on further copies. Responses are paid from it too, but not while the
// stream is silent. The default budget is 70%, but 50% for 2 s after a request has overrun it.
//
// Without a list of allowed peers, a unicast sender heeds only
// its destination's host or its port number on another host, and a multicast sender heeds all. At
// the end it stays until nothing has been asked for in 1 s, and for 3 s at most.
package resend
