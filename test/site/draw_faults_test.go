package site

import (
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

// A fault adds events and returns when it is over. It returns 0, and changes nothing,
// if the setting has no place for it.
type fault func(plot) moment

// faults has each as often as it is to be drawn.
var faults = []fault{
	plot.loss, plot.loss, plot.bursts, plot.outage, plot.longOutage, plot.stall, plot.stallAndOutage, plot.creep, plot.rebind,
	plot.frozenSender, plot.frozenSite, plot.silentSource, plot.restart, plot.restart, plot.restartOnLostNumbers,
	plot.secondSender, plot.secondSender, plot.strays, plot.oldPackets, plot.stampsJump, plot.badStamps, plot.clockStep,
	plot.mainDies, plot.mainDies, plot.mainDegrades, plot.mainDegrades, plot.lossAfterFreeze,
	plot.thinFrames, plot.stallPastMargin, plot.outageAndRestart, plot.hubLosesFeed, plot.strangers, plot.strays,
	plot.badStamps, plot.leapSecond, plot.force, plot.disable, plot.retime,
}

// opaqueFaults stay within the 10 s that promise 5 remembers. Promises 8 and 9, of strays,
// intruders and older packets, are not made for a payload without a counter.
var opaqueFaults = []fault{
	plot.loss, plot.bursts, plot.thinFrames, plot.outage, plot.rebind, plot.restart, plot.restart, plot.frozenSender,
}

func (s *scenario) settling() time.Duration { return max(1500*ms, 10*s.period) }

func drawFaults(d dice, s *scenario, more int) {
	settling := s.settling()
	p := plot{d, s, max(s.firstFrame(), s.joins) + settling + d.between(0, settling/2)}
	p.at += p.calm()
	if s.signed && s.joins == 0 && d.chance(15) {
		p.oldRun()
	}
	var over moment
	if !s.hasSpare() && d.chance(2) && s.system != opaque && s.joins == 0 {
		over = p.deliberateReplay()
	} else {
		over = p.severalFaults(oneOf(d, 1, 1, 2, 2, 3) + more)
	}
	s.ending = over + settling
	if s.mode == switching {
		s.ending += s.holdTime() + settling
	}
	if d.chance(10) {
		p.stop()
	}
}

// calm makes a few days long enough for DAB's counter to wrap, and fewer still to outlast
// the 32,768 packets that promise 9 remembers.
func (p plot) calm() time.Duration {
	if p.period != dab.period || p.signed {
		return 0
	}
	switch lot := p.IntN(1000); {
	case lot < 4 && len(p.paths) == 1:
		return 33000 * p.period
	case lot < 8:
		return 5000 * p.period
	default:
		return 0
	}
}

func (p plot) severalFaults(count int) (over moment) {
	table := faults
	if p.system == opaque {
		table = opaqueFaults
	}
	for count > 0 {
		ends := oneOf(p.dice, table...)(p)
		if ends == 0 {
			continue
		}
		count--
		over = max(over, ends)
		// The next fault falls into this one, or follows it.
		p.at = oneOf(p.dice, p.at+p.between(0, min(ends-p.at, 5*time.Second)), over+p.between(0, p.settling()))
		if p.system == opaque {
			// By SEQ alone, a restart among lost or belated packets can be read in two ways.
			p.at = over + 2*p.settling()
		}
	}
	return over
}

// begin lets an event begin with the fault, and returns when it is over.
func (p plot) begin(e event) moment {
	e.at = p.at
	return p.befall(e)
}

// udpPath returns nil if there is none.
func (p plot) udpPath() *path { return p.pathWith(func(p *path) bool { return !p.tcp }) }

func (p plot) pathWith(wanted func(*path) bool) *path {
	fitting := only(p.paths, wanted)
	if len(fitting) == 0 {
		return nil
	}
	return oneOf(p.dice, fitting...)
}

// victim is mostly the main, which has no name in an event.
func (p plot) victim() string {
	if p.hasSpare() && p.chance(20) {
		return p.paths[1].source.name
	}
	return ""
}

func (p plot) loss() moment {
	on := p.udpPath()
	if on == nil {
		return 0
	}
	e := event{kind: packetLoss, path: on.number, lasts: p.between(time.Second, max(3*time.Second, 40*p.period)), percent: oneOf(p.dice, 3, 10, 20, 35)}
	e.once = on.resend && e.percent <= 10
	return p.begin(e)
}

// thinFrames takes about as many fragments as the parity can stand in for.
func (p plot) thinFrames() moment {
	on := p.pathWith(func(p *path) bool { return p.fec > 0 })
	if on == nil {
		return 0
	}
	return p.begin(event{kind: thinning, path: on.number, lasts: p.between(p.period, 12*p.period), count: on.fec + 1})
}

func (p plot) bursts() (over moment) {
	on := p.udpPath()
	if on == nil {
		return 0
	}
	for range 2 + p.IntN(4) {
		over = p.begin(event{kind: outage, path: on.number, lasts: p.between(p.period/4, 4*p.period)})
		p.at = over + p.between(p.period, 10*p.period)
	}
	return over
}

func (p plot) outage() moment {
	lasts, hit := p.between(100*ms, oneOf(p.dice, time.Second, 4*time.Second, 12*time.Second)), p.paths
	if p.chance(70) {
		hit = []*path{oneOf(p.dice, p.paths...)}
	}
	if p.system == opaque {
		lasts = min(lasts, 4*time.Second)
	}
	return p.cut(hit, lasts)
}

func (p plot) cut(paths []*path, lasts time.Duration) moment {
	for _, on := range paths {
		p.begin(event{kind: outage, path: on.number, lasts: lasts})
	}
	return p.at + lasts
}

func (p plot) longOutage() moment {
	return p.begin(event{kind: blackout, lasts: p.between(15*time.Second, oneOf(p.dice, 2*time.Minute, 2*time.Minute, time.Hour))})
}

func (p plot) outageAndRestart() moment {
	p.at = p.begin(event{kind: blackout, lasts: p.between(2*time.Second, 25*time.Second)})
	return p.restartBy(oneOf(p.dice, 0, 20000), 0)
}

func (p plot) hubLosesFeed() moment {
	on := p.pathWith(func(p *path) bool { return p.hub })
	if on == nil {
		return 0
	}
	return p.begin(event{kind: hubOutage, path: on.number, lasts: p.between(p.period, oneOf(p.dice, 4*p.period, 4*time.Second))})
}

func (p plot) stall() moment {
	on := oneOf(p.dice, p.paths...)
	return p.begin(event{kind: stall, path: on.number, lasts: p.between(300*ms, oneOf(p.dice, 2*time.Second, 5*time.Second, 14*time.Second))})
}

// stallPastMargin makes just a few frames late.
func (p plot) stallPastMargin() (over moment) {
	margin := p.delay
	if p.release {
		margin = p.main().lead + p.offset
	}
	if margin == 0 {
		return 0
	}
	lasts := margin + p.between(0, 4*p.period)
	for _, on := range p.main().paths {
		over = p.begin(event{kind: stall, path: on.number, lasts: lasts})
	}
	return over
}

func (p plot) stallAndOutage() moment {
	if len(p.paths) < 2 {
		return 0
	}
	stalled := oneOf(p.dice, p.paths...)
	ends := p.begin(event{kind: stall, path: stalled.number, lasts: p.between(4*time.Second, 15*time.Second)})
	p.at = ends - p.between(500*ms, 3*time.Second)
	return p.cut(only(p.paths, func(on *path) bool { return on != stalled }), ends+p.between(0, time.Second)-p.at)
}

func (p plot) creep() moment {
	const reaches = 4 * time.Second
	if p.mode != switching {
		return 0
	}
	return p.begin(event{kind: creeping, lasts: p.between(8*time.Second, 10*time.Second), by: reaches}) + reaches
}

func (p plot) rebind() moment {
	on := p.udpPath()
	if on == nil {
		return 0
	}
	return p.begin(event{kind: rebinding, path: on.number})
}

func (p plot) frozenSender() moment {
	return p.begin(event{kind: freeze, lasts: p.between(time.Second, 5*time.Second)})
}

// lossAfterFreeze leaves a path nothing but resends against its loss.
func (p plot) lossAfterFreeze() moment {
	on := p.paths[0]
	if on.tcp || slices.ContainsFunc(p.paths, func(p *path) bool { return p.sharesPort }) {
		return 0
	}
	on.resend, on.fec, on.spread = true, 0, 0
	on.delay, on.jitter = min(on.delay, 10*ms), min(on.jitter, 3*ms)
	var ends moment
	if p.chance(30) {
		ends = p.longOutage()
	} else {
		ends = p.frozenSender()
	}
	p.at -= time.Second
	return p.begin(event{kind: packetLoss, lasts: ends + max(4*time.Second, 30*p.period) - p.at, percent: 8, once: true})
}

func (p plot) frozenSite() moment {
	return p.begin(event{kind: frozenSite, lasts: p.between(time.Second, oneOf(p.dice, 4*time.Second, 12*time.Second)), path: p.Perm(len(p.paths))[0]})
}

func (p plot) silentSource() moment {
	lasts := p.between(time.Second, 25*time.Second)
	if p.hasSpare() {
		lasts = p.between(time.Second, 8*time.Second)
	}
	return p.begin(event{kind: pause, of: p.victim(), lasts: lasts})
}

func (p plot) restart() moment {
	jump := oneOf(p.dice, 0, 500, 20000, -3, -40, -1000, p.IntN(1<<16))
	return p.restartBy(jump, oneOf(p.dice, 0, 100*ms, time.Second, 3*time.Second))
}

// restartBy moves SEQ by jump, or to 0 if that is 0.
func (p plot) restartBy(jump int, lasts time.Duration) moment {
	e := event{kind: restart, of: p.victim(), seq: jump, lasts: lasts, fromZero: !p.hasSpare() && p.chance(60)}
	if !p.hasSpare() && p.chance(30) && !p.has(leapSecond) {
		e.by = p.between(-400*ms, time.Second)
	}
	if p.signed && p.chance(40) {
		e.clock = -4 * time.Second
	}
	return p.begin(e)
}

func (p plot) restartOnLostNumbers() moment {
	began := p.at
	p.at = p.cut(p.main().paths, 12*p.period) + time.Second + 3*p.period
	return p.restartBy(-int(p.slotsIn(p.at-began))+4, 0) + 3*time.Second
}

func (p plot) mainDies() moment {
	if !p.hasSpare() {
		return 0
	}
	if p.chance(50) {
		return p.restartBy(0, p.between(2*time.Second, 6*time.Second))
	}
	return p.begin(event{kind: death}) + time.Second
}

func (p plot) mainDegrades() moment {
	if !p.hasSpare() || p.paths[0].tcp {
		return 0
	}
	return p.begin(event{kind: packetLoss, lasts: max(5*time.Second, 80*p.period), percent: oneOf(p.dice, 30, 50)})
}

func (p plot) secondSender() moment {
	on := p.udpPath()
	if on == nil || p.intruder() != nil {
		return 0
	}
	return p.begin(event{
		kind: intrusion, path: on.number, counter: int(drawMultiplexer(p.dice, "").firstCount % (1 << 20)),
		seq:   oneOf(p.dice, 500, 500, 20000, 20000, 30, -200, p.IntN(1<<16)),
		lasts: p.between(10*p.period, max(4*time.Second, 30*p.period)), by: oneOf(p.dice, 0, -300*ms, 700*ms),
		sameMachine: p.chance(35), unsigned: p.signed && p.chance(50),
	})
}

// oldRun plays a recording of half a minute ago, which a site hears just before the feed.
func (p plot) oldRun() {
	const age = 30 * time.Second
	if p.paths[0].tcp {
		return
	}
	p.at = p.firstFrame() - p.between(100*ms, time.Second)
	p.begin(event{kind: intrusion, lasts: p.between(time.Second, 8*time.Second), seq: 20000, by: -age, clock: -age})
}

func (p plot) strays() moment {
	on := p.udpPath()
	e := event{kind: strays, count: oneOf(p.dice, 1, 2, 2), foreign: p.chance(30), seq: oneOf(p.dice, 500, 2500, 20000, -2000)}
	if on == nil {
		return 0
	}
	e.path = on.number
	// Strays that carried on from earlier ones would be a run with a proof.
	if len(p.eventsOf(strays)) > 0 && !p.chance(40) {
		e.counter = 1000 + p.IntN(3000)
		if !on.pft && !on.resend {
			e.seq = oneOf(p.dice, e.seq, -40, -3, 2, 5)
		}
	}
	return p.begin(e)
}

func (p plot) oldPackets() moment {
	on := p.udpPath()
	e := event{kind: oldPackets, count: oneOf(p.dice, 1, 2, 5, 20), foreign: p.chance(30)}
	if on == nil {
		return 0
	}
	p.at += oneOf(p.dice, 0, 0, 11*time.Second)
	e.path, e.age = on.number, p.at-p.firstFrame()-p.between(0, time.Second)
	return p.begin(e)
}

// strangers come while the site needs its resends, or the fragments of all its paths.
func (p plot) strangers() (over moment) {
	on := p.pathWith(func(p *path) bool { return p.pft && !p.tcp })
	if on == nil {
		return 0
	}
	lasts := max(4*time.Second, 20*p.period)
	for _, lossy := range only(on.source.paths, func(p *path) bool { return !p.tcp }) {
		e := event{kind: packetLoss, path: lossy.number, lasts: lasts, percent: 30}
		if lossy.resend {
			e.percent, e.once = 8, true
		}
		p.begin(e)
	}
	return p.begin(event{kind: strangers, path: on.number, lasts: lasts, count: oneOf(p.dice, 2, 2, 8, 8, 8, 100)})
}

func (p plot) deliberateReplay() moment {
	return p.at + p.begin(event{kind: replay, lasts: p.between(11*time.Second, 20*time.Second)})
}

func (p plot) stampsJump() moment {
	if !p.stamped || p.hasSpare() || p.has(leapSecond) {
		return 0
	}
	return p.begin(event{kind: stampJump, by: oneOf(p.dice, -time.Hour, -time.Second, -300*ms, 300*ms, time.Second, 3*time.Second)})
}

func (p plot) badStamps() moment {
	if !p.stamped {
		return 0
	}
	count := oneOf(p.dice, 1, 2, 12)
	if p.hasSpare() {
		count = 1
	}
	e := oneOf(p.dice,
		event{count: count, stamps: "absent"}, event{count: count, stamps: "stuck"}, event{count: count, by: time.Hour},
		event{count: min(count, 2), by: -24 * time.Hour}, event{count: 1, by: -time.Second}, event{count: 1, by: 20 * time.Second},
	)
	e.kind = badStamps
	return p.begin(e) + time.Duration(e.count)*p.period
}

func (p plot) clockStep() moment {
	if !p.release || p.has(leapSecond) {
		return 0
	}
	return p.begin(event{kind: clockStep, by: oneOf(p.dice, -2*time.Second, -300*ms, 150*ms, 400*ms, time.Second)})
}

// leapSecond is not drawn with other steps of a second, from which nothing could tell it.
func (p plot) leapSecond() moment {
	stepped := slices.ContainsFunc(p.eventsOf(restart), func(e event) bool { return e.by != 0 })
	if !p.stamped || stepped || p.has(leapSecond, clockStep, stampJump) {
		return 0
	}
	p.at += p.main().lead
	return p.begin(event{kind: leapSecond})
}

// ownInput returns a path that is alone on its input, or nil if there is no choice of inputs.
func (p plot) ownInput() *path {
	if len(p.paths) < 2 || p.has(forcing, disabling) || slices.ContainsFunc(p.paths, func(p *path) bool { return p.sharesPort }) {
		return nil
	}
	return oneOf(p.dice, p.paths...)
}

// force may cut the forced path, for a frame or two, or for longer than the order stands it.
func (p plot) force() moment {
	on := p.ownInput()
	if on == nil || p.mode != switching {
		return 0
	}
	obeyed := p.at + p.settling() + 3*time.Second
	out := oneOf(p.dice, 0, 2*p.period, 2*time.Second, 12*time.Second)
	over := p.begin(event{kind: forcing, path: on.number, lasts: obeyed + out + p.between(0, p.settling()) - p.at})
	if out > 0 {
		p.at = obeyed
		p.cut([]*path{on}, out)
	}
	return over
}

func (p plot) disable() moment {
	on := p.ownInput()
	if on == nil {
		return 0
	}
	return p.begin(event{kind: disabling, path: on.number, lasts: p.between(p.period, 3*p.settling())})
}

func (p plot) retime() moment {
	if !p.release || p.has(retiming) {
		return 0
	}
	by := oneOf(p.dice, -100*ms, 50*ms, 200*ms)
	return p.begin(event{kind: retiming, by: by}) + glideTime(by)
}

// stop ends the site while the feed runs. It starts again only where it can tell by their
// time which frames it has sent before.
func (p plot) stop() {
	p.at = p.ending
	e := event{kind: siteStop}
	p.ending += time.Second
	restamped := slices.ContainsFunc(p.eventsOf(restart), func(e event) bool { return e.by != 0 })
	if p.release && p.dropLate && !restamped && !p.has(stampJump, badStamps, clockStep, retiming, replay, death) {
		e.lasts = p.between(ms, time.Second)
		p.ending += stopGrace + p.settling()
	}
	p.begin(e)
}
