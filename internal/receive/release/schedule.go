package release

import (
	"slices"
	"time"
)

// A schedule gives each packet its time.
type schedule struct {
	rule  Rule
	stats tally

	index int64 // of the last packet; lost ones count
	last  Arrival
	// lines has the timelines, the one heard last at the end. current is the stream's.
	lines   []*timeline
	current *timeline
}

// A placement is when a packet leaves.
type placement struct {
	index int64
	due   time.Time
	late  bool
	// line is nil for a packet without a timestamp that is placed in its slot.
	line *timeline
	slot slot
	// leads means that it is on the stream's timeline and on time, so that no packet
	// of another is to hold it up.
	leads   bool
	settles *verdict
}

// A slot is where a timeline's rhythm puts a packet whose own stamp is no use.
type slot struct {
	line *timeline
	due  time.Time
}

// A verdict is the time of an earlier packet that was in doubt.
type verdict struct {
	index int64
	due   time.Time
	late  bool
}

func (s *schedule) place(a Arrival) placement {
	s.index += int64(1 + a.Lost)
	p := s.byBestMeans(a)
	p.index, s.last = s.index, a
	p.leads = p.line != nil && p.line == s.current && !p.late && !p.line.stuck
	return p
}

func (s *schedule) byBestMeans(a Arrival) placement {
	if !s.rule.Stamps {
		return s.byDelay(a)
	}
	if margin, usable := s.rule.Margin(a.Frame, a.Wall); usable {
		return s.byStamp(a, a.Now.Add(margin))
	}
	if a.Frame.Time.IsZero() {
		s.stats.Absent++
	} else {
		s.stats.FarAhead++
	}
	if place, _ := s.slotOf(a); place.line != nil && (place.due.After(a.Ready) || s.rule.Delay == 0) {
		return placement{due: place.due, slot: place}
	}
	return s.byDelay(a)
}

// slotOf returns the zero slot if the stream has no rhythm. own tells a frame of
// the stream from a stray.
func (s *schedule) slotOf(a Arrival) (place slot, own bool) {
	line := s.current
	if line == nil || !line.stamped {
		return slot{}, false
	}
	steps, own := line.steps(a, s.index)
	due := line.due.Add(time.Duration(steps) * a.Frame.Period)
	if a.Ready.Sub(s.last.Ready) > longPause && !due.After(a.Ready) {
		return slot{}, false
	}
	return slot{line, due}, own
}

func (s *schedule) byStamp(a Arrival, due time.Time) placement {
	p := placement{due: due, late: due.Before(a.Ready), line: s.lineByStamp(a)}
	if place, own := s.slotOf(a); own && p.line != s.current {
		p.slot = place
	}
	if p.line == nil {
		if s.current != nil && s.current.stamped {
			s.stats.Jumps++
		}
		p.line = &timeline{stamped: true}
	}
	p.settles = p.line.provisional
	p.line.provisional = nil
	s.follow(a, p)
	s.count(a, p)
	// One wrong stamp is likelier than a jump, until the next bears it out.
	if p.line.packets == 1 && p.slot.line != nil && !p.slot.due.Before(a.Ready) {
		p.line.provisional = &verdict{s.index, p.due, p.late}
		p.due = p.slot.due
		p.late = false
	}
	return p
}

// lineByStamp returns the timeline that a packet follows most closely, or nil.
func (s *schedule) lineByStamp(a Arrival) (best *timeline) {
	miss := func(t *timeline) time.Duration { return (a.Frame.Time.Sub(t.last.Frame.Time) - a.Frame.Period).Abs() }
	for _, line := range s.lines {
		if line.stamped && line.leadsTo(a, s.index) && (best == nil || miss(line) <= miss(best)) {
			best = line
		}
	}
	return best
}

// lineByNumber returns the timeline that a packet follows most closely, or a new one.
func (s *schedule) lineByNumber(a Arrival) (best *timeline, fewest int64) {
	for _, line := range s.lines {
		steps, countsOn := line.steps(a, s.index)
		if !line.stamped && countsOn && !line.restartedBy(a, s.index) && (best == nil || steps <= fewest) {
			best, fewest = line, steps
		}
	}
	if best == nil {
		return &timeline{}, 1
	}
	return best, fewest
}

func (s *schedule) byDelay(a Arrival) placement {
	line, steps := s.lineByNumber(a)
	p := placement{due: a.Now, line: line}
	if s.rule.Delay > 0 {
		p = s.smoothed(a, line, steps)
	}
	s.follow(a, p)
	if !s.rule.Stamps {
		s.count(a, p)
	}
	return p
}

func (s *schedule) smoothed(a Arrival, line *timeline, steps int64) placement {
	delay, fit := s.rule.Delay, &line.smooth
	provisional, stalled := line.provisional, fit.behind != 0
	line.provisional = nil
	p := placement{due: fit.next(a, steps, delay).Add(delay), line: line}
	p.late = p.due.Before(a.Ready)
	switch {
	case stalled && provisional != nil && a.Began.Sub(line.last.Began) < time.Duration(fit.period*3/4):
		p.settles = provisional // the next came in under a period, so that one was late
		s.stats.Late++
	case stalled || fit.behind == 0:
	case a.Source != line.last.Source:
		// No rush will follow: this source is behind the last.
		*fit = smoother{}
		p.due = fit.next(a, steps, delay).Add(delay)
		p.late = false
	case s.rule.DropLate && fit.behind > time.Duration(fit.period):
		// Only the next packet can tell a stall of the link from a pause of the sender.
		line.provisional = &verdict{s.index, p.due, p.late}
		p.due = a.Began.Add(delay)
		p.late = false
	}
	return p
}

// follow adds a packet to its timeline, and decides which is the stream's.
func (s *schedule) follow(a Arrival, p placement) {
	line := p.line
	line.extend(a, s.index, p.due)
	s.lines = append(slices.DeleteFunc(s.lines, func(t *timeline) bool { return t == line }), line)
	if len(s.lines) > maxTimelines {
		oldest := slices.IndexFunc(s.lines, func(t *timeline) bool { return t != s.current })
		s.lines = slices.Delete(s.lines, oldest, oldest+1)
	}
	if line.keptTo() || s.current == nil && line.packets > 1 {
		s.current = line
		line.believed = true
	}
	if line != s.current || p.late {
		return
	}
	for _, other := range s.lines {
		if other != line && (line.stamped || !other.stamped) {
			other.inARow = 0
		}
	}
}

func (s *schedule) count(a Arrival, p placement) {
	margin := p.due.Sub(a.Ready)
	s.stats.noteTimed(margin)
	if s.current == nil || p.line == s.current {
		s.stats.noteMargin(margin, a.Now)
	}
}

// abandoned forgets and returns the timelines that were never believed, and that
// the stream has gone on without.
func (s *schedule) abandoned(p placement, a Arrival) (gone []*timeline) {
	if p.line != nil && p.line != s.current {
		return nil
	}
	s.lines = slices.DeleteFunc(s.lines, func(t *timeline) bool {
		over := !t.believed && a.Ready.Sub(t.last.Ready) > t.patience()
		if over {
			gone = append(gone, t)
		}
		return over
	})
	return gone
}
