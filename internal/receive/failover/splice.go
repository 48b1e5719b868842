package failover

import (
	"time"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/timeline"
)

// A splice is the stream that a failover makes of its sources' frames.
type splice struct {
	// last is the last frame that was passed on and was no stray, or nil.
	last *frame
	// strays are the latest that have been passed on since.
	strays []*frame
	// withheld means that frames of the active source have been kept back since.
	withheld bool
	// filled counts the frames that came from a source on standby.
	filled uint64
	// fillAt is when the next of those is due, or zero.
	fillAt time.Time
	out    []delivery.Delivery
}

// passActive keeps back a frame that timed release would only drop, so that
// another source's can take its place.
func (f *Switch) passActive(next *frame) {
	doomed := next.late && f.rule.DropLate && !next.due.IsZero() && next.due.Before(next.Ready)
	if doomed && f.last != nil && f.actsOn(Lateness) {
		f.withheld = true
		return
	}
	f.pass(next)
}

// expire makes a frame late that was on time, but whose source was not taken until
// long after it was due.
func (f *Switch) expire(next *frame, now time.Time) {
	if !next.due.IsZero() && now.Sub(next.due) > 2*f.patience(next.from) {
		next.Ready = now
	}
}

// pass lets a frame of the active source out, unless another source's has been.
func (f *Switch) pass(next *frame) {
	if next.stray {
		f.passStray(next)
		return
	}
	lost, isNew := f.lostBefore(next)
	for isNew && lost > 0 && f.last != nil && len(f.strays) == 0 {
		filler := f.filler()
		if filler == nil || f.between(filler, next).frames <= 0 {
			break
		}
		f.fill(filler)
		lost, isNew = f.lostBefore(next)
	}
	if isNew {
		f.emit(next, lost)
	}
}

// passStray lets a frame out without moving the stream to it. The gap in front of it
// is counted only if it turns out to open a run.
func (f *Switch) passStray(next *frame) {
	if f.last != nil && f.last.from != next.from {
		if d := f.between(f.last, next); d.by != byArrival && d.frames <= 0 {
			return
		}
	}
	d := next.Delivery
	d.LostBefore, next.Bytes = 0, nil
	f.out = append(f.out, d)
	f.strays = append(f.strays[max(len(f.strays)-newRunAfter+1, 0):], next)
}

// lostBefore returns how many frames are missing between the last one and another,
// and whether that lies past it at all.
func (f *Switch) lostBefore(next *frame) (lost int, isNew bool) {
	last := f.last
	for _, opening := range f.strays {
		if !opening.stray {
			lost, last = lost+f.missingBetween(last, opening), opening
		}
	}
	missing := f.missingBetween(last, next)
	return max(lost, 0) + missing, missing >= 0
}

// missingBetween is negative if the next frame does not lie past the last.
func (f *Switch) missingBetween(last, next *frame) int {
	if last == nil || last.from == next.from && !f.withheld {
		return next.LostBefore
	}
	if d := f.between(last, next); d.by != byArrival {
		return int(d.frames - 1)
	}
	period := next.from.period()
	if period == 0 {
		return 0
	}
	// Jitter must not pass for loss, so this rounds down.
	return max(int((next.at.Sub(last.at)+period/4)/period)-1, 0)
}

func (f *Switch) emit(next *frame, lost int) {
	next.LostBefore = lost
	f.out = append(f.out, next.Delivery)
	next.Bytes = nil // they are the caller's now
	f.last, f.strays, f.withheld = next, nil, false
}

// mayBorrow reports whether aligned sources on standby fill the active one's gaps.
// Where no release time says that a frame is needed, a lone gap is left.
func (f *Switch) mayBorrow() bool {
	return f.actsOn(Loss) && (f.rule.Timed() || len(f.active.gaps) > 1)
}

// filler returns the frame that follows the last one most closely, among those of
// aligned sources and those that were withheld, or nil.
func (f *Switch) filler() (best *frame) {
	var least int64
	for _, s := range f.sources {
		if s != f.last.from && s != f.active && !f.mayBorrow() || s == f.active && !f.withheld {
			continue
		}
		news := f.resume(s)
		if len(news) == 0 {
			continue
		}
		d := f.between(f.last, news[0])
		fits := d.aligned || d.by == byNumber && s == f.active
		if fits && (best == nil || d.frames < least || d.frames == least && best.late && !news[0].late) {
			best, least = news[0], d.frames
		}
	}
	return best
}

func (f *Switch) fill(next *frame) {
	steps := f.between(f.last, next).frames
	if next.from != f.active {
		f.filled++
		// It takes the place of the active source's frame in the rhythm of arrivals too.
		next.Time = f.last.Time.Add(time.Duration(steps) * f.active.period())
	}
	f.emit(next, int(steps-1))
	f.withheld = true // the active source's next frame has to be measured
}

// fillDue passes on the frames that timed release wants now, and that only a source
// on standby has brought in time.
func (f *Switch) fillDue(now time.Time) {
	f.fillAt = time.Time{}
	if f.last == nil || !f.rule.Timed() || !f.mayBorrow() {
		return
	}
	// Without a gap, the active source may only be late, until it has proved silent.
	needsSilence := f.active.Missing == 0 && !f.actsOn(Lateness)
	if needsSilence && !f.actsOn(Silence) {
		return
	}
	for {
		next, due := f.nextDue()
		if next == nil {
			return
		}
		if needsSilence {
			due = timeline.Latest(due, f.active.LastNew.Add(f.patience(f.active)))
		}
		if due.After(now) {
			f.fillAt = due
			return
		}
		f.expire(next, now)
		f.fill(next)
	}
}

// withholdsLate reports whether the active source is as good as silent, because its
// frames would be dropped as late.
func (f *Switch) withholdsLate() bool { return f.withheld && f.rule.DropLate && f.active.late() }

// nextDue returns the first frame that can stand in on time, and that time.
func (f *Switch) nextDue() (first *frame, firstDue time.Time) {
	for _, s := range f.sources {
		if s == f.active {
			continue
		}
		for _, next := range f.resume(s) {
			d := f.between(f.last, next)
			if !d.aligned && d.by != byAirTime {
				break
			}
			due := next.due
			if due.IsZero() && f.rule.Delay > 0 {
				due = f.last.Time.Add(time.Duration(d.frames)*s.period() + f.rule.GapDelay())
			}
			if due.Before(next.Ready) {
				continue
			}
			// An unaligned source is ahead in air time, and only stands in for a silence.
			wasSilent := time.Duration(f.active.Missing)*f.active.period() >= f.patience(f.active)
			if !d.aligned && !wasSilent && !f.withholdsLate() {
				due = timeline.Latest(due, f.active.LastNew.Add(f.patience(f.active)))
			}
			if first == nil || due.Before(firstDue) {
				first, firstDue = next, due
			}
			break
		}
	}
	return first, firstDue
}
