package site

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

// A record is all that the oracle knows of one run of the site.
type record struct {
	*scenario
	*catalogue
	// The site ran until it was told to stop, and exited later.
	ran    span
	exited moment
	// next is the record of the run after this one, or nil.
	next *record

	arrivals   []arrival
	departures []departure
	// samples are the receiver's counts through the day.
	samples []sample
	alarms  []criticalAlarm
	log     []line
	airLog  []airlog.Entry
	err     error
}

type criticalAlarm struct {
	at         moment
	kind, text string
}

// A piece is a whole frame, or one of its fragments.
type piece struct {
	frame *frame
	// fragments is zero for a whole frame.
	fragment, fragments, size int
	fec                       bool
}

// An arrival is a piece that has reached one of the site's sockets.
type arrival struct {
	piece
	// It could be read at that moment. It had landed earlier if the site was frozen.
	at, landed moment
	path       *path
	from       netip.AddrPort
	// injected means that the frame's multiplexer did not send this copy.
	injected bool
}

// A departure is a packet that the site has sent to its modulator.
type departure struct {
	at    moment
	frame *frame // nil if it is none that was sent
	bytes []byte
}

type sample struct {
	at moment
	dcp.ReceiverStats
}

type line struct {
	at   moment
	text string
}

// makeRoom saves the record from growing step by step.
func (r *record) makeRoom() {
	const usualFragments = 10
	pieces := 0
	for _, f := range r.frames {
		for _, p := range f.source.paths {
			pieces++
			if p.pft && !p.tcp {
				pieces += min(1+usualFragments*p.fec/2, 16)
			}
		}
	}
	r.arrivals, r.departures = make([]arrival, 0, pieces), make([]departure, 0, len(r.frames))
	r.samples = make([]sample, 0, 128)
}

// digest is equal for two days on which the same frames left at the same times.
func (r *record) digest() (sum uint64) {
	for _, d := range r.departures {
		id := idOf(d.bytes)
		sum = luck(1<<32, sum, uint64(id), uint64(d.at/time.Microsecond))
	}
	if r.next != nil {
		sum ^= r.next.digest()
	}
	return sum
}

// trace tells what happened in a span. Fragments that come together share a line.
func (r *record) trace(during span) string {
	lines := slices.Clone(r.log)
	for _, a := range r.alarms {
		lines = append(lines, line{a.at, "ALARM " + a.kind + ": " + a.text})
	}
	for i, a := range r.arrivals {
		switch {
		case !during.has(a.at):
		case i > 0 && r.arrivals[i-1].frame == a.frame && r.arrivals[i-1].at == a.at && r.arrivals[i-1].path == a.path:
			lines[len(lines)-1].text += fmt.Sprintf(" %d", a.fragment)
		default:
			text := fmt.Sprintf("in   path %d from %v: %v, counter %d, stamp %s", a.path.number, a.from, a.frame, a.frame.count%r.counterModulus, clock(a.frame.stamp))
			if a.landed < a.at {
				text += ", landed at " + clock(a.landed)
			}
			if a.fragments > 0 {
				text += fmt.Sprintf(", of %d fragments: %d", a.fragments, a.fragment)
			}
			lines = append(lines, line{a.at, text})
		}
	}
	for _, d := range r.departures {
		lines = append(lines, line{d.at, fmt.Sprintf("OUT  %v", d.frame)})
	}
	slices.SortStableFunc(lines, func(a, b line) int { return cmp.Compare(a.at, b.at) })
	var text strings.Builder
	for _, l := range lines {
		if during.has(l.at) {
			fmt.Fprintf(&text, "%10s %s\n", clock(l.at), l.text)
		}
	}
	if r.next != nil {
		text.WriteString(r.next.trace(during))
	}
	return text.String()
}
