package engine

import (
	"cmp"
	"hash/maphash"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/release"
)

const (
	// DefaultHold is the default for Switch.Hold.
	DefaultHold = 10 * time.Second
	// minSilence is the default for Switch.After, unless frames are long.
	minSilence = 250 * time.Millisecond
	// lastingLateness is how long every frame must be late before the switch acts.
	lastingLateness = time.Second
)

// A Switch takes one input at a time. Zero fields get their defaults.
type Switch struct {
	// After is how long the active input may be silent, or how far it may lag,
	// while another one delivers. The default is 250 ms, or 2½ frames if that is more.
	After time.Duration
	// Hold is how long a preferred input must work before it is taken again. It is
	// also the least time between two changes, unless the active input falls silent.
	Hold time.Duration
}

// A SwitchCause is the reason for a change of input.
type SwitchCause string

// The causes read as the end of a sentence.
const (
	Silence   SwitchCause = "the other has fallen silent"
	Lateness  SwitchCause = "the other is late"
	Preferred SwitchCause = "it is preferred and works again"
	Removed   SwitchCause = "the other has been removed"
)

// A source is one multiplexer.
type source struct {
	*input
	backlog
	// workingSince is the start of its present spell without silence or lateness,
	// and lateSince that of its lateness, if it is late.
	workingSince, lateSince time.Time
	onTime                  bool // its last frame came before its timestamp
}

// A failover passes on the packets of one source at a time.
type failover struct {
	Switch
	rule    release.Rule
	seed    maphash.Seed
	sources []*source // in order of preference
	active  *source

	switches   uint64
	cause      SwitchCause
	switchedAt time.Time

	last frame // the last that was passed on
	// catchingUp is set until the active source has got past the last frame. It
	// tells how far a frame lies past that.
	catchingUp func(frame) int64
	out        []Delivery
}

func newFailover(config Config) *failover {
	f := &failover{Switch: *config.Switch, rule: config.Release, seed: maphash.MakeSeed()}
	f.Hold = cmp.Or(f.Hold, DefaultHold)
	return f
}

func (f *failover) add(in *input) {
	f.sources = append(f.sources, &source{input: in})
	f.active = cmp.Or(f.active, f.sources[0])
}

func (f *failover) source(in *input) *source {
	return f.sources[slices.IndexFunc(f.sources, func(s *source) bool { return s.input == in })]
}

func (f *failover) remove(in *input) {
	gone := f.source(in)
	f.sources = slices.DeleteFunc(f.sources, func(s *source) bool { return s == gone })
	switch {
	case gone != f.active:
	case len(f.sources) == 0:
		f.active = nil
	default:
		working := slices.IndexFunc(f.sources, func(s *source) bool { return f.works(s, in.merger.now) })
		f.change(f.sources[max(working, 0)], Removed, in.merger.now)
	}
}

func (f *failover) prioritise(numbers []int) {
	slices.SortFunc(f.sources, func(a, b *source) int { return slices.Index(numbers, a.number) - slices.Index(numbers, b.number) })
}

// patience is Switch.After for a source.
func (f *failover) patience(s *source) time.Duration {
	return cmp.Or(f.After, max(minSilence, s.period()*5/2))
}

func (f *failover) works(s *source, now time.Time) bool {
	return len(s.frames) > 0 && now.Sub(s.newest().at) <= f.patience(s)
}

// offer takes a packet that is in order among those of its input.
func (f *failover) offer(in *input, d Delivery, now time.Time) {
	s := f.source(in)
	next := frame{Delivery: d, Frame: frameOf(d.Packet), at: now, digest: maphash.Bytes(f.seed, d.Bytes)}
	// A gap that was waited for is no silence.
	if len(s.frames) == 0 || now.Sub(s.newest().at) > f.patience(s)+in.merger.wait {
		s.workingSince = now
	}
	if !f.isLate(s, next) {
		s.lateSince = time.Time{}
	} else if s.workingSince = now; s.lateSince.IsZero() {
		s.lateSince = now
	}
	s.push(next, f.After)
	if s == f.active {
		f.pass(s.newest())
	} else {
		f.consider(s, now)
	}
}

// isLate reports whether a frame has missed its time, or has lagged, where
// another source's has not.
func (f *failover) isLate(s *source, next frame) bool {
	margin, stamped := f.rule.Margin(next.Frame, f.rule.Wall(next.at))
	s.onTime = stamped && margin >= 0
	return slices.ContainsFunc(f.sources, func(other *source) bool {
		if other == s || !f.works(other, next.at) {
			return false
		}
		if stamped && (s.onTime || other.onTime) {
			return !s.onTime
		}
		same := other.find(next)
		return same != nil && next.at.Sub(same.at) > f.patience(s)
	})
}

// consider is called when a source on standby has brought a packet.
func (f *failover) consider(s *source, now time.Time) {
	active, settled := f.active, f.switchedAt.IsZero() || now.Sub(f.switchedAt) >= f.Hold
	switch {
	case f.outlasts(s):
		best := slices.IndexFunc(f.sources, func(other *source) bool { return other != active && f.works(other, now) })
		f.change(f.sources[best], Silence, now)
	case !settled || !s.lateSince.IsZero():
	case !active.lateSince.IsZero() && now.Sub(active.lateSince) >= lastingLateness:
		f.change(s, Lateness, now)
	case slices.Index(f.sources, s) < slices.Index(f.sources, active) && now.Sub(s.workingSince) >= f.Hold:
		f.change(s, Preferred, now)
	}
}

// outlasts reports whether a source has gone on for long enough since the active
// one fell silent. A pause of both is no reason to change.
func (f *failover) outlasts(s *source) bool {
	since := s.since(f.active.lastNew)
	if len(since) == 0 || s.newest().at.Sub(since[0].at) < max(f.patience(s), f.patience(f.active)) {
		return false
	}
	news, _ := f.resume(s)
	return len(news) > 0
}

func (f *failover) change(to *source, cause SwitchCause, now time.Time) {
	news, ahead := f.resume(to)
	if !f.last.at.IsZero() {
		f.switches++
	}
	f.active, f.cause, f.switchedAt, f.catchingUp = to, cause, now, ahead
	for i := range news {
		f.pass(&news[i])
	}
}

// pass lets a frame of the active source out, unless another source's has been.
func (f *failover) pass(next *frame) {
	d := next.Delivery
	next.Bytes = nil // they are the caller's now
	if f.catchingUp != nil {
		switch ahead := f.catchingUp(*next); {
		case ahead > 0 && ahead <= next.maxSkew():
			d.LostBefore = int(ahead - 1)
		case ahead <= 0 && ahead >= -next.maxSkew():
			return
		}
	}
	f.last, f.catchingUp, f.out = *next, nil, append(f.out, d)
}

// flush passes on what only a source on standby has brought, if it is known to be new.
func (f *failover) flush() {
	for _, s := range f.sources {
		if news, ahead := f.resume(s); s != f.active && len(news) > 0 && (ahead != nil || f.last.at.IsZero()) {
			f.change(s, Silence, s.newest().at)
		}
	}
}
