package replay

import (
	"time"

	"github.com/dcp/dcp/pkg/pft"
)

const (
	// Slack is how long after its first fragment a packet may go on arriving.
	Slack = 5 * time.Second
	// pastEnough is how many units in a row must lie past the end. One may be damage.
	pastEnough = 16
	// earlyStart is how far a time of day may lie before the recording, and yet mean
	// that day.
	earlyStart = time.Hour
	day        = 24 * time.Hour
)

// A Moment is a place in a recording; see dcp.Moment.
type Moment struct {
	Offset time.Duration
	Time   time.Time
}

// IsZero reports whether no place is named.
func (m Moment) IsZero() bool { return m.Offset == 0 && m.Time.IsZero() }

// resolve takes a time of day for its first occurrence from earliest on.
func (m Moment) resolve(origin, earliest time.Time) time.Time {
	switch {
	case m.Time.IsZero():
		return origin.Add(m.Offset)
	case m.Time.Year() != 0:
		return m.Time
	}
	year, month, date := earliest.In(m.Time.Location()).Date()
	at := m.Time.AddDate(year, int(month-m.Time.Month()), date-m.Time.Day())
	if at.Before(earliest) {
		at = at.Add(day)
	}
	return at
}

// A Window chooses the units with times that lie from From up to, not including, To.
// All fragments of a packet go by the time of the first.
type Window struct {
	From, To Moment

	// First and Last are the times of the recording so far. Start and End are From
	// and To, once First is known.
	First, Last, Start, End time.Time

	beginnings map[beginning]packetStart
	past       int
}

// A beginning is a slot for a recent Pseq of one input.
type beginning struct {
	input int
	slot  uint16
}

type packetStart struct {
	pseq uint16
	at   time.Time
}

// Admits reports whether a unit is to be played. One without a time is.
func (w *Window) Admits(input int, unit []byte, at time.Time) bool {
	const slots = 4096
	if at.IsZero() {
		return true
	}
	if w.beginnings == nil {
		w.First, w.beginnings = at, map[beginning]packetStart{}
		w.Start, w.End = w.From.resolve(at, at.Add(-earlyStart)), time.Time{}
		if !w.To.IsZero() {
			w.End = w.To.resolve(at, w.Start.Add(1))
		}
	}
	w.Last = at
	w.past++
	if w.End.IsZero() || at.Sub(w.End) < Slack {
		w.past = 0
	}
	if at.Sub(w.Start).Abs() < 2*Slack || at.Sub(w.End).Abs() < 2*Slack {
		if h, _, err := pft.ParseHeader(unit); err == nil {
			key := beginning{input, h.Pseq % slots}
			if known, found := w.beginnings[key]; found && known.pseq == h.Pseq && at.Sub(known.at).Abs() < Slack {
				at = known.at
			} else {
				w.beginnings[key] = packetStart{h.Pseq, at}
			}
		}
	}
	return (w.From.IsZero() || !at.Before(w.Start)) && (w.End.IsZero() || at.Before(w.End))
}

// Over reports whether the recording has gone past the end.
func (w *Window) Over() bool { return w.past >= pastEnough }
