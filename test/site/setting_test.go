package site

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"strings"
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

type system struct {
	name           string
	period         time.Duration
	counterModulus int64
	// cycle is the length of a super frame, or of DAB's frame phases.
	cycle int64
}

var (
	dab     = system{"DAB", 24 * ms, 5000, 8}
	drm     = system{"DRM", 400 * ms, 1 << 32, 3}
	drmPlus = system{"DRM+", 100 * ms, 1 << 32, 4}
)

// A mode is how the receiver treats its inputs.
type mode int

const (
	merging mode = iota
	switching
	byCounter
)

// A scenario is a site and what befalls it in one day.
type scenario struct {
	seed uint64
	system
	// filler is how many bytes of programme a frame has.
	filler  int
	stamped bool
	// superFrames gives DRM frames a FAC and an SDC.
	superFrames bool

	mode              mode
	release, dropLate bool
	renumber          bool
	fill              int
	offset, delay     time.Duration
	// These are zero for the default.
	wait, hold, silenceLimit time.Duration
	switchOn                 string

	paths              []*path
	multiplexers       []*multiplexer // the main is the first
	injections         []injection
	steps              []clockStep
	orders             []order // of an operator, oldest first
	skipped            []span  // in which nothing is sent, as if all paths were out
	firstFrame, ending moment
	// troubles has the span of each fault, and story tells them.
	troubles []span
	story    []string
}

type clockStep struct {
	at moment
	by time.Duration
}

func (s *scenario) main() *multiplexer { return s.multiplexers[0] }

func (s *scenario) hasSpare() bool { return s.paths[len(s.paths)-1].source != s.main() }

func (s *scenario) switchAfter() time.Duration {
	return cmp.Or(s.silenceLimit, max(250*ms, s.period*5/2))
}

func (s *scenario) holdTime() time.Duration { return cmp.Or(s.hold, 10*time.Second) }

// clockError is how far the site's clock is ahead.
func (s *scenario) clockError(t moment) (ahead time.Duration) {
	for _, step := range s.steps {
		if step.at <= t {
			ahead += step.by
		}
	}
	return ahead
}

// args returns the command line of dcp-recv.
func (s *scenario) args() (args []string) {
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
	return append(args, "-o", "udp://"+modulator.String())
}

func (s *scenario) String() string {
	lines := []string{fmt.Sprintf("%s, stamped: %t; dcp-recv %s", s.name, s.stamped, strings.Join(s.args(), " "))}
	for _, m := range s.multiplexers {
		lines = append(lines, fmt.Sprintf("%s starts at %s with SEQ %d and counter %d, %v before air time",
			m.name, clock(m.runs.from), m.firstSeq, m.firstCount%s.counterModulus, m.lead))
	}
	for _, p := range s.paths {
		lines = append(lines, fmt.Sprintf("path %d: %s sends to %s; delay %v, jitter %v", p.number, p.source.name, p.output(), p.delay, p.jitter))
	}
	return "  " + strings.Join(append(lines, s.story...), "\n  ")
}

// dice draw a scenario.
type dice struct{ *rand.Rand }

func (d dice) chance(percent int) bool { return d.IntN(100) < percent }

// between draws whole milliseconds, which MDI's stamps can hold.
func (d dice) between(least, most time.Duration) time.Duration {
	return (least + time.Duration(d.Int64N(int64(most-least)+1))).Truncate(ms)
}

func oneOf[T any](d dice, choices ...T) T { return choices[d.IntN(len(choices))] }

func draw(seed uint64) *scenario {
	d := dice{rand.New(rand.NewPCG(seed, 0))}
	s := drawSetting(d)
	s.seed = seed
	drawFaults(d, s)
	drawOptions(d, s)
	return s
}

// slowDelay is the least delay of a slow path, as by satellite.
const slowDelay = 300 * ms

// drawOptions draws what no fault depends on. A new draw at its end changes only the
// seeds that it picks.
func drawOptions(d dice, s *scenario) {
	if s.mode == switching && d.chance(15) {
		s.switchOn = oneOf(d, "silence", "silence,late", "silence,loss")
	}
	if s.mode == switching && s.system != drm && d.chance(15) {
		s.silenceLimit = 500 * ms
	}
	if last := s.paths[len(s.paths)-1]; s.mode == merging && last.number > 0 && !last.resend && d.chance(20) {
		last.delay = d.between(slowDelay, 900*ms)
	}
}

func drawSetting(d dice) *scenario {
	s := &scenario{
		system: oneOf(d, dab, dab, drm, drm, drmPlus), filler: oneOf(d, 40, 100, 100, 300), stamped: true,
		mode: oneOf(d, merging, merging, merging, switching, switching, byCounter), firstFrame: 1200 * ms,
		wait: oneOf(d, 0, 0, 0, time.Second), renumber: d.chance(15),
	}
	switch d.IntN(6) {
	case 0, 1, 2:
		s.release, s.offset, s.dropLate = true, oneOf(d, -500*ms, -500*ms, 0), d.chance(50)
	case 3:
		s.delay, s.stamped, s.dropLate = oneOf(d, 500*ms, time.Second), false, d.chance(40)
	default:
		s.stamped = d.chance(70)
	}
	if s.mode == switching {
		s.hold = oneOf(d, 0, 2*time.Second, 2*time.Second, 3*time.Second)
	}
	main := s.addMultiplexer(d, "the main")
	main.lead = oneOf(d, 600*ms, 1500*ms, 2*time.Second, 2500*ms) - s.offset
	count := oneOf(d, 1, 1, 2, 2, 2, 3)
	if s.mode == switching {
		count = max(count, 2)
	}
	for number := range count {
		source := main
		if number > 0 && s.mode != merging {
			source = s.addSpare(d, number)
		}
		s.addPath(d, source)
	}
	return s
}

func (s *scenario) addMultiplexer(d dice, name string) *multiplexer {
	m := &multiplexer{
		name: name, host: byte(firstSenderHost + len(s.multiplexers)), runs: span{s.firstFrame, never},
		firstSeq: oneOf(d, 0, 65500, uint16(d.Uint32())), firstCount: oneOf(d, 0, 4950, d.Int64N(1<<20)),
	}
	s.multiplexers = append(s.multiplexers, m)
	return m
}

func (s *scenario) addSpare(d dice, number int) *multiplexer {
	main, spare := s.main(), s.addMultiplexer(d, fmt.Sprintf("spare %d", number))
	spare.lead = main.lead
	switch {
	case s.mode == byCounter || !s.stamped || d.chance(55):
		spare.firstCount, spare.lag = main.firstCount, d.between(0, 40*ms)
	case d.chance(50):
		spare.name += " (equal counters, other stamps)"
		spare.firstCount = main.firstCount
		spare.lead += time.Second
		if main.lead+s.offset >= 2*time.Second && d.chance(50) {
			spare.lead -= 2 * time.Second
		}
	default:
		spare.name += " (other counters)"
		spare.firstCount = main.firstCount + 1000 + d.Int64N(3000)
		spare.runs.from += d.between(0, s.period-ms)
	}
	return spare
}

func (s *scenario) addPath(d dice, source *multiplexer) {
	p := &path{number: len(s.paths), source: source, tcp: d.chance(30), delay: d.between(ms, 60*ms), jitter: oneOf(d, 0, 0, 3*ms, 40*ms)}
	s.paths, source.paths = append(s.paths, p), append(source.paths, p)
	if p.tcp {
		p.pft, p.dialsSite = d.chance(15), d.chance(30)
		if !p.dialsSite {
			p.preroll, p.patient = oneOf(d, "", "80", "2s"), d.chance(30)
		}
		return
	}
	p.pft, p.fixedPort = d.chance(65), d.chance(40)
	if p.pft {
		p.fec = oneOf(d, 0, 1, 2, 2, 2, 3)
	}
	if p.fec > 0 && d.chance(25) {
		p.spread = min(oneOf(d, s.period*95/100, 3*s.period), 380*ms)
	}
	first := s.paths[0]
	p.resend = d.chance(25)
	if p.resend {
		s.wait = oneOf(d, s.wait, time.Second)
	} else if p != first && s.mode == merging && !first.tcp && !first.resend {
		p.sharesPort = d.chance(20)
	}
}
