package protocol

import "time"

const (
	// An ACK has these values until its sender has measured any.
	assumedRoundTrip = 100 * time.Millisecond
	assumedVariation = 50 * time.Millisecond
	// maxRoundTrip bounds what a peer can claim.
	maxRoundTrip = 10 * time.Second
)

// A roundTrip is measured by a receiver, from each ACK to its ACKACK. The next ACK tells the sender.
type roundTrip struct {
	smoothed, variation, least time.Duration
	known                      bool
}

func (r *roundTrip) measure(sample time.Duration) {
	if !r.known {
		r.set(sample, sample/2)
		return
	}
	r.set(r.smoothed+(sample-r.smoothed)/8, r.variation+((sample-r.smoothed).Abs()-r.variation)/4)
}

func (r *roundTrip) adopt(smoothed, variation time.Duration) {
	if smoothed != assumedRoundTrip || variation != assumedVariation {
		r.set(smoothed, variation)
	}
}

func (r *roundTrip) set(smoothed, variation time.Duration) {
	r.smoothed, r.variation = min(smoothed, maxRoundTrip), min(variation, maxRoundTrip)
	if !r.known || r.smoothed < r.least {
		r.least = r.smoothed
	}
	r.known = true
}

// patience is how long an answer may take. It is short rather than safe: a needless repeat
// costs one packet, and a late one a frame.
func (r *roundTrip) patience() time.Duration {
	const scheduling = 15 * time.Millisecond
	return r.smoothed + min(4*r.variation, r.smoothed/2) + ackDelay + scheduling
}
