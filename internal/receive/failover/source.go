package failover

import (
	"slices"
	"time"

	"github.com/dcp/dcp/pkg/air"
)

const (
	// lasting is for how long lateness or loss must go on before the switch acts.
	lasting = time.Second
	// Loss is lasting with lastingGaps within lossSpan, or within lossFrames if those
	// take longer.
	lastingGaps = 3
	lossSpan    = 5 * time.Second
	lossFrames  = 25
	// gapGrace is how long a gap may be open, for a resend or a repair, before it
	// counts against its source.
	gapGrace = 250 * time.Millisecond
	// maxGaps is the most that are remembered of a source.
	maxGaps = 1024
)

// An Outlook is what an input has besides the packets that it has put in order.
// Under timed release those behind a gap wait for seconds, and the input is
// neither silent nor whole meanwhile.
type Outlook struct {
	// LastNew is when it last had a packet that it will pass on.
	LastNew time.Time
	// Missing is how many packets its open gaps lack.
	Missing int
}

type gap struct {
	at     time.Time
	frames int
}

// A source is one multiplexer.
type source struct {
	number int
	backlog
	Outlook

	// workingSince is the start of its present spell without silence, lateness or unfitness.
	workingSince time.Time
	// outlasted is for how long it has delivered since the active source last did.
	outlasted time.Duration
	// lateSince is the start of its lateness, if its last frame was late.
	lateSince time.Time
	onTime    bool // its last frame came before its timestamp

	gaps []gap // the recent ones, open or given up
	// givenUp counts the frames that it has given up, and missed adds the missing ones.
	givenUp, missed int64
	lastGap         time.Time
	// lossy means that it has had lasting loss, and has yet to prove itself.
	lossy bool

	judge air.Judge

	// These compare it with the active source. matched is when both last had the
	// same bytes.
	pairing   pairing
	alignment Alignment
	matched   time.Time
}

func (s *source) late() bool { return !s.lateSince.IsZero() }

// lastinglyLate goes by the frames, since a pause after a late one proves nothing.
func (s *source) lastinglyLate() bool {
	return s.late() && s.frames[len(s.frames)-1].at.Sub(s.lateSince) >= lasting
}

// noteGaps follows the gaps that have opened or been filled.
func (s *source) noteGaps(now time.Time) {
	more := int(s.givenUp + int64(s.Missing) - s.missed)
	s.missed += int64(more)
	if more > 0 {
		s.gaps = append(s.gaps, gap{now, more})
	}
	for more < 0 && len(s.gaps) > 0 {
		newest := &s.gaps[len(s.gaps)-1]
		filled := min(newest.frames, -more)
		newest.frames -= filled
		more += filled
		if newest.frames == 0 {
			s.gaps = s.gaps[:len(s.gaps)-1]
		}
	}
	span := max(lossSpan, lossFrames*s.period())
	for len(s.gaps) > maxGaps || len(s.gaps) > 0 && now.Sub(s.gaps[0].at) > span {
		s.gaps = s.gaps[1:]
	}
	if gaps := s.provenGaps(now); len(gaps) > 0 {
		s.lastGap = gaps[len(gaps)-1].at
	}
	s.lossy = s.lossy || s.lastinglyLossy(now)
}

func (s *source) provenGaps(now time.Time) []gap {
	gaps := s.gaps
	for len(gaps) > 0 && now.Sub(gaps[len(gaps)-1].at) < gapGrace {
		gaps = gaps[:len(gaps)-1]
	}
	return gaps
}

func (s *source) lastinglyLossy(now time.Time) bool {
	gaps := s.provenGaps(now)
	if len(gaps) < lastingGaps {
		return false
	}
	newest := gaps[len(gaps)-1].at
	return newest.Sub(gaps[0].at) >= lasting && now.Sub(newest) <= max(lasting, lastingGaps*s.period())
}

func (s *source) lostSince(t time.Time) (frames int) {
	for _, g := range slices.Backward(s.gaps) {
		if g.at.Before(t) {
			break
		}
		frames += g.frames
	}
	return frames
}
