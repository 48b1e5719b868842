package site

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

const ms = time.Millisecond

// A moment is a time since the day began.
type moment = time.Duration

// never is later than any moment, and leaves room for sums.
const never = moment(1) << 60

// A span is the moments from its first up to, but without, its last.
type span struct{ from, to moment }

func (s span) has(t moment) bool { return s.from <= t && t < s.to }

func (s span) meets(other span) bool { return s.from < other.to && other.from < s.to }

func (s span) String() string { return fmt.Sprintf("from %s to %s", clock(s.from), clock(s.to)) }

func clock(t moment) string {
	if t >= never/2 {
		return "never"
	}
	return fmt.Sprintf("%.3fs", t.Seconds())
}

// A system is a kind of payload.
type system struct {
	name   string
	period time.Duration
	// counterModulus is 1 if there is no counter.
	counterModulus int64
	// cycle is the length of a super frame, or of DAB's frame phases.
	cycle int64
}

var (
	dab     = system{"dab", 24 * ms, 5000, 8}
	stiD    = system{"sti-d", 24 * ms, 5000, 1}
	drm     = system{"drm", 400 * ms, 1 << 32, 3}
	drmPlus = system{"drm+", 100 * ms, 1 << 32, 4}
	// opaque is a protocol that the receiver does not know, so SEQ is all that it has.
	opaque = system{"opaque", 100 * ms, 1, 1}

	systems = []system{dab, stiD, drm, drmPlus, opaque}
)

// A mode is how the receiver treats its inputs.
type mode string

const (
	merging   mode = ""
	switching mode = "switch"
	byCounter mode = "counter"
)

// A scenario is a site and what befalls it in one day.
type scenario struct {
	// seed decides the fate of single datagrams, and the bytes of the programme.
	seed uint64
	system
	// programme is how many bytes of it a frame has.
	programme       int
	stamped, signed bool
	// drift is by how many parts in a million the senders' clocks are slow.
	drift int
	// The site starts at joins, and the multiplexers end at ending.
	joins, ending moment

	mode              mode
	release, dropLate bool
	renumber          bool
	grid, standby     bool
	fill              int
	offset, delay     time.Duration
	// These are zero for the default.
	wait, hold, silenceLimit time.Duration
	switchOn                 string

	paths        []*path
	multiplexers []*multiplexer // the main is the first, and an intruder the last
	events       []event
	expectations []expectation
	// changesIn, unless empty, is a folder for the files of random changes of the settings.
	changesIn string

	// skipped follows from the events. Nothing is sent in it, as if all paths were out.
	skipped []span
}

func (s *scenario) main() *multiplexer { return s.multiplexers[0] }

func (s *scenario) firstFrame() moment { return s.main().starts }

func (s *scenario) hasSpare() bool { return s.paths[len(s.paths)-1].source != s.main() }

// intruder returns nil if there is none.
func (s *scenario) intruder() *multiplexer {
	if last := s.multiplexers[len(s.multiplexers)-1]; last.intruder {
		return last
	}
	return nil
}

// named returns the main for no name, and nil for an unknown one.
func (s *scenario) named(name string) *multiplexer {
	i := slices.IndexFunc(s.multiplexers, func(m *multiplexer) bool { return m.name == name || name == "" })
	if i < 0 {
		return nil
	}
	return s.multiplexers[i]
}

func (s *scenario) addMultiplexer(m *multiplexer) *multiplexer {
	m.host, m.stops = byte(firstSenderHost+len(s.multiplexers)), never
	s.multiplexers = append(s.multiplexers, m)
	return m
}

func (s *scenario) addPath(p *path) {
	p.number = len(s.paths)
	s.paths, p.source.paths = append(s.paths, p), append(p.source.paths, p)
}

func (s *scenario) switchAfter() time.Duration {
	return cmp.Or(s.silenceLimit, max(250*ms, s.period*5/2))
}

func (s *scenario) holdTime() time.Duration { return cmp.Or(s.hold, 10*time.Second) }

// slotsIn rounds up.
func (s *scenario) slotsIn(d time.Duration) int64 { return int64((d + s.period - 1) / s.period) }

// drifted returns when a sender's clock shows a moment.
func (s *scenario) drifted(t moment) moment { return t + t/1e6*time.Duration(s.drift) }

// clockError is how far the site's clock is ahead.
func (s *scenario) clockError(t moment) (ahead time.Duration) {
	for i := range s.events {
		if e := &s.events[i]; e.kind == clockStep && e.at <= t {
			ahead += e.by
		}
	}
	return ahead
}

// leap returns when a leap second begins, or never.
func (s *scenario) leap() moment {
	for i := range s.events {
		if e := &s.events[i]; e.kind == leapSecond {
			return e.at
		}
	}
	return never
}

// dawn is the time of day at moment 0.
func (s *scenario) dawn() time.Time {
	if leap := s.leap(); leap < never {
		return time.Date(2026, time.July, 1, 0, 0, 0, 0, time.UTC).Add(-leap)
	}
	return time.Date(2026, time.March, 1, 12, 0, 0, 0, time.UTC)
}

// utc is what a true clock shows, which repeats a leap second.
func (s *scenario) utc(t moment) time.Time {
	if t >= s.leap() {
		t -= time.Second
	}
	return s.dawn().Add(t)
}

// args returns the command line of dcp-recv.
func (s *scenario) args(keyFile string) (args []string) {
	add := func(wanted bool, words ...string) {
		if wanted {
			args = append(args, words...)
		}
	}
	for _, p := range s.paths {
		add(!p.sharesPort, "-i", p.input())
	}
	add(s.mode == switching, "--switch")
	add(s.mode == byCounter, "--key", "counter")
	add(s.switchOn != "", "--switch-on", s.switchOn)
	add(s.silenceLimit != 0, "--switch-after", s.silenceLimit.String())
	add(s.hold != 0, "--hold", s.hold.String())
	add(s.wait != 0, "--wait", s.wait.String())
	add(s.release, "--release", s.offset.String())
	add(s.delay != 0, "--delay", s.delay.String())
	add(s.dropLate, "--late", "drop")
	add(s.fill != 0, "--fill", fmt.Sprint(s.fill))
	add(s.renumber, "--renumber")
	add(s.grid, "--grid")
	add(s.standby, "--standby", standbyFiles[s.system])
	add(s.signed, "--trust", keyFile)
	return append(args, "-o", "udp://"+modulator.String())
}
