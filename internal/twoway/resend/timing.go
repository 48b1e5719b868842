package resend

import (
	"cmp"
	"time"

	"github.com/dcp/dcp/pkg/pft"
)

const (
	// promptMargin is the least that an answer of a prompt sender may be late.
	promptMargin = 3 * time.Millisecond
	// Even on an orderly link, a unit may trail by minDisorder. It is given
	// usualDisorder if there is time.
	minDisorder   = time.Millisecond
	usualDisorder = 5 * time.Millisecond
	// minQueue is the least rise of the round trip that is taken for a queue.
	minQueue = 10 * time.Millisecond
	// maxBusy leaves a link room for a burst of copies.
	maxBusy = 0.3
	// A rise that lasts for about routeSamples round trips is a longer route.
	routeSamples = 1024
)

// timing is what is known of the link.
type timing struct {
	wait      time.Duration
	span      time.Duration // from a packet's first fragment to its last
	roundTrip time.Duration
	variation time.Duration
	// shortest is the round trip without queues.
	shortest time.Duration
	// prompt is the sender's word; see [status].
	prompt bool
	loss   lossRate
	// busy is the share of the time that the link takes for the stream, as far as
	// it shows in how it draws a packet's units apart.
	busy float64
	// caution is added to each wait for a unit. It grows when one was asked for too soon.
	caution time.Duration
	// outlier is a round trip that was too long to believe, or 0, and outlierAt
	// is when it ended.
	outlier   time.Duration
	outlierAt time.Time
}

// answered takes the time that an answer took. One that is far slower than usual
// may be due to a stalled sender or receiver, not to the link. So it counts only if
// a fetch that was made after it is slow too.
func (t *timing) answered(asked, now time.Time) {
	roundTrip, plausible := now.Sub(asked), 2*t.roundTrip+4*t.variation+minHold
	if t.roundTrip == 0 {
		plausible = min(t.wait, pft.DefaultWait)
	}
	switch {
	case roundTrip <= plausible:
		t.sample(roundTrip)
		t.outlier = 0
	case t.outlier == 0:
		t.outlier = roundTrip
		t.outlierAt = now
	case !asked.Before(t.outlierAt):
		t.sample(min(roundTrip, t.outlier))
		t.outlier = 0
	}
}

// sample smooths as TCP does (RFC 6298), but starts the variation at an eighth of
// the round trip, not half. An estimate above a quarter of the wait leaves little
// time for requests, so a sample under a quarter of that estimate replaces it.
func (t *timing) sample(roundTrip time.Duration) {
	if t.roundTrip == 0 || t.roundTrip > max(t.wait/4, 4*roundTrip) {
		t.roundTrip = max(roundTrip, 1)
		t.variation = roundTrip / 8
		t.shortest = roundTrip
		return
	}
	t.variation += ((t.roundTrip - roundTrip).Abs() - t.variation) / 4
	t.roundTrip += (roundTrip - t.roundTrip) / 8
	t.shortest = min(roundTrip, t.shortest+(roundTrip-t.shortest)/routeSamples)
}

// retry is the time between requests for one unit. It outlasts the sender's hold.
func (t *timing) retry() time.Duration {
	roundTrip := cmp.Or(t.roundTrip, min(t.outlier, t.wait/4))
	if t.prompt && !t.congested() {
		return max(roundTrip, minPromptHold) + max(min(4*t.variation, t.wait/4), promptMargin, t.caution)
	}
	return max(roundTrip+holdMargin, minHold) + min(max(4*t.variation, holdMargin), t.wait/4)
}

// disorder is how long a unit may trail those sent after it.
func (t *timing) disorder() time.Duration {
	return min(min(max(t.slack(), minDisorder+t.caution), usualDisorder)+2*t.variation, t.wait/4)
}

// congested reports a link that has a queue, or little room. Whatever is sent beyond the
// need then delays what is needed.
func (t *timing) congested() bool {
	return max(t.roundTrip-t.shortest, t.caution) > minQueue+t.shortest/8 || t.busy > maxBusy
}

// askedTooSoon takes a unit that came twice, though it was asked for once.
func (t *timing) askedTooSoon() {
	t.caution = min(t.caution*3/2+time.Millisecond, t.wait)
}

// asked lets the caution fade, so that about one request in twenty-five is too soon.
func (t *timing) asked() { t.caution -= t.caution / 64 }

// rounds is how many requests, from now on, can be answered by a deadline.
func (t *timing) rounds(now, deadline time.Time) int {
	left := deadline.Sub(now) - t.roundTrip
	if left < 0 {
		return 0
	}
	return 1 + int(left/t.retry())
}
