// Package protocol is the live mode of SRT (draft-sharabayko-srt), with handshake version 5.
// It is made of state machines: they do no I/O, and are handed the time.
//
// A [Caller] and a [Listener] shake hands, and each gives a [Conn]. On the wire that is
// what libsrt expects. It behaves differently in these ways:
//
//   - A message is passed on as soon as it is in order, since dcp has a timed release of its
//     own. The latency only limits the wait for a gap.
//   - A sender repeats its newest message while that is unacknowledged. Otherwise the loss of
//     the end of a DRM frame would show only with the next frame, 400 ms later.
//   - A listener that does not know a connection says so, and a caller asks when the stream
//     pauses. So a listener's restart costs no timeout.
//
// Rendezvous, file mode, packet filters, bonding and AES-GCM are refused.
//
// Key material and the cipher come from gosrt. Its parsers of the other packets do not: the
// one for handshakes panics on a short extension, and skips those that must be refused.
package protocol
