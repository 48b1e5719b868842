package playout

import (
	"cmp"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/receive/delivery"
)

const (
	// cleanFrames in a row end a loss.
	cleanFrames = 12
	// forcedSilence is how long a forced input may be silent before another takes over.
	forcedSilence = 5 * time.Second
	// planCycles is for how many super frames a planned change waits for the start of one.
	planCycles = 3
)

// A selector is the choice between lines.
type selector struct {
	active *line
	// changed is when it became that.
	changed tick
	// planned is the line that a change waits to go to. passedOver frames have gone out meanwhile.
	planned    *line
	passedOver int
	// awaited is until when its next frame is expected, if the change waits only for that.
	awaited tick
	// overruled is the forced line if it was left for its silence.
	overruled *line
	// enforced is the forced line once the order has moved the switch to it, or it has had a frame on air.
	enforced *line
}

// isPinned reports whether nothing may stand in for the active line. An order to take one that
// has already failed keeps no working spare off the air.
func (b *Buffer) isPinned() bool {
	return b.Mode == Switch && b.active != nil && b.Forced != NoInput && b.active.input == b.Forced && (b.enforced == b.active || b.last.track == nil || b.alive(b.active.current))
}

// Active returns the number of the input that a switch takes, or NoInput.
func (b *Buffer) Active() int {
	if b.active == nil || b.Mode != Switch {
		return NoInput
	}
	return b.active.input
}

// Overruled reports whether another input is on air because the forced one fell silent.
func (b *Buffer) Overruled() bool {
	l := b.lineOf(b.Forced)
	return b.Mode == Switch && b.Forced != NoInput && l != nil && l != b.active && (l == b.overruled || b.now-l.current.heard >= forcedSilence)
}

func (b *Buffer) onAir() *track {
	if b.active == nil {
		return nil
	}
	return b.active.current
}

// usable reports whether a line's frames may go on air in place of another's.
func (b *Buffer) usable(l *line) bool {
	t := l.current
	// Where the active input has been removed, the next one starts the stream anew.
	isStream := t.head.pos-t.first.pos >= proofFrames-1 || t.paced >= 2 || b.active != nil && b.active.input == NoInput
	return (l.input == NoInput || !b.disables(l.input)) && isStream && (!t.rival || !b.anotherWorks(l))
}

// anotherWorks reports whether any line but l brings a feed.
func (b *Buffer) anotherWorks(l *line) bool {
	return slices.ContainsFunc(b.lines, func(other *line) bool {
		return other != l && other.input != NoInput && !b.disables(other.input) && b.alive(other.current) && !other.current.rival
	})
}

func (b *Buffer) works(l *line) bool { return l.input != NoInput && b.usable(l) && b.alive(l.current) }

// choose settles which line is active.
func (b *Buffer) choose() {
	if b.last.track == nil && b.Switches == 0 || b.active == nil {
		b.chooseFirst()
	}
	if b.active == nil || b.Mode != Switch || len(b.lines) == 1 {
		return
	}
	if to, cause := b.failover(); to != nil && b.decided() {
		b.change(to, cause)
		return
	}
	to, cause := b.wanted()
	if to != b.planned {
		b.planned, b.passedOver = to, 0
	}
	awaited := b.awaited
	b.awaited = -never
	if to != nil {
		b.plan(to, cause)
	}
	if awaited > b.leftAt && b.awaited > awaited && cause == Preferred {
		if b.awaited-awaited > newDelay || b.now >= awaited && b.awaited-awaited > jitter/2 {
			to.current.troubled = b.now // it falls ever further behind
		}
		b.awaited = awaited
	}
}

// chooseFirst is for as long as nothing has gone out. A preferred input has a moment to show up.
func (b *Buffer) chooseFirst() {
	var first *line
	for _, l := range b.lines {
		f := l.current.front()
		switch {
		case f == nil || b.disables(max(l.input, 0)) && b.Mode != Merge:
		case first == nil || l.input == b.Forced:
			first = l
		case b.Mode == ByCounter && b.between(first.current, &first.current.front().place, l.current, &f.place).places < 0:
			first = l
		}
	}
	if first == nil || first == b.active {
		return
	}
	f := first.current.front()
	isBest := first.input == b.Forced || b.Forced == NoInput && !slices.ContainsFunc(b.Priority[:first.priority], func(input int) bool { return !b.disables(input) })
	patience := f.Ready + b.silence(f.period)
	if f.timed && !f.late {
		patience = min(patience, b.due(f))
	}
	if b.Mode == Switch && !isBest && (b.active != nil && b.works(b.active) || !b.waited(patience)) {
		return
	}
	for b.active != nil && f != nil && f.timed && !f.late && b.due(f) < b.now {
		b.discard(first.current, delivery.Unneeded) // its time passed while it stood by
		f = first.current.front()
	}
	b.active, b.changed = first, b.now
	if b.Forced != NoInput && first.input != b.Forced {
		b.overruled = b.lineOf(b.Forced)
	}
}

func (b *Buffer) change(to *line, cause Cause) {
	if b.isPinned() {
		b.overruled = b.active
	} else if !b.Overruled() || to == b.overruled {
		b.overruled = nil
	}
	b.active.left, b.active.leftFor = b.now, cause
	if t := b.active.current; cause == Silence && len(t.gaps) > 0 {
		t.troubled = max(t.troubled, t.gaps[len(t.gaps)-1].Found)
	}
	b.active.alignment = Alignment{Known: to.alignment.Known, Aligned: to.alignment.Aligned, Offset: -to.alignment.Offset}
	b.active, b.changed, b.planned = to, b.now, nil
	if cause == Forced {
		b.enforced = to
	}
	b.Switches++
	b.SwitchCause = cause
}

// failover returns the line to leave the active one for, if that has a fault which the other
// has not. It is left at the fault and not ahead of it, so that its good frames go out.
func (b *Buffer) failover() (best *line, cause Cause) {
	a := b.active.current
	f, places := a.front(), int64(0)
	if f != nil {
		places = b.fromCursor(a, &f.place).places - int64(b.fillers)
	}
	unfit := b.On.Unfit && b.active.input != b.Forced && a.unfit()
	dead := b.On.Audio && b.active.input != b.Forced && a.deadAudio()
	// A delay follows a link that falls behind, so its frames are never late by that.
	lags := f != nil && f.lags && !b.Schedule.Stamps
	if places == 1 && !f.late && !lags && !unfit && !dead && !a.rival {
		return nil, ""
	}
	for _, l := range b.lines {
		if l == b.active || l.input == NoInput || !b.usable(l) {
			continue
		}
		why := b.faultBeside(l, places)
		if why == "" && unfit && b.alive(l.current) && l.current.judge != nil && l.current.judge.Clean() {
			why = Unfit
		}
		if why == "" && dead && b.alive(l.current) && l.current.judge != nil && l.current.judge.LiveAudio() {
			why = DeadAudio
		}
		if why != "" && (best == nil || b.isReadier(l, best)) {
			best, cause = l, why
		}
	}
	// Which of several has outlasted a silence first is chance.
	for _, l := range b.lines {
		if l == best || cause != Silence {
			break
		}
		if l != b.active && b.works(l) && (b.clean(l.current) || l.current == b.last.track) && l.current.heard > a.heard && !b.isReadier(best, l) {
			return l, cause
		}
	}
	return best, cause
}

// isReadier reports whether a line is the better one to change to: it loses nothing, or else is
// not behind the air.
func (b *Buffer) isReadier(l, other *line) bool {
	hasAir := func(l *line) bool { return l.current == b.last.track }
	isClean := func(l *line) bool { return b.clean(l.current) || hasAir(l) && l.priority < b.active.priority }
	hasFrame := func(l *line) bool { return l.current.front() != nil || hasAir(l) }
	return cmp.Or(compareBool(isClean(l), isClean(other)), compareBool(hasFrame(l), hasFrame(other))) > 0
}

// faultBeside returns the fault that the active line has and another has not. The active
// line's next frame lies so many places ahead, or 0 if it has none.
func (b *Buffer) faultBeside(l *line, places int64) Cause {
	a, t := b.active.current, l.current
	silence := b.silence(a.head.period)
	// Silence counts only while the other delivers. A burst spans no time, so a backlog never wins.
	outlasted := t.heard - max(b.active.heard(), t.resumed-t.head.period)
	switch {
	case b.active.input == NoInput && places == 0 || b.active.input != NoInput && b.disables(b.active.input):
		if b.alive(t) || t.queue.Len() > 0 {
			return Disabled
		}
		return ""
	case b.Schedule.Stamps && b.Schedule.DropLate && b.isLate(t):
		return "" // all its frames would be dropped
	case b.isPinned():
		if places == 0 && b.now-max(a.heard, min(a.copied(), a.heard+jitter)) >= forcedSilence && outlasted >= silence && b.waited(0) {
			return Silence
		}
		return ""
	case a.rival && !t.rival && b.alive(t):
		return Silence
	case b.On.Silence && (places == 0 || places > 1 && b.offerOf(l).ahead <= places) && outlasted >= silence && b.waited(0):
		return Silence
	case b.On.Silence && places > 1 && b.bridges(t, places):
		return Silence
	case !b.alive(t) || b.active.input == b.Forced:
		return ""
	case places == 0 && b.hasRunAhead(t):
		return Silence
	case b.On.Lateness && b.isLate(a) && b.now-t.lateUntil > time.Second && t.heard-t.resumed >= silence && b.isAtHand(l):
		return Lateness
	case b.On.Loss && places != 1 && b.isLossy(a, b.changed) && (b.offerOf(l).ahead <= cmp.Or(places, smallStep) || t.queue.Len() == 0):
		// Within the hold time of the last change, only a line that has lost nothing is better.
		ours, _, newest := b.losses(a, b.changed)
		theirs, _, _ := b.losses(t, -never)
		goesOn := places > 1 && b.now-a.front().Ready >= lossGrace || b.now-newest < max(time.Second, cleanFrames*a.head.period)
		if goesOn && (theirs == 0 || 2*theirs <= ours && b.now-b.changed >= b.hold()) {
			return Loss
		}
	}
	return ""
}

// hasRunAhead reports whether a spare has stood in so far that going back would leave a hole.
func (b *Buffer) hasRunAhead(t *track) bool {
	a := b.active.current
	standsIn := t == b.last.track && b.leftAt > b.changed && t.front() != nil
	flows := b.alive(a) && a.heard > b.thawed+readingTime && a.heard-a.resumed >= a.head.period/2
	return standsIn && flows && tick(-b.fromCursor(a, &a.head).places)*a.head.period > b.silence(a.head.period)
}

// isAtHand reports whether a change to a line would leave no long gap that the other could fill.
func (b *Buffer) isAtHand(l *line) bool {
	o := b.offerOf(l)
	return o.frame == nil || o.ahead <= smallStep || b.Schedule.DropLate || b.reached(o.due)
}

// bridges reports whether a track has the frames for a silence of the active line that is
// over already, as under timed release.
func (b *Buffer) bridges(t *track, places int64) bool {
	f := t.front()
	if f == nil || b.On.Lateness && b.isLate(t) || tick(places)*f.period <= b.silence(f.period) {
		return false
	}
	d := b.fromCursor(t, &f.place)
	within := t.search(f.pos + places - d.places + int64(b.fillers))
	isNeeded := !f.timed || b.reached(b.due(f)-f.period/2)
	return d.basis != unknown && d.places-int64(b.fillers) <= min(smallStep, places-1) && tick(within+1)*f.period > b.silence(f.period) && isNeeded
}
