package resend

import (
	"math"
	"time"
)

const (
	// lossMemory is over how many packets the loss is averaged.
	lossMemory = 64
	// Under goodLoss, a link is asked for the bare minimum at first. One above worstLoss
	// is out or overloaded, and trying harder does not help.
	goodLoss  = 0.03
	worstLoss = 0.4

	// Time is kept for the rounds that leave a unit lost once in 1/aim, and for minRounds.
	aim       = 1e-5
	minRounds = 2
	// The last round has the copies that all get lost once in 1/lastRoundAim.
	lastRoundAim = 3e-3
	maxCopies    = 5
)

// A lossRate is the share of units that do not come unasked.
type lossRate struct {
	share   float64
	packets int
}

func (l *lossRate) note(lost, units int) {
	l.packets = min(l.packets+1, lossMemory)
	l.share += (float64(lost)/float64(units) - l.share) / float64(l.packets)
}

// tries is how often a unit has to be sent to get lost with that chance only.
func tries(loss, chance float64) int {
	if loss <= chance {
		return 1
	}
	return int(math.Ceil(math.Log(chance) / math.Log(min(loss, worstLoss))))
}

// strained reports a link that loses much, and has room for more than the bare minimum.
func (t *timing) strained() bool { return t.loss.share > goodLoss && !t.congested() }

// slack is the part of the wait that this link does not need for requests. It is spent on
// waiting for what may only be late.
func (t *timing) slack() time.Duration {
	if t.congested() {
		return t.wait
	}
	rounds := max(tries(t.loss.share, aim)-1, minRounds)
	slack := t.wait - time.Duration(rounds)*t.retry()
	if t.strained() {
		return max(slack, 0)
	}
	return max(slack, t.wait/4)
}

// Copies is how many of each unit are asked for at that loss, with that many rounds left. Few
// packets get as far as the last round, so that is where copies cost least.
func Copies(loss float64, rounds int) int {
	last := min(tries(loss, lastRoundAim), maxCopies)
	return max(last>>max(rounds-1, 0), 1)
}

func (t *timing) copies(rounds int) int {
	if !t.prompt || t.congested() {
		return 1
	}
	return Copies(t.loss.share, rounds)
}

// spares is how many further fragments to ask for, beside those that FEC lacks.
func (t *timing) spares(lacking int) int {
	if !t.strained() {
		return 0
	}
	return int(math.Round(float64(lacking+1) * t.loss.share))
}
