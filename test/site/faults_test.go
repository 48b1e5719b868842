package site

import (
	"fmt"
	"slices"
	"time"
)

// A plot is a scenario while its faults are drawn.
type plot struct {
	dice
	*scenario
	// at is when the fault is to begin.
	at moment
}

// A fault changes the scenario and returns when it is over. It returns 0, and changes
// nothing, if the setting has no place for it.
type fault func(plot) moment

// faults has each as often as it is to be drawn.
var faults = []fault{
	plot.loss, plot.loss, plot.bursts, plot.outage, plot.longOutage, plot.stall, plot.stallAndOutage, plot.creep, plot.rebind,
	plot.frozenSender, plot.frozenSite, plot.silentSource, plot.restart, plot.restart, plot.restartOnLostNumbers,
	plot.secondSender, plot.secondSender, plot.strays, plot.oldPackets, plot.stampsJump, plot.badStamps, plot.clockStep,
	plot.mainDies, plot.mainDies, plot.mainDegrades, plot.mainDegrades, plot.lossAfterFreeze,
}

func drawFaults(d dice, s *scenario) {
	settling := max(1500*ms, 10*s.period)
	p := plot{d, s, s.firstFrame + settling + d.between(0, settling/2)}
	var over moment
	if !s.hasSpare() && d.chance(2) {
		over = p.deliberateReplay()
	} else {
		for left := oneOf(d, 1, 1, 2, 2, 3); left > 0; {
			ends := oneOf(d, faults...)(p)
			if ends == 0 {
				continue
			}
			left--
			s.troubles = append(s.troubles, span{p.at, ends + ms})
			over = max(over, ends)
			// The next fault falls into this one, or follows it.
			p.at = oneOf(d, p.at+d.between(0, min(ends-p.at, 5*time.Second)), over+d.between(0, settling))
		}
	}
	s.ending = over + settling
	if s.mode == switching {
		s.ending += s.holdTime() + settling
	}
}

func (p plot) tell(format string, args ...any) {
	p.story = append(p.story, fmt.Sprintf(format, args...))
}

// lasting draws a span that begins with the fault.
func (p plot) lasting(least, most time.Duration) span {
	return span{p.at, p.at + p.between(least, most)}
}

// udpPath returns nil if there is none.
func (p plot) udpPath() *path {
	udp := slices.DeleteFunc(slices.Clone(p.paths), func(p *path) bool { return p.tcp })
	if len(udp) == 0 {
		return nil
	}
	return oneOf(p.dice, udp...)
}

func (p plot) loss() moment {
	on := p.udpPath()
	if on == nil {
		return 0
	}
	l := loss{span: p.lasting(time.Second, max(3*time.Second, 40*p.period)), percent: oneOf(p.dice, 3, 10, 20, 35)}
	l.once = on.resend && l.percent <= 10
	on.losses = append(on.losses, l)
	p.tell("path %d loses %d%% %v", on.number, l.percent, l.span)
	return l.to
}

func (p plot) bursts() (over moment) {
	on := p.udpPath()
	if on == nil {
		return 0
	}
	for range 2 + p.IntN(4) {
		burst := p.lasting(p.period/4, 4*p.period)
		on.outages = append(on.outages, burst)
		p.tell("path %d has a burst of loss %v", on.number, burst)
		p.at, over = burst.to+p.between(p.period, 10*p.period), burst.to
	}
	return over
}

func (p plot) outage() moment {
	out, hit := p.lasting(100*ms, oneOf(p.dice, time.Second, 4*time.Second, 12*time.Second)), p.paths
	if p.chance(70) {
		hit = []*path{oneOf(p.dice, p.paths...)}
	}
	for _, on := range hit {
		on.outages = append(on.outages, out)
		p.tell("path %d is out %v", on.number, out)
	}
	return out.to
}

func (p plot) longOutage() moment {
	out := p.lasting(15*time.Second, oneOf(p.dice, 2*time.Minute, 2*time.Minute, time.Hour))
	p.skipped = append(p.skipped, out)
	p.tell("all paths are out %v", out)
	return out.to
}

func (p plot) stall() moment {
	return p.stallPath(oneOf(p.dice, p.paths...), p.lasting(300*ms, oneOf(p.dice, 2*time.Second, 5*time.Second, 14*time.Second)))
}

func (p plot) stallPath(on *path, stall span) moment {
	on.stalls = append(on.stalls, stall)
	p.tell("path %d stalls %v, and then brings its backlog", on.number, stall)
	return stall.to
}

func (p plot) stallAndOutage() moment {
	if len(p.paths) < 2 {
		return 0
	}
	stalled, stall := oneOf(p.dice, p.paths...), p.lasting(4*time.Second, 15*time.Second)
	out := span{stall.to - p.between(500*ms, 3*time.Second), stall.to + p.between(0, time.Second)}
	p.stallPath(stalled, stall)
	for _, on := range p.paths {
		if on != stalled {
			on.outages = append(on.outages, out)
			p.tell("path %d is out %v", on.number, out)
		}
	}
	return out.to
}

func (p plot) creep() moment {
	if p.mode != switching {
		return 0
	}
	c := creep{span: p.lasting(8*time.Second, 10*time.Second), reaches: 4 * time.Second}
	p.paths[0].creeps = append(p.paths[0].creeps, c)
	p.tell("the delay of path 0 grows by %v %v", c.reaches, c.span)
	return c.to + c.reaches
}

func (p plot) rebind() moment {
	on := p.udpPath()
	if on == nil {
		return 0
	}
	on.rebinds = append(on.rebinds, p.at)
	p.tell("at %s a NAT on path %d changes the source port", clock(p.at), on.number)
	return p.at
}

func (p plot) frozenSender() moment {
	freeze := p.lasting(time.Second, 5*time.Second)
	p.main().freezes = append(p.main().freezes, freeze)
	p.tell("the main is frozen %v, and then catches up", freeze)
	return freeze.to
}

// lossAfterFreeze leaves a path nothing but resends against its loss.
func (p plot) lossAfterFreeze() moment {
	on := p.paths[0]
	if on.tcp || slices.ContainsFunc(p.paths, func(p *path) bool { return p.sharesPort }) {
		return 0
	}
	on.resend, on.fec, on.spread = true, 0, 0
	on.delay, on.jitter = min(on.delay, 10*ms), min(on.jitter, 3*ms)
	l := loss{span: span{p.at - time.Second, p.frozenSender() + max(4*time.Second, 30*p.period)}, percent: 8, once: true}
	on.losses = append(on.losses, l)
	p.tell("path 0 loses %d%% %v", l.percent, l.span)
	return l.to
}

// frozenSite is what a frozen process finds when it thaws: a backlog in each socket,
// which it reads one after the other. Its timers run on, since a fake clock cannot
// move while a goroutine is kept from running.
func (p plot) frozenSite() moment {
	freeze := p.lasting(time.Second, oneOf(p.dice, 4*time.Second, 12*time.Second))
	p.tell("the site reads nothing %v", freeze)
	for _, i := range p.Perm(len(p.paths)) {
		p.paths[i].stalls = append(p.paths[i].stalls, freeze)
		freeze.to += ms
	}
	return freeze.to
}

func (p plot) change(apply func(*multiplexerState)) {
	p.main().changes = append(p.main().changes, change{p.at, apply})
}

// idle lets slots pass. Multiplexers that stand in for each other take their counters
// from the clock.
func (p plot) idle(state *multiplexerState, d time.Duration) {
	slots := p.slotsIn(d)
	state.next.slot += time.Duration(slots) * p.period
	if p.hasSpare() {
		state.next.count += slots
	}
}

func (p plot) silentSource() moment {
	pause := p.lasting(time.Second, 25*time.Second)
	if p.hasSpare() {
		pause = p.lasting(time.Second, 8*time.Second)
	}
	p.change(func(state *multiplexerState) { p.idle(state, pause.to-pause.from) })
	p.tell("the main has nothing to send %v, and then counts on", pause)
	return pause.to
}

func (p plot) restart() moment {
	jump := oneOf(p.dice, 0, 500, 20000, -3, -40, -1000, p.IntN(1<<16))
	return p.restartBy(jump, oneOf(p.dice, 0, 100*ms, time.Second, 3*time.Second))
}

// restartBy moves SEQ by jump, or to 0 if that is 0.
func (p plot) restartBy(jump int, pause time.Duration) moment {
	var shift time.Duration
	countsAnew := !p.hasSpare() && p.chance(60)
	if !p.hasSpare() && p.chance(30) {
		shift = p.between(-400*ms, time.Second)
	}
	p.change(func(state *multiplexerState) {
		p.idle(state, pause)
		next := &state.next
		next.run, next.index = &run{source: next.source, number: next.number + 1}, 0
		next.seq += uint16(jump)
		next.lead += shift
		if jump == 0 {
			next.seq = 0
		}
		if countsAnew {
			next.count = 0
		}
	})
	p.tell("at %s the main restarts in %v: SEQ moves by %d (0: to 0), stamps by %v; counter from 0: %t", clock(p.at), pause, jump, shift, countsAnew)
	return p.at + pause
}

func (p plot) restartOnLostNumbers() moment {
	out := span{p.at, p.at + 12*p.period}
	for _, on := range p.main().paths {
		on.outages = append(on.outages, out)
	}
	p.tell("the main's paths are out %v", out)
	p.at = out.to + time.Second + 3*p.period
	return p.restartBy(-int(p.slotsIn(p.at-out.from))+4, 0) + 3*time.Second
}

func (p plot) mainDies() moment {
	if !p.hasSpare() {
		return 0
	}
	if p.chance(50) {
		return p.restartBy(0, p.between(2*time.Second, 6*time.Second))
	}
	p.main().runs.to = min(p.main().runs.to, p.at)
	p.tell("at %s the main dies", clock(p.at))
	return p.at + time.Second
}

func (p plot) mainDegrades() moment {
	on := p.paths[0]
	if !p.hasSpare() || on.tcp {
		return 0
	}
	l := loss{span: span{p.at, p.at + max(5*time.Second, 80*p.period)}, percent: oneOf(p.dice, 30, 50)}
	on.losses = append(on.losses, l)
	p.tell("path 0 loses %d%% %v", l.percent, l.span)
	return l.to
}

func (p plot) secondSender() moment {
	on := p.udpPath()
	if on == nil || slices.ContainsFunc(p.multiplexers, func(m *multiplexer) bool { return m.intruder }) {
		return 0
	}
	m, slots := p.addMultiplexer(p.dice, "the intruder"), p.slotsIn(p.at-p.firstFrame)
	ahead := oneOf(p.dice, 500, 500, 20000, 20000, 30, -200, p.IntN(1<<16))
	m.intruder, m.paths, m.runs = true, []*path{on}, p.lasting(10*p.period, max(4*time.Second, 30*p.period))
	m.firstSeq, m.lead = on.source.firstSeq+uint16(int(slots)+ahead), p.main().lead+oneOf(p.dice, 0, -300*ms, 700*ms)
	p.tell("the intruder sends on path %d %v, %d numbers ahead", on.number, m.runs, ahead)
	return m.runs.to
}

// An injection is packets that appear on a path, cut up as its sender would.
type injection struct {
	at    moment
	path  *path
	count int
	// foreign ones come from an address of their own.
	foreign bool
	// They are the sender's own of age ago, or else yesterday's with a SEQ that far ahead.
	age   time.Duration
	ahead int
}

func (p plot) strays() moment {
	in := injection{at: p.at, path: p.udpPath(), count: oneOf(p.dice, 1, 2, 2), foreign: p.chance(30), ahead: oneOf(p.dice, 500, 2500, 20000, -2000)}
	if in.path == nil {
		return 0
	}
	p.injections = append(p.injections, in)
	p.tell("at %s path %d brings %d of yesterday's packets, %d ahead; from another address: %t", clock(in.at), in.path.number, in.count, in.ahead, in.foreign)
	return p.at
}

func (p plot) oldPackets() moment {
	in := injection{path: p.udpPath(), count: oneOf(p.dice, 1, 2, 5, 20), foreign: p.chance(30)}
	if in.path == nil {
		return 0
	}
	in.at = p.at + oneOf(p.dice, 0, 0, 11*time.Second)
	in.age = in.at - p.firstFrame - p.between(0, time.Second)
	p.injections = append(p.injections, in)
	p.tell("at %s path %d brings %d packets of %v ago again; from another address: %t", clock(in.at), in.path.number, in.count, in.age, in.foreign)
	return in.at
}

func (p plot) deliberateReplay() moment {
	pause := p.between(11*time.Second, 20*time.Second)
	p.change(func(state *multiplexerState) {
		p.idle(state, pause)
		state.again = slices.Clone(state.made)
		state.next.run, state.next.index = &run{source: p.main(), number: 1, replay: true}, 0
	})
	p.tell("at %s the main stops, and %v later plays the same packets again", clock(p.at), pause)
	return 2*p.at + pause
}

func (p plot) stampsJump() moment {
	if !p.stamped || p.hasSpare() {
		return 0
	}
	by := oneOf(p.dice, -time.Hour, -time.Second, -300*ms, 300*ms, time.Second, 3*time.Second)
	p.change(func(state *multiplexerState) { state.next.lead += by })
	p.tell("at %s the main's stamps jump by %v", clock(p.at), by)
	return p.at
}

func (p plot) badStamps() moment {
	if !p.stamped {
		return 0
	}
	count, stuck := oneOf(p.dice, 1, 2, 12), p.at+p.main().lead
	if p.hasSpare() {
		count = 1
	}
	kinds := []struct {
		name  string
		most  int
		stamp func(right moment) moment
	}{
		{"absent", count, func(moment) moment { return never }},
		{"stuck", count, func(moment) moment { return stuck - 2*p.period }},
		{"an hour ahead", count, func(right moment) moment { return right + time.Hour }},
		{"a day old", 2, func(right moment) moment { return right - 24*time.Hour }},
		{"a second early", 1, func(right moment) moment { return right - time.Second }},
		{"20 s ahead", 1, func(right moment) moment { return right + 20*time.Second }},
	}
	kind := oneOf(p.dice, kinds...)
	count = min(count, kind.most)
	p.change(func(state *multiplexerState) { state.badStamps, state.badStamp = count, kind.stamp })
	p.tell("at %s the stamps of %d of the main's frames are %s", clock(p.at), count, kind.name)
	return p.at + time.Duration(count)*p.period
}

func (p plot) clockStep() moment {
	if !p.release {
		return 0
	}
	step := clockStep{p.at, oneOf(p.dice, -2*time.Second, -300*ms, 150*ms, 400*ms, time.Second)}
	p.steps = append(p.steps, step)
	p.tell("at %s the site's clock steps by %v", clock(step.at), step.by)
	return p.at
}
