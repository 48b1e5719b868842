package site

import (
	"fmt"
	"math/rand/v2"
	"time"
)

// dice draw a scenario.
type dice struct{ *rand.Rand }

func (d dice) chance(percent int) bool { return d.IntN(100) < percent }

// between draws whole milliseconds, which MDI's stamps can hold.
func (d dice) between(least, most time.Duration) time.Duration {
	return (least + time.Duration(d.Int64N(int64(most-least)+1))).Truncate(ms)
}

func oneOf[T any](d dice, choices ...T) T { return choices[d.IntN(len(choices))] }

// draw adds more faults to those that a day has anyway.
func draw(seed uint64, more int) *scenario {
	d := dice{rand.New(rand.NewPCG(seed, 0))}
	s := drawSetting(d)
	s.seed = seed
	drawFaults(d, s, more)
	drawOptions(d, s)
	return s
}

// slowDelay is the least delay of a slow path, as by satellite.
const slowDelay = 300 * ms

// drawOptions draws what no fault depends on.
func drawOptions(d dice, s *scenario) {
	if s.mode == switching && d.chance(15) && !s.has(retiming) {
		s.switchOn = oneOf(d, "silence", "silence,late", "silence,loss")
	}
	if s.mode == switching && s.system != drm && d.chance(15) {
		s.silenceLimit = 500 * ms
	}
	if last := s.paths[len(s.paths)-1]; s.mode == merging && last.number > 0 && !last.resend && d.chance(20) {
		last.delay = d.between(slowDelay, 900*ms)
	}
	if s.system != opaque && d.chance(20) {
		s.fill = oneOf(d, 1, 3, 3, 10)
	}
	if d.chance(25) {
		// Over a long day the drift adds up to no more than a path's delay.
		most := min(500, int(60*ms/(s.ending/1e6)))
		s.drift = oneOf(d, -most, -most/5, most/5, most)
	}
}

func drawSetting(d dice) *scenario {
	s := &scenario{
		system: oneOf(d, dab, dab, drm, drm, drmPlus), programme: oneOf(d, 8, 8, 100, 200), stamped: true,
		mode: oneOf(d, merging, merging, merging, switching, switching, byCounter),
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
	drawPayload(d, s)
	if s.mode == switching {
		s.hold = oneOf(d, 0, 2*time.Second, 2*time.Second, 3*time.Second)
	}
	main := s.addMultiplexer(drawMultiplexer(d, "main"))
	main.lead = oneOf(d, 600*ms, 1500*ms, 2*time.Second, 2500*ms) - s.offset
	count := oneOf(d, 1, 1, 2, 2, 2, 3)
	if s.mode == switching {
		count = max(count, 2)
	}
	for number := range count {
		source := main
		if number > 0 && s.mode != merging {
			source = s.addMultiplexer(drawSpare(d, s, number))
		}
		s.addPath(drawPath(d, s, source))
	}
	if d.chance(15) {
		s.joins = main.starts + d.between(0, 4*time.Second)
	}
	return s
}

func drawPayload(d dice, s *scenario) {
	if s.system == dab && d.chance(20) {
		s.system = stiD
	}
	if s.mode == merging && !s.release && d.chance(15) {
		s.system, s.stamped = opaque, false
		return
	}
	// A signature costs as much as five frames, so the fast systems are signed less often.
	s.signed = d.chance(int(min(4+s.period/(20*ms), 20)))
}

func drawMultiplexer(d dice, name string) *multiplexer {
	m := &multiplexer{
		name: name, starts: 1200 * ms,
		firstSeq: oneOf(d, 0, 65500, uint16(d.Uint32())), firstCount: oneOf(d, 0, 4950, d.Int64N(1<<20)),
	}
	if d.chance(5) {
		m.firstCount = 1<<32 - 20
	}
	return m
}

func drawSpare(d dice, s *scenario, number int) *multiplexer {
	main, spare := s.main(), drawMultiplexer(d, fmt.Sprintf("spare%d", number))
	spare.firstCount, spare.lead = main.firstCount, main.lead
	switch {
	case s.mode == byCounter || !s.stamped || d.chance(55):
		spare.lag = d.between(0, 40*ms)
	case d.chance(50): // equal counters, other stamps
		spare.lead += time.Second
		if main.lead+s.offset >= 2*time.Second && d.chance(50) {
			spare.lead -= 2 * time.Second
		}
	default:
		spare.firstCount += 1000 + d.Int64N(3000)
		spare.starts += d.between(0, s.period-ms)
	}
	if s.signed && d.chance(40) {
		spare.clock = oneOf(d, -4*time.Second, 4*time.Second)
	}
	return spare
}

func drawPath(d dice, s *scenario, source *multiplexer) *path {
	p := &path{source: source, tcp: d.chance(30), delay: d.between(ms, 60*ms), jitter: oneOf(d, 0, 0, 3*ms, 40*ms)}
	if p.tcp {
		p.pft, p.dialsSite = d.chance(15), d.chance(30)
		if !p.dialsSite {
			p.preroll, p.patient = oneOf(d, "", "80", "2s"), d.chance(30)
		}
		p.hub = !p.pft && s.system != opaque && d.chance(15)
		return p
	}
	p.pft, p.fixedPort = d.chance(65), d.chance(40)
	if p.pft {
		p.fec = oneOf(d, 0, 1, 2, 2, 2, 3)
	}
	if p.fec > 0 && d.chance(25) {
		p.spread = min(oneOf(d, s.period*95/100, 3*s.period), 380*ms)
	}
	p.resend = d.chance(25)
	if p.resend {
		s.wait = oneOf(d, s.wait, time.Second)
	} else if len(s.paths) > 0 && s.mode == merging && !s.paths[0].tcp && !s.paths[0].resend {
		p.sharesPort = d.chance(20)
	}
	p.hub = !p.pft && s.system != opaque && d.chance(8)
	return p
}
