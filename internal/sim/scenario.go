package sim

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

const ms = time.Millisecond

// A Moment is a time since the day began.
type Moment = time.Duration

// Never is later than any moment, and leaves room for sums.
const Never = Moment(1) << 60

// A Span is the moments from its first up to, but without, its last.
type Span struct{ From, To Moment }

// Has reports whether t is in the span.
func (s Span) Has(t Moment) bool { return s.From <= t && t < s.To }

// Meets reports whether both have a moment in common.
func (s Span) Meets(other Span) bool { return s.From < other.To && other.From < s.To }

func (s Span) String() string { return fmt.Sprintf("from %s to %s", Clock(s.From), Clock(s.To)) }

// Clock spells a moment.
func Clock(t Moment) string {
	if t >= Never/2 {
		return "never"
	}
	return fmt.Sprintf("%.3fs", t.Seconds())
}

// A System is a kind of payload.
type System struct {
	Name   string
	Period time.Duration
	// CounterModulus is 1 if there is no counter.
	CounterModulus int64
	// Cycle is the length of a super frame, or of DAB's frame phases.
	Cycle int64
}

// The systems.
var (
	DAB     = System{"dab", 24 * ms, 5000, 8}
	STID    = System{"sti-d", 24 * ms, 5000, 1}
	DRM     = System{"drm", 400 * ms, 1 << 32, 3}
	DRMPlus = System{"drm+", 100 * ms, 1 << 32, 4}
	// Opaque is a protocol that the receiver does not know, so SEQ is all that it has.
	Opaque = System{"opaque", 100 * ms, 1, 1}

	systems = []System{DAB, STID, DRM, DRMPlus, Opaque}
)

// A Mode is how the receiver treats its inputs.
type Mode string

// The modes.
const (
	Merging   Mode = ""
	Switching Mode = "switch"
	ByCounter Mode = "counter"
)

// A Scenario is a site and what befalls it in one day.
type Scenario struct {
	// Seed decides the fate of single datagrams, and the bytes of the programme.
	Seed uint64
	System
	// Programme is how many bytes of it a frame has.
	Programme       int
	Stamped, Signed bool
	// Feed, unless nil, makes the TAG packet of each frame. stamp is its time on air.
	Feed func(f *Frame, stamp time.Time) []byte
	// Drift is by how many parts in a million the senders' clocks are slow.
	Drift int
	// The site starts at joins, and the multiplexers end at ending.
	Joins, Ending Moment

	Mode              Mode
	Release, DropLate bool
	Renumber          bool
	Grid, Standby     bool
	Fill              int
	Offset, Delay     time.Duration
	// These are zero for the default.
	Wait, Hold, SilenceLimit time.Duration
	SwitchOn                 string

	Paths        []*Path
	Multiplexers []*Multiplexer // the main is the first, and an intruder the last
	Events       []Event
	Expectations []Expectation
	// changesIn, unless empty, is a folder for the files of random changes of the settings.
	ChangesIn string

	// Skipped follows from the events. Nothing is sent in it, as if all paths were out.
	Skipped []Span
}

// Main returns the preferred multiplexer.
func (s *Scenario) Main() *Multiplexer { return s.Multiplexers[0] }

// FirstFrame returns when the main begins.
func (s *Scenario) FirstFrame() Moment { return s.Main().Starts }

// HasSpare reports whether a path comes from another multiplexer.
func (s *Scenario) HasSpare() bool { return s.Paths[len(s.Paths)-1].Source != s.Main() }

// Intruder returns nil if there is none.
func (s *Scenario) Intruder() *Multiplexer {
	if last := s.Multiplexers[len(s.Multiplexers)-1]; last.Intruder {
		return last
	}
	return nil
}

// named returns the main for no name, and nil for an unknown one.
func (s *Scenario) named(name string) *Multiplexer {
	i := slices.IndexFunc(s.Multiplexers, func(m *Multiplexer) bool { return m.Name == name || name == "" })
	if i < 0 {
		return nil
	}
	return s.Multiplexers[i]
}

// AddMultiplexer gives m a host, and returns it.
func (s *Scenario) AddMultiplexer(m *Multiplexer) *Multiplexer {
	m.host, m.Stops = byte(firstSenderHost+len(s.Multiplexers)), Never
	s.Multiplexers = append(s.Multiplexers, m)
	return m
}

// AddPath numbers p, and tells its source.
func (s *Scenario) AddPath(p *Path) {
	p.Number = len(s.Paths)
	s.Paths, p.Source.Paths = append(s.Paths, p), append(p.Source.Paths, p)
}

// SwitchAfter is the silence after which the site leaves a sender.
func (s *Scenario) SwitchAfter() time.Duration {
	return cmp.Or(s.SilenceLimit, max(250*ms, s.Period*5/2))
}

// HoldTime is how long the site waits before it returns to one.
func (s *Scenario) HoldTime() time.Duration { return cmp.Or(s.Hold, 10*time.Second) }

// SlotsIn rounds up.
func (s *Scenario) SlotsIn(d time.Duration) int64 { return int64((d + s.Period - 1) / s.Period) }

// Drifted returns when a sender's clock shows a moment.
func (s *Scenario) Drifted(t Moment) Moment { return t + t/1e6*time.Duration(s.Drift) }

// ClockError is how far the site's clock is ahead.
func (s *Scenario) ClockError(t Moment) (ahead time.Duration) {
	for i := range s.Events {
		if e := &s.Events[i]; e.Kind == ClockStep && e.At <= t {
			ahead += e.By
		}
	}
	return ahead
}

// leap returns when a leap second begins, or never.
func (s *Scenario) leap() Moment {
	for i := range s.Events {
		if e := &s.Events[i]; e.Kind == LeapSecond {
			return e.At
		}
	}
	return Never
}

// Dawn is the time of day at moment 0.
func (s *Scenario) Dawn() time.Time {
	if leap := s.leap(); leap < Never {
		return time.Date(2026, time.July, 1, 0, 0, 0, 0, time.UTC).Add(-leap)
	}
	return time.Date(2026, time.March, 1, 12, 0, 0, 0, time.UTC)
}

// utc is what a true clock shows, which repeats a leap second.
func (s *Scenario) utc(t Moment) time.Time {
	if t >= s.leap() {
		t -= time.Second
	}
	return s.Dawn().Add(t)
}

// Settling is the time that the site needs between two faults.
func (s *Scenario) Settling() time.Duration { return max(1500*ms, 10*s.Period) }
