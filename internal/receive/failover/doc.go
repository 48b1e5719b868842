// Package failover takes one multiplexer at a time, and changes between them so that the
// air time stays whole. It does no I/O and reads no clock.
//
// # Leaving an input
//
//   - Silence counts only while another input delivers. A pause of all moves nothing.
//   - Without timestamps, a frame is late if it comes as far behind the same frame of another
//     input as the silence that is allowed.
//   - Loss is three gaps that span at least a second. A gap that a resend or a repair closes
//     within 250 ms does not count.
//   - An unfit input is left for one that has had no fault for 3 s.
//
// # Going back
//
// A preferred input must have worked for the hold time without silence, lateness or a lasting
// fault, and after lasting loss without a gap. The change waits until its next frame begins a
// super frame, or has DAB's frame phase 0, for three such cycles at most.
//
// Within the hold time of the last change, the switch moves only on silence, on unfit, on
// lateness that drops frames, on loss to an input that has lost nothing, or, after a return, to
// an input that is preferred more.
//
// # Filling gaps
//
// Under timed release, an aligned spare supplies a frame that the active input has not brought
// when it is due, or that would be dropped as late. Without timed release it fills a gap when
// that is given up, unless it is the only recent one. A spare that is not aligned stands in, by
// air time, only while the active input is silent. Two paths from one sender without a frame
// counter are matched by SEQ.
package failover
