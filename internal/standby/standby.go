// Package standby holds a programme that goes on air in a loop when no input can supply the
// frames. What it sends is a function of the slot, so all sites play the same bytes.
package standby

import (
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/format/signature"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/air"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/tag"
)

const (
	// MaxBytes is the most that a recording may hold: 20 minutes of a full DAB ensemble.
	MaxBytes = 256 << 20
	// dabUnit keeps both the frame phase's 8 and the 5 frames of a DAB+ super frame.
	dabUnit = 40
	// leastAudition is for how long a short loop is judged, so that the slowest rule has its time.
	leastAudition = 90 * time.Second
)

// A Loop is a standby programme in memory. It does not change, and is safe for concurrent use.
type Loop struct {
	// Layout is its system and configuration, to compare with [mdi.LayoutOf] a feed's frame.
	Layout mdi.Layout
	Period time.Duration
	// Cycle is how many frames its phase counts.
	Cycle int
	// LeapSeconds is the recording's UTCO, or today's if it has no absolute timestamps.
	LeapSeconds int

	frames []frame
}

type frame struct {
	payload []byte
	// mover has seen the frames before this one.
	mover mdi.Mover
}

// Len returns how many frames the loop has.
func (l *Loop) Len() int { return len(l.frames) }

// Packet returns the marked frame for a slot, on the grid and with that UTCO. It is the caller's.
func (l *Loop) Packet(slot mdi.Slot, leapSeconds int) af.Packet {
	f := l.frames[slot.Phase(len(l.frames))]
	payload := slices.Clone(f.payload)
	_ = f.mover.Place(payload, slot, leapSeconds) // New has placed it in a slot of this phase
	return af.New(slot.Seq(), payload)
}

// New makes a loop of a recording's packets, of which it keeps no memory. It trims them to begin
// at phase 0, and to whole super frames or multiples of 40 DAB frames. It refuses a loop that
// has a gap, changes its configuration, or is unfit for air.
func New(packets iter.Seq2[af.Packet, error]) (*Loop, error) {
	l := &Loop{LeapSeconds: mdi.LeapSeconds}
	if err := l.read(packets); err != nil {
		return nil, err
	}
	if err := l.trim(); err != nil {
		return nil, err
	}
	if err := l.checkUnbroken(); err != nil {
		return nil, err
	}
	if err := l.audition(); err != nil {
		return nil, err
	}
	for i := range l.frames {
		l.frames[i].payload = marked(l.frames[i].payload, mdi.MarkStandby)
	}
	return l, nil
}

func (l *Loop) read(packets iter.Seq2[af.Packet, error]) error {
	size := 0
	for p, err := range packets {
		if err != nil {
			return err
		}
		size += p.Size()
		if size > MaxBytes {
			return fmt.Errorf("it is longer than %d MiB: cut it with --to", MaxBytes>>20)
		}
		if signed, ok := signature.Find(p); ok {
			p.Payload = signed.AppendOriginal(nil)
		}
		place, _ := mdi.Inspect(p.Payload)
		payload, err := mdi.AppendStamped(nil, p.Payload)
		if p.Type != af.TypeTAG || err != nil || len(l.frames) == 0 && place.Phase != 0 {
			continue
		}
		l.frames = append(l.frames, frame{payload: marked(payload, mdi.Unmarked)})
	}
	return nil
}

// marked takes a well-formed TAG packet.
func marked(payload []byte, mark mdi.Mark) []byte {
	packet, _ := tag.Parse(payload)
	payload, _ = mark.On(packet).Append(make([]byte, 0, len(payload)+2*tag.HeaderSize))
	return payload
}

func (l *Loop) trim() error {
	if len(l.frames) == 0 {
		return errors.New("it has no MDI or EDI, or no frame of phase 0 to begin with")
	}
	first, _ := mdi.Inspect(l.frames[0].payload)
	l.Period, l.Cycle = first.Period, first.Cycle
	if !first.Time.IsZero() {
		l.LeapSeconds = first.LeapSeconds
	}
	unit := first.Cycle
	if first.Protocol == mdi.ProtocolEDI {
		unit = dabUnit
	}
	if len(l.frames) < unit {
		return fmt.Errorf("it is too short: a loop needs %d frames from phase 0 on, and it has %d", unit, len(l.frames))
	}
	l.frames = l.frames[:len(l.frames)/unit*unit]
	return nil
}

func (l *Loop) checkUnbroken() error {
	first, _ := mdi.Inspect(l.frames[0].payload)
	for n, f := range l.frames {
		place, _ := mdi.Inspect(f.payload)
		at := time.Duration(n) * l.Period
		if place.Counter != (first.Counter+uint64(n))%first.CounterModulus || place.Phase != n%l.Cycle || place.Period != l.Period {
			return fmt.Errorf("frames are missing or out of order %v into the loop: cut it with --from and --to, or mend it with --fill", at)
		}
		layout, sound := mdi.LayoutOf(f.payload)
		if sound && l.Layout != (mdi.Layout{}) && layout != l.Layout {
			return fmt.Errorf("its configuration changes %v into the loop: cut it with --from and --to", at)
		}
		if sound {
			l.Layout = layout
		}
	}
	return nil
}

// audition plays the loop to the judge, past its seam. It does so before the frames are marked,
// since marked ones are not blamed for their audio.
func (l *Loop) audition() error {
	var feed air.Feed
	var mover mdi.Mover
	// Any start will do whose timestamps are absolute.
	start := mdi.SlotAt(time.Date(2030, time.January, 1, 0, 0, 0, 0, time.UTC), l.Period, 0).WithPhase(0, len(l.frames))
	for n := range len(l.frames) + int(leastAudition/l.Period) {
		f, slot := &l.frames[n%len(l.frames)], start+mdi.Slot(n)
		payload := slices.Clone(f.payload)
		f.mover = mover
		if err := mover.Place(payload, slot, l.LeapSeconds); err != nil {
			return err
		}
		feed.Take(air.Packet{Packet: af.New(slot.Seq(), payload)}, int64(n))
	}
	if tallies := feed.Tallies(); feed.Verdict(tallies) == air.Unfit {
		return fmt.Errorf("it is unfit for air by rule %d: %s", tallies[0].Number, tallies[0].Offence)
	}
	return nil
}
