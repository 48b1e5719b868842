package site

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/dcp/dcp/internal/sim"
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
func draw(seed uint64, more int) *sim.Scenario {
	d := dice{rand.New(rand.NewPCG(seed, 0))}
	s := drawSetting(d)
	s.Seed = seed
	drawFaults(d, s, more)
	drawOptions(d, s)
	return s
}

// slowDelay is the least delay of a slow path, as by satellite.
const slowDelay = 300 * ms

// drawOptions draws what no fault depends on.
func drawOptions(d dice, s *sim.Scenario) {
	if s.Mode == sim.Switching && d.chance(15) && !s.Has(sim.Retiming) {
		s.SwitchOn = oneOf(d, "silence", "silence,late", "silence,loss")
	}
	if s.Mode == sim.Switching && s.System != sim.DRM && d.chance(15) {
		s.SilenceLimit = 500 * ms
	}
	if last := s.Paths[len(s.Paths)-1]; s.Mode == sim.Merging && last.Number > 0 && !last.Resend && d.chance(20) {
		last.Delay = d.between(slowDelay, 900*ms)
	}
	if s.System != sim.Opaque && d.chance(20) {
		s.Fill = oneOf(d, 1, 3, 3, 10)
	}
	if d.chance(25) {
		// Over a long day the drift adds up to no more than a path's delay.
		most := min(500, int(60*ms/(s.Ending/1e6)))
		s.Drift = oneOf(d, -most, -most/5, most/5, most)
	}
}

func drawSetting(d dice) *sim.Scenario {
	s := &sim.Scenario{
		System: oneOf(d, sim.DAB, sim.DAB, sim.DRM, sim.DRM, sim.DRMPlus), Programme: oneOf(d, 8, 8, 100, 200), Stamped: true,
		Mode: oneOf(d, sim.Merging, sim.Merging, sim.Merging, sim.Switching, sim.Switching, sim.ByCounter),
		Wait: oneOf(d, 0, 0, 0, time.Second), Renumber: d.chance(15),
	}
	switch d.IntN(6) {
	case 0, 1, 2:
		s.Release, s.Offset, s.DropLate = true, oneOf(d, -500*ms, -500*ms, 0), d.chance(50)
	case 3:
		s.Delay, s.Stamped, s.DropLate = oneOf(d, 500*ms, time.Second), false, d.chance(40)
	default:
		s.Stamped = d.chance(70)
	}
	drawPayload(d, s)
	if s.Mode == sim.Switching {
		s.Hold = oneOf(d, 0, 2*time.Second, 2*time.Second, 3*time.Second)
	}
	main := s.AddMultiplexer(drawMultiplexer(d, "main"))
	main.Lead = oneOf(d, 600*ms, 1500*ms, 2*time.Second, 2500*ms) - s.Offset
	count := oneOf(d, 1, 1, 2, 2, 2, 3)
	if s.Mode == sim.Switching {
		count = max(count, 2)
	}
	for number := range count {
		source := main
		if number > 0 && s.Mode != sim.Merging {
			source = s.AddMultiplexer(drawSpare(d, s, number))
		}
		s.AddPath(drawPath(d, s, source))
	}
	if d.chance(15) {
		s.Joins = main.Starts + d.between(0, 4*time.Second)
	}
	return s
}

func drawPayload(d dice, s *sim.Scenario) {
	if s.System == sim.DAB && d.chance(20) {
		s.System = sim.STID
	}
	if s.Mode == sim.Merging && !s.Release && d.chance(15) {
		s.System, s.Stamped = sim.Opaque, false
		return
	}
	// A signature costs as much as five frames, so the fast systems are signed less often.
	s.Signed = d.chance(int(min(4+s.Period/(20*ms), 20)))
}

func drawMultiplexer(d dice, name string) *sim.Multiplexer {
	m := &sim.Multiplexer{
		Name: name, Starts: 1200 * ms,
		FirstSeq: oneOf(d, 0, 65500, uint16(d.Uint32())), FirstCount: oneOf(d, 0, 4950, d.Int64N(1<<20)),
	}
	if d.chance(5) {
		m.FirstCount = 1<<32 - 20
	}
	return m
}

func drawSpare(d dice, s *sim.Scenario, number int) *sim.Multiplexer {
	main, spare := s.Main(), drawMultiplexer(d, fmt.Sprintf("spare%d", number))
	spare.FirstCount, spare.Lead = main.FirstCount, main.Lead
	switch {
	case s.Mode == sim.ByCounter || !s.Stamped || d.chance(55):
		spare.Lag = d.between(0, 40*ms)
	case d.chance(50): // equal counters, other stamps
		spare.Lead += time.Second
		if main.Lead+s.Offset >= 2*time.Second && d.chance(50) {
			spare.Lead -= 2 * time.Second
		}
	default:
		spare.FirstCount += 1000 + d.Int64N(3000)
		spare.Starts += d.between(0, s.Period-ms)
	}
	if s.Signed && d.chance(40) {
		spare.Clock = oneOf(d, -4*time.Second, 4*time.Second)
	}
	return spare
}

func drawPath(d dice, s *sim.Scenario, source *sim.Multiplexer) *sim.Path {
	p := &sim.Path{Source: source, TCP: d.chance(30), Delay: d.between(ms, 60*ms), Jitter: oneOf(d, 0, 0, 3*ms, 40*ms)}
	if p.TCP {
		p.PFT, p.DialsSite = d.chance(15), d.chance(30)
		if !p.DialsSite {
			p.Preroll, p.Patient = oneOf(d, "", "80", "2s"), d.chance(30)
		}
		p.Hub = !p.PFT && s.System != sim.Opaque && d.chance(15)
		return p
	}
	p.PFT, p.FixedPort = d.chance(65), d.chance(40)
	if p.PFT {
		p.FEC = oneOf(d, 0, 1, 2, 2, 2, 3)
	}
	if p.FEC > 0 && d.chance(25) {
		p.Spread = min(oneOf(d, s.Period*95/100, 3*s.Period), 380*ms)
	}
	p.Resend = d.chance(25)
	if p.Resend {
		s.Wait = oneOf(d, s.Wait, time.Second)
	} else if len(s.Paths) > 0 && s.Mode == sim.Merging && !s.Paths[0].TCP && !s.Paths[0].Resend {
		p.SharesPort = d.chance(20)
	}
	p.Hub = !p.PFT && s.System != sim.Opaque && d.chance(8)
	return p
}
