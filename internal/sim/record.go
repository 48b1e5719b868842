package sim

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/monitor/airlog"
	"github.com/dcp/dcp/pkg/dcp"
)

// A Record is all that the oracle knows of one run of the site.
type Record struct {
	*Scenario
	*Catalogue
	// The site ran until it was told to stop, and exited later.
	Ran    Span
	Exited Moment
	// Next is the record of the run after this one, or nil.
	Next *Record

	Arrivals   []Arrival
	Departures []Departure
	// Samples are the receiver's counts through the day.
	Samples []Sample
	Alarms  []CriticalAlarm
	log     []Line
	AirLog  []airlog.Entry
	Err     error
}

// A CriticalAlarm is one that the site has raised.
type CriticalAlarm struct {
	At         Moment
	Kind, Text string
}

// A Piece is a whole frame, or one of its fragments.
type Piece struct {
	Frame *Frame
	// Fragments is zero for a whole frame.
	Fragment, Fragments, Size int
	FEC                       bool
}

// An Arrival is a piece that has reached one of the site's sockets.
type Arrival struct {
	Piece
	// It could be read at that moment. It had landed earlier if the site was frozen.
	At, Landed Moment
	Path       *Path
	From       netip.AddrPort
	// Injected means that the frame's multiplexer did not send this copy.
	Injected bool
}

// A Departure is a packet that the site has sent to its modulator.
type Departure struct {
	At    Moment
	Frame *Frame // nil if it is none that was sent
	Bytes []byte
}

// A Sample is the receiver's counts at one moment.
type Sample struct {
	At Moment
	dcp.ReceiverStats
}

// A Line is one of a log or a trace.
type Line struct {
	at   Moment
	text string
}

// makeRoom saves the record from growing step by step.
func (r *Record) makeRoom() {
	const usualFragments = 10
	pieces := 0
	for _, f := range r.Frames {
		for _, p := range f.Source.Paths {
			pieces++
			if p.PFT && !p.TCP {
				pieces += min(1+usualFragments*p.FEC/2, 16)
			}
		}
	}
	r.Arrivals, r.Departures = make([]Arrival, 0, pieces), make([]Departure, 0, len(r.Frames))
	r.Samples = make([]Sample, 0, 128)
}

// Digest is equal for two days on which the same frames left at the same times.
func (r *Record) Digest() (sum uint64) {
	for _, d := range r.Departures {
		id := idOf(d.Bytes)
		sum = luck(1<<32, sum, uint64(id), uint64(d.At/time.Microsecond))
	}
	if r.Next != nil {
		sum ^= r.Next.Digest()
	}
	return sum
}

// Trace tells what happened in a span. Fragments that come together share a line.
func (r *Record) Trace(during Span) string {
	lines := slices.Clone(r.log)
	for _, a := range r.Alarms {
		lines = append(lines, Line{a.At, "ALARM " + a.Kind + ": " + a.Text})
	}
	for i, a := range r.Arrivals {
		switch {
		case !during.Has(a.At):
		case i > 0 && r.Arrivals[i-1].Frame == a.Frame && r.Arrivals[i-1].At == a.At && r.Arrivals[i-1].Path == a.Path:
			lines[len(lines)-1].text += fmt.Sprintf(" %d", a.Fragment)
		default:
			text := fmt.Sprintf("in   path %d from %v: %v, counter %d, stamp %s", a.Path.Number, a.From, a.Frame, a.Frame.Count%r.CounterModulus, Clock(a.Frame.Stamp))
			if a.Landed < a.At {
				text += ", landed at " + Clock(a.Landed)
			}
			if a.Fragments > 0 {
				text += fmt.Sprintf(", of %d fragments: %d", a.Fragments, a.Fragment)
			}
			lines = append(lines, Line{a.At, text})
		}
	}
	for _, d := range r.Departures {
		lines = append(lines, Line{d.At, fmt.Sprintf("OUT  %v", d.Frame)})
	}
	slices.SortStableFunc(lines, func(a, b Line) int { return cmp.Compare(a.at, b.at) })
	var text strings.Builder
	for _, l := range lines {
		if during.Has(l.at) {
			fmt.Fprintf(&text, "%10s %s\n", Clock(l.at), l.text)
		}
	}
	if r.Next != nil {
		text.WriteString(r.Next.Trace(during))
	}
	return text.String()
}
