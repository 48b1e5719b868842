package failover

import (
	"cmp"
	"hash/maphash"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/release"
	"github.com/dcp/dcp/internal/receive/timeline"
	"github.com/dcp/dcp/pkg/mdi"
)

const (
	// DefaultHold is the default for Config.Hold.
	DefaultHold = 10 * time.Second
)

// A Config sets up a Switch. Zero fields get their defaults.
type Config struct {
	// After is how long the active input may be silent, or how far it may lag,
	// while another one delivers. The default is 250 ms, or 2½ frames if that is more.
	After time.Duration
	// Hold is how long a preferred input must work before it is taken again. It is
	// also the least time between two changes, unless the active input falls silent,
	// has its frames dropped as late, or loses packets while another loses none.
	Hold time.Duration
	// On has the faults for which an input is left, by default all but [Unfit].
	On []Cause
	// Expect, unless zero, is the ID of a service or ensemble without which an input is unfit.
	Expect uint32
}

// A Cause is the reason for a change of input.
type Cause string

// The causes read as the end of a sentence.
const (
	Silence   Cause = "the other has fallen silent"
	Lateness  Cause = "the other is late"
	Loss      Cause = "the other keeps losing packets"
	Preferred Cause = "it is preferred and works again"
	Removed   Cause = "the other has been removed"
)

// A Switch passes on the packets of one source at a time. This file decides
// which; splice.go joins their frames.
type Switch struct {
	Config
	rule    release.Rule
	seed    maphash.Seed
	sources []*source // in order of preference
	active  *source
	forced  *source // nil unless an operator has chosen one

	switches   uint64
	cause      Cause
	switchedAt time.Time
	planned    plan

	splice
}

// New returns a Switch without sources.
func New(config Config, rule release.Rule) *Switch {
	f := &Switch{Config: config, rule: rule, seed: maphash.MakeSeed()}
	f.Hold = cmp.Or(f.Hold, DefaultHold)
	return f
}

func (f *Switch) actsOn(cause Cause) bool {
	return len(f.On) == 0 || slices.Contains(f.On, cause)
}

// Add takes on a source, which has the lowest priority.
func (f *Switch) Add(number int) {
	f.sources = append(f.sources, &source{number: number})
	f.active = cmp.Or(f.active, f.sources[0])
}

func (f *Switch) source(number int) *source {
	return f.sources[slices.IndexFunc(f.sources, func(s *source) bool { return s.number == number })]
}

// Remove changes to another source, if that one was active.
func (f *Switch) Remove(number int, now time.Time) {
	gone := f.source(number)
	f.sources = slices.DeleteFunc(f.sources, func(s *source) bool { return s == gone })
	if gone == f.forced {
		f.forced = nil
	}
	switch {
	case gone != f.active:
	case len(f.sources) == 0:
		f.active = nil
	default:
		f.change(cmp.Or(f.standby(func(s *source) bool { return f.works(s, now) }), f.sources[0]), Removed, now)
	}
}

// Prioritise puts the sources in a new order, the preferred one first.
func (f *Switch) Prioritise(numbers []int) {
	slices.SortFunc(f.sources, func(a, b *source) int { return slices.Index(numbers, a.number) - slices.Index(numbers, b.number) })
}

// standby returns the most preferred source that fits and is not active, or nil.
func (f *Switch) standby(fits func(*source) bool) *source {
	for _, s := range f.sources {
		if s != f.active && fits(s) {
			return s
		}
	}
	return nil
}

// patience is Config.After for a source.
func (f *Switch) patience(s *source) time.Duration {
	return cmp.Or(f.After, timeline.SilenceLimit(s.period()))
}

func (f *Switch) works(s *source, now time.Time) bool {
	return s.head != nil && now.Sub(s.LastNew) <= f.patience(s)
}

func (f *Switch) settled(now time.Time) bool {
	return f.switchedAt.IsZero() || now.Sub(f.switchedAt) >= f.Hold
}

// Offer takes the packets that an input has put in order, and its outlook after
// them. The active input is to come last, so that the others can fill its gaps.
func (f *Switch) Offer(number int, packets []delivery.Delivery, ahead Outlook, now time.Time) {
	s := f.source(number)
	ahead.LastNew = timeline.Latest(ahead.LastNew, s.LastNew)
	for _, d := range packets {
		s.givenUp += int64(d.LostBefore)
		ahead.LastNew = timeline.Latest(ahead.LastNew, d.Ready)
	}
	f.hear(s, ahead)
	s.noteGaps(now)
	for _, d := range packets {
		if s == f.active {
			f.followPlan(now)
		}
		f.take(s, d, now)
	}
}

// hear keeps the time for which sources have worked, and have outlasted the active one.
func (f *Switch) hear(s *source, ahead Outlook) {
	before := s.LastNew
	s.Outlook = ahead
	pause := s.LastNew.Sub(before)
	if pause == 0 {
		return
	}
	if pause > f.patience(s) {
		s.workingSince = s.LastNew
	}
	switch {
	case s == f.active:
		for _, other := range f.sources {
			other.outlasted = 0
		}
	case before.After(f.active.LastNew):
		// A pause of its own, or of this process, is not delivery.
		s.outlasted += min(pause, max(f.patience(s)/4, s.period()*3/2))
	}
}

func (f *Switch) take(s *source, d delivery.Delivery, now time.Time) {
	next := &frame{Delivery: d, Frame: delivery.FrameOf(d.Packet), from: s, at: d.Ready, digest: maphash.Bytes(f.seed, d.Bytes)}
	inspected, _ := mdi.Inspect(delivery.PayloadOf(d.Packet))
	next.phase, next.cycle = inspected.Phase, inspected.Cycle
	f.noteFitness(s, d)
	margin, stamped := f.rule.Margin(next.Frame, f.rule.Wall(d.Ready))
	if stamped && f.rule.Stamps {
		next.due = d.Ready.Add(margin)
	}
	if s.push(next, f.After) {
		f.forgetPairings(s)
	}
	if !next.stray {
		s.onTime = stamped && margin >= 0
		next.late = f.lags(next, now) && !s.onTime || stamped && !s.onTime && f.anotherIsOnTime(s, now)
		f.noteLateness(s, next)
	}
	switch {
	case s == f.active:
		f.passActive(next)
	case !next.stray && f.works(f.active, now):
		s.compare(f.active)
	}
}

// forgetPairings is for a source that has restarted.
func (f *Switch) forgetPairings(restarted *source) {
	for _, s := range f.sources {
		if s == restarted || restarted == f.active {
			s.pairing, s.alignment = unknown, Alignment{}
		}
	}
}

func (f *Switch) anotherIsOnTime(s *source, now time.Time) bool {
	return slices.ContainsFunc(f.sources, func(other *source) bool { return other != s && other.onTime && f.works(other, now) })
}

// lags reports whether another source had the same frame much earlier.
func (f *Switch) lags(next *frame, now time.Time) bool {
	return slices.ContainsFunc(f.sources, func(other *source) bool {
		if other == next.from || !f.works(other, now) {
			return false
		}
		same := other.find(next)
		return same != nil && next.Ready.Sub(same.Ready) > f.patience(next.from)
	})
}

func (f *Switch) noteLateness(s *source, next *frame) {
	if !next.late {
		s.lateSince = time.Time{}
		return
	}
	if !s.late() {
		s.lateSince = next.at
	}
	if f.actsOn(Lateness) {
		s.workingSince = next.at
	}
}

// Advance changes the source if there is cause, and fills what is due. Call it
// after offering, and at the deadline.
func (f *Switch) Advance(now time.Time) {
	if f.active == nil {
		return
	}
	switch to, cause := f.choice(now); {
	case f.forced == f.active:
	case f.forced != nil && f.works(f.forced, now):
		f.Plan(f.forced.number, Forced, now)
	case to == nil:
	case cause != Preferred:
		f.change(to, cause, now)
	case f.planned.to == nil || f.planned.cause == Preferred:
		f.Plan(to.number, cause, now)
	}
	f.followPlan(now)
	f.fillDue(now)
}

// choice returns the source to change to, or nil.
func (f *Switch) choice(now time.Time) (*source, Cause) {
	active, settled := f.active, f.settled(now)
	sound := func(s *source) bool { return f.works(s, now) && !s.late() && !s.unfit() }
	if survivor := f.standby(f.outlasts); survivor != nil && (f.actsOn(Silence) || f.last == nil) {
		whole := f.standby(func(s *source) bool { return sound(s) && !s.lastinglyLossy(now) })
		return cmp.Or(whole, f.standby(sound), survivor), Silence
	}
	// A spare with the same fault is no help, though it may not yet count as lasting there.
	if active.unfit() {
		if to := f.standby(func(s *source) bool { return sound(s) && s.judge.Clean() }); to != nil {
			return to, Unfit
		}
	}
	// Where late frames are dropped, lateness is silence on air, and knows no hold.
	if f.actsOn(Lateness) && (settled || f.rule.Stamps && f.rule.DropLate) && active.lastinglyLate() {
		if to := f.standby(sound); to != nil {
			return to, Lateness
		}
	}
	if f.actsOn(Loss) && active.lastinglyLossy(now) {
		if to := f.standby(func(s *source) bool { return sound(s) && f.losesLess(s, now) }); to != nil {
			return to, Loss
		}
	}
	return f.standby(func(s *source) bool { return (settled || f.cause == Preferred) && f.recovered(s, now) }), Preferred
}

// outlasts reports whether a source has gone on for long enough since the active
// one fell silent, and has a frame to add. A pause of both is no reason to change.
func (f *Switch) outlasts(s *source) bool {
	return s.outlasted >= max(f.patience(s), f.patience(f.active)) && len(f.resume(s)) > 0
}

// losesLess reports whether a source has lost at most half as much as the active
// one. Within the hold it must have lost nothing, or two bad ones would take turns.
func (f *Switch) losesLess(s *source, now time.Time) bool {
	since := f.active.gaps[0].at
	lost := s.lostSince(since)
	return now.Sub(s.workingSince) >= lasting && (lost == 0 || f.settled(now) && 2*lost <= f.active.lostSince(since))
}

// recovered reports whether a source is preferred, and has worked for the hold.
func (f *Switch) recovered(s *source, now time.Time) bool {
	stillLossy := f.actsOn(Loss) && s.lossy && now.Sub(s.lastGap) < f.Hold
	return slices.Index(f.sources, s) < slices.Index(f.sources, f.active) &&
		f.works(s, now) && s.LastNew.Sub(s.workingSince) >= f.Hold && !stillLossy && s.judge.Clean()
}

func (f *Switch) change(to *source, cause Cause, now time.Time) {
	if f.last != nil {
		f.switches++
	}
	news, from := f.resume(to), f.active
	from.pairing, from.alignment, from.matched = to.pairing, to.alignment, to.matched
	from.alignment.Offset = -to.alignment.Offset
	f.active, f.cause, f.switchedAt, to.lossy = to, cause, now, false
	f.planned = plan{}
	if cause == Preferred {
		to.gaps = nil // it has made up for them
	}
	for _, s := range f.sources {
		s.outlasted = 0
	}
	for _, next := range news {
		f.expire(next, now)
		f.pass(next)
	}
}

// Flush passes on what a source on standby has brought since the active one
// stopped, if it is known to be new.
func (f *Switch) Flush() {
	for _, s := range f.sources {
		if s == f.active || s.LastNew.Sub(f.active.LastNew) <= s.period()*3/2 {
			continue
		}
		news := f.resume(s)
		if len(news) > 0 && (f.last == nil || f.actsOn(Silence) && f.between(f.last, news[0]).by == byNumber) {
			f.change(s, Silence, s.LastNew)
		}
	}
}
