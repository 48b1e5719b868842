package release

import "time"

// A glide changes the pace by one part in glideShare, which a modulator's buffer follows.
const glideShare = 20

// GlideTo takes the target's DropLate at once, and its Offset and Delay a little with
// each packet to come. Packets that are held keep their times.
func (q *Queue[T]) GlideTo(target Rule) {
	q.target = target
	q.rule.DropLate = target.DropLate
}

// Gliding reports whether the next packet will change the rule.
func (q *Queue[T]) Gliding() bool {
	return q.rule.Offset != q.target.Offset || q.rule.Delay != q.target.Delay
}

// Rule returns the rule as far as it has glided.
func (q *Queue[T]) Rule() Rule { return q.rule }

// glide goes by the frame period where there is one, so that packets that come in
// bursts still leave evenly.
func (q *Queue[T]) glide(a Arrival) {
	if !q.Gliding() {
		return
	}
	passed := a.Frame.Period * time.Duration(1+a.Lost)
	if passed == 0 {
		passed = a.Now.Sub(q.last.Now)
	}
	step := passed / glideShare
	q.rule.Offset += min(max(q.target.Offset-q.rule.Offset, -step), step)
	q.rule.Delay += min(max(q.target.Delay-q.rule.Delay, -step), step)
}
