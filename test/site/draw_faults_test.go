package site

import (
	"slices"
	"time"

	"github.com/dcp/dcp/internal/sim"
)

// A plot is a scenario while its faults are drawn.
type plot struct {
	dice
	*sim.Scenario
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

func drawFaults(d dice, s *sim.Scenario, more int) {
	settling := s.Settling()
	p := plot{d, s, max(s.FirstFrame(), s.Joins) + settling + d.between(0, settling/2)}
	p.at += p.calm()
	if s.Signed && s.Joins == 0 && d.chance(15) {
		p.oldRun()
	}
	var over moment
	if !s.HasSpare() && d.chance(2) && s.System != sim.Opaque && s.Joins == 0 {
		over = p.deliberateReplay()
	} else {
		over = p.severalFaults(oneOf(d, 1, 1, 2, 2, 3) + more)
	}
	s.Ending = over + settling
	if s.Mode == sim.Switching {
		s.Ending += s.HoldTime() + settling
	}
	if d.chance(10) {
		p.stop()
	}
}

// calm makes a few days long enough for DAB's counter to wrap, and fewer still to outlast
// the 32,768 packets that promise 9 remembers.
func (p plot) calm() time.Duration {
	if p.Period != sim.DAB.Period || p.Signed {
		return 0
	}
	switch lot := p.IntN(1000); {
	case lot < 4 && len(p.Paths) == 1:
		return 33000 * p.Period
	case lot < 8:
		return 5000 * p.Period
	default:
		return 0
	}
}

func (p plot) severalFaults(count int) (over moment) {
	table := faults
	if p.System == sim.Opaque {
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
		p.at = oneOf(p.dice, p.at+p.between(0, min(ends-p.at, 5*time.Second)), over+p.between(0, p.Settling()))
		if p.System == sim.Opaque {
			// By SEQ alone, a restart among lost or belated packets can be read in two ways.
			p.at = over + 2*p.Settling()
		}
	}
	return over
}

// begin lets an event begin with the fault, and returns when it is over.
func (p plot) begin(e sim.Event) moment {
	e.At = p.at
	return p.Befall(e)
}

// udpPath returns nil if there is none.
func (p plot) udpPath() *sim.Path { return p.pathWith(func(p *sim.Path) bool { return !p.TCP }) }

func (p plot) pathWith(wanted func(*sim.Path) bool) *sim.Path {
	fitting := sim.Only(p.Paths, wanted)
	if len(fitting) == 0 {
		return nil
	}
	return oneOf(p.dice, fitting...)
}

// victim is mostly the main, which has no name in an event.
func (p plot) victim() string {
	if p.HasSpare() && p.chance(20) {
		return p.Paths[1].Source.Name
	}
	return ""
}

func (p plot) loss() moment {
	on := p.udpPath()
	if on == nil {
		return 0
	}
	e := sim.Event{Kind: sim.PacketLoss, Path: on.Number, Lasts: p.between(time.Second, max(3*time.Second, 40*p.Period)), Percent: oneOf(p.dice, 3, 10, 20, 35)}
	e.Once = on.Resend && e.Percent <= 10
	return p.begin(e)
}

// thinFrames takes about as many fragments as the parity can stand in for.
func (p plot) thinFrames() moment {
	on := p.pathWith(func(p *sim.Path) bool { return p.FEC > 0 })
	if on == nil {
		return 0
	}
	return p.begin(sim.Event{Kind: sim.Thinning, Path: on.Number, Lasts: p.between(p.Period, 12*p.Period), Count: on.FEC + 1})
}

func (p plot) bursts() (over moment) {
	on := p.udpPath()
	if on == nil {
		return 0
	}
	for range 2 + p.IntN(4) {
		over = p.begin(sim.Event{Kind: sim.Outage, Path: on.Number, Lasts: p.between(p.Period/4, 4*p.Period)})
		p.at = over + p.between(p.Period, 10*p.Period)
	}
	return over
}

func (p plot) outage() moment {
	lasts, hit := p.between(100*ms, oneOf(p.dice, time.Second, 4*time.Second, 12*time.Second)), p.Paths
	if p.chance(70) {
		hit = []*sim.Path{oneOf(p.dice, p.Paths...)}
	}
	if p.System == sim.Opaque {
		lasts = min(lasts, 4*time.Second)
	}
	return p.cut(hit, lasts)
}

func (p plot) cut(paths []*sim.Path, lasts time.Duration) moment {
	for _, on := range paths {
		p.begin(sim.Event{Kind: sim.Outage, Path: on.Number, Lasts: lasts})
	}
	return p.at + lasts
}

func (p plot) longOutage() moment {
	return p.begin(sim.Event{Kind: sim.Blackout, Lasts: p.between(15*time.Second, oneOf(p.dice, 2*time.Minute, 2*time.Minute, time.Hour))})
}

func (p plot) outageAndRestart() moment {
	p.at = p.begin(sim.Event{Kind: sim.Blackout, Lasts: p.between(2*time.Second, 25*time.Second)})
	return p.restartBy(oneOf(p.dice, 0, 20000), 0)
}

func (p plot) hubLosesFeed() moment {
	on := p.pathWith(func(p *sim.Path) bool { return p.Hub })
	if on == nil {
		return 0
	}
	return p.begin(sim.Event{Kind: sim.HubOutage, Path: on.Number, Lasts: p.between(p.Period, oneOf(p.dice, 4*p.Period, 4*time.Second))})
}

func (p plot) stall() moment {
	on := oneOf(p.dice, p.Paths...)
	return p.begin(sim.Event{Kind: sim.Stall, Path: on.Number, Lasts: p.between(300*ms, oneOf(p.dice, 2*time.Second, 5*time.Second, 14*time.Second))})
}

// stallPastMargin makes just a few frames late.
func (p plot) stallPastMargin() (over moment) {
	margin := p.Delay
	if p.Release {
		margin = p.Main().Lead + p.Offset
	}
	if margin == 0 {
		return 0
	}
	lasts := margin + p.between(0, 4*p.Period)
	for _, on := range p.Main().Paths {
		over = p.begin(sim.Event{Kind: sim.Stall, Path: on.Number, Lasts: lasts})
	}
	return over
}

func (p plot) stallAndOutage() moment {
	if len(p.Paths) < 2 {
		return 0
	}
	stalled := oneOf(p.dice, p.Paths...)
	ends := p.begin(sim.Event{Kind: sim.Stall, Path: stalled.Number, Lasts: p.between(4*time.Second, 15*time.Second)})
	p.at = ends - p.between(500*ms, 3*time.Second)
	return p.cut(sim.Only(p.Paths, func(on *sim.Path) bool { return on != stalled }), ends+p.between(0, time.Second)-p.at)
}

func (p plot) creep() moment {
	const reaches = 4 * time.Second
	if p.Mode != sim.Switching {
		return 0
	}
	return p.begin(sim.Event{Kind: sim.Creeping, Lasts: p.between(8*time.Second, 10*time.Second), By: reaches}) + reaches
}

func (p plot) rebind() moment {
	on := p.udpPath()
	if on == nil {
		return 0
	}
	return p.begin(sim.Event{Kind: sim.Rebinding, Path: on.Number})
}

func (p plot) frozenSender() moment {
	return p.begin(sim.Event{Kind: sim.Freeze, Lasts: p.between(time.Second, 5*time.Second)})
}

// lossAfterFreeze leaves a path nothing but resends against its loss.
func (p plot) lossAfterFreeze() moment {
	on := p.Paths[0]
	if on.TCP || slices.ContainsFunc(p.Paths, func(p *sim.Path) bool { return p.SharesPort }) {
		return 0
	}
	on.Resend, on.FEC, on.Spread = true, 0, 0
	on.Delay, on.Jitter = min(on.Delay, 10*ms), min(on.Jitter, 3*ms)
	var ends moment
	if p.chance(30) {
		ends = p.longOutage()
	} else {
		ends = p.frozenSender()
	}
	p.at -= time.Second
	return p.begin(sim.Event{Kind: sim.PacketLoss, Lasts: ends + max(4*time.Second, 30*p.Period) - p.at, Percent: 8, Once: true})
}

func (p plot) frozenSite() moment {
	return p.begin(sim.Event{Kind: sim.FrozenSite, Lasts: p.between(time.Second, oneOf(p.dice, 4*time.Second, 12*time.Second)), Path: p.Perm(len(p.Paths))[0]})
}

func (p plot) silentSource() moment {
	lasts := p.between(time.Second, 25*time.Second)
	if p.HasSpare() {
		lasts = p.between(time.Second, 8*time.Second)
	}
	return p.begin(sim.Event{Kind: sim.Pause, Of: p.victim(), Lasts: lasts})
}

func (p plot) restart() moment {
	jump := oneOf(p.dice, 0, 500, 20000, -3, -40, -1000, p.IntN(1<<16))
	return p.restartBy(jump, oneOf(p.dice, 0, 100*ms, time.Second, 3*time.Second))
}

// restartBy moves SEQ by jump, or to 0 if that is 0.
func (p plot) restartBy(jump int, lasts time.Duration) moment {
	e := sim.Event{Kind: sim.Restart, Of: p.victim(), Seq: jump, Lasts: lasts, FromZero: !p.HasSpare() && p.chance(60)}
	if !p.HasSpare() && p.chance(30) && !p.Has(sim.LeapSecond) {
		e.By = p.between(-400*ms, time.Second)
	}
	if p.Signed && p.chance(40) {
		e.Clock = -4 * time.Second
	}
	return p.begin(e)
}

func (p plot) restartOnLostNumbers() moment {
	began := p.at
	p.at = p.cut(p.Main().Paths, 12*p.Period) + time.Second + 3*p.Period
	return p.restartBy(-int(p.SlotsIn(p.at-began))+4, 0) + 3*time.Second
}

func (p plot) mainDies() moment {
	if !p.HasSpare() {
		return 0
	}
	if p.chance(50) {
		return p.restartBy(0, p.between(2*time.Second, 6*time.Second))
	}
	return p.begin(sim.Event{Kind: sim.Death}) + time.Second
}

func (p plot) mainDegrades() moment {
	if !p.HasSpare() || p.Paths[0].TCP {
		return 0
	}
	return p.begin(sim.Event{Kind: sim.PacketLoss, Lasts: max(5*time.Second, 80*p.Period), Percent: oneOf(p.dice, 30, 50)})
}

func (p plot) secondSender() moment {
	on := p.udpPath()
	if on == nil || p.Intruder() != nil {
		return 0
	}
	return p.begin(sim.Event{
		Kind: sim.Intrusion, Path: on.Number, Counter: int(drawMultiplexer(p.dice, "").FirstCount % (1 << 20)),
		Seq:   oneOf(p.dice, 500, 500, 20000, 20000, 30, -200, p.IntN(1<<16)),
		Lasts: p.between(10*p.Period, max(4*time.Second, 30*p.Period)), By: oneOf(p.dice, 0, -300*ms, 700*ms),
		SameMachine: p.chance(35), Unsigned: p.Signed && p.chance(50),
	})
}

// oldRun plays a recording of half a minute ago, which a site hears just before the feed.
func (p plot) oldRun() {
	const age = 30 * time.Second
	if p.Paths[0].TCP {
		return
	}
	p.at = p.FirstFrame() - p.between(100*ms, time.Second)
	p.begin(sim.Event{Kind: sim.Intrusion, Lasts: p.between(time.Second, 8*time.Second), Seq: 20000, By: -age, Clock: -age})
}

func (p plot) strays() moment {
	on := p.udpPath()
	e := sim.Event{Kind: sim.Strays, Count: oneOf(p.dice, 1, 2, 2), Foreign: p.chance(30), Seq: oneOf(p.dice, 500, 2500, 20000, -2000)}
	if on == nil {
		return 0
	}
	e.Path = on.Number
	// Strays that carried on from earlier ones would be a run with a proof.
	if len(p.EventsOf(sim.Strays)) > 0 && !p.chance(40) {
		e.Counter = 1000 + p.IntN(3000)
		if !on.PFT && !on.Resend {
			e.Seq = oneOf(p.dice, e.Seq, -40, -3, 2, 5)
		}
	}
	return p.begin(e)
}

func (p plot) oldPackets() moment {
	on := p.udpPath()
	e := sim.Event{Kind: sim.OldPackets, Count: oneOf(p.dice, 1, 2, 5, 20), Foreign: p.chance(30)}
	if on == nil {
		return 0
	}
	p.at += oneOf(p.dice, 0, 0, 11*time.Second)
	e.Path, e.Age = on.Number, p.at-p.FirstFrame()-p.between(0, time.Second)
	return p.begin(e)
}

// strangers come while the site needs its resends, or the fragments of all its paths.
func (p plot) strangers() (over moment) {
	on := p.pathWith(func(p *sim.Path) bool { return p.PFT && !p.TCP })
	if on == nil {
		return 0
	}
	lasts := max(4*time.Second, 20*p.Period)
	for _, lossy := range sim.Only(on.Source.Paths, func(p *sim.Path) bool { return !p.TCP }) {
		e := sim.Event{Kind: sim.PacketLoss, Path: lossy.Number, Lasts: lasts, Percent: 30}
		if lossy.Resend {
			e.Percent, e.Once = 8, true
		}
		p.begin(e)
	}
	return p.begin(sim.Event{Kind: sim.Strangers, Path: on.Number, Lasts: lasts, Count: oneOf(p.dice, 2, 2, 8, 8, 8, 100)})
}

func (p plot) deliberateReplay() moment {
	return p.at + p.begin(sim.Event{Kind: sim.Replay, Lasts: p.between(11*time.Second, 20*time.Second)})
}

func (p plot) stampsJump() moment {
	if !p.Stamped || p.HasSpare() || p.Has(sim.LeapSecond) {
		return 0
	}
	return p.begin(sim.Event{Kind: sim.StampJump, By: oneOf(p.dice, -time.Hour, -time.Second, -300*ms, 300*ms, time.Second, 3*time.Second)})
}

func (p plot) badStamps() moment {
	if !p.Stamped {
		return 0
	}
	count := oneOf(p.dice, 1, 2, 12)
	if p.HasSpare() {
		count = 1
	}
	e := oneOf(p.dice,
		sim.Event{Count: count, Stamps: "absent"}, sim.Event{Count: count, Stamps: "stuck"}, sim.Event{Count: count, By: time.Hour},
		sim.Event{Count: min(count, 2), By: -24 * time.Hour}, sim.Event{Count: 1, By: -time.Second}, sim.Event{Count: 1, By: 20 * time.Second},
	)
	e.Kind = sim.BadStamps
	return p.begin(e) + time.Duration(e.Count)*p.Period
}

func (p plot) clockStep() moment {
	if !p.Release || p.Has(sim.LeapSecond) {
		return 0
	}
	return p.begin(sim.Event{Kind: sim.ClockStep, By: oneOf(p.dice, -2*time.Second, -300*ms, 150*ms, 400*ms, time.Second)})
}

// leapSecond is not drawn with other steps of a second, from which nothing could tell it.
func (p plot) leapSecond() moment {
	stepped := slices.ContainsFunc(p.EventsOf(sim.Restart), func(e sim.Event) bool { return e.By != 0 })
	if !p.Stamped || stepped || p.Has(sim.LeapSecond, sim.ClockStep, sim.StampJump) {
		return 0
	}
	p.at += p.Main().Lead
	return p.begin(sim.Event{Kind: sim.LeapSecond})
}

// ownInput returns a path that is alone on its input, or nil if there is no choice of inputs.
func (p plot) ownInput() *sim.Path {
	if len(p.Paths) < 2 || p.Has(sim.Forcing, sim.Disabling) || slices.ContainsFunc(p.Paths, func(p *sim.Path) bool { return p.SharesPort }) {
		return nil
	}
	return oneOf(p.dice, p.Paths...)
}

// force may cut the forced path, for a frame or two, or for longer than the order stands it.
func (p plot) force() moment {
	on := p.ownInput()
	if on == nil || p.Mode != sim.Switching {
		return 0
	}
	obeyed := p.at + p.Settling() + 3*time.Second
	out := oneOf(p.dice, 0, 2*p.Period, 2*time.Second, 12*time.Second)
	over := p.begin(sim.Event{Kind: sim.Forcing, Path: on.Number, Lasts: obeyed + out + p.between(0, p.Settling()) - p.at})
	if out > 0 {
		p.at = obeyed
		p.cut([]*sim.Path{on}, out)
	}
	return over
}

func (p plot) disable() moment {
	on := p.ownInput()
	if on == nil {
		return 0
	}
	return p.begin(sim.Event{Kind: sim.Disabling, Path: on.Number, Lasts: p.between(p.Period, 3*p.Settling())})
}

func (p plot) retime() moment {
	if !p.Release || p.Has(sim.Retiming) {
		return 0
	}
	by := oneOf(p.dice, -100*ms, 50*ms, 200*ms)
	return p.begin(sim.Event{Kind: sim.Retiming, By: by}) + glideTime(by)
}

// stop ends the site while the feed runs. It starts again only where it can tell by their
// time which frames it has sent before.
func (p plot) stop() {
	p.at = p.Ending
	e := sim.Event{Kind: sim.SiteStop}
	p.Ending += time.Second
	restamped := slices.ContainsFunc(p.EventsOf(sim.Restart), func(e sim.Event) bool { return e.By != 0 })
	if p.Release && p.DropLate && !restamped && !p.Has(sim.StampJump, sim.BadStamps, sim.ClockStep, sim.Retiming, sim.Replay, sim.Death) {
		e.Lasts = p.between(ms, time.Second)
		p.Ending += stopGrace + p.Settling()
	}
	p.begin(e)
}
