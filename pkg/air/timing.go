package air

import (
	"time"

	"github.com/dcp/dcp/pkg/mdi"
)

const (
	maxLead = time.Minute
	// stampTolerance covers the rounding of EDI's ticks to nanoseconds.
	stampTolerance = time.Microsecond
	// The pace is taken over paceSpan, between the earliest frames of two blocks of
	// paceBlock. A link that stalls and catches up does not move those.
	paceSpan, paceBlock = 10 * time.Second, 2 * time.Second
	paceTolerance       = 0.1
)

// A frame is what the rules of counter and time need, whatever the protocol.
type frame struct {
	// modulus is zero if the counter is missing.
	counter, modulus int64
	period           time.Duration
	stamp            mdi.Stamp
	arrival          time.Time
}

// sequence tells what the link lost from what the multiplexer left out.
type sequence struct {
	started bool
	seq     uint16
	// Since the last frame, lost packets were given up, and SEQ has jumped over skipped more.
	lost, skipped int64
	// newRun means that another sender or path has taken over since then.
	newRun bool

	counted bool
	last    frame
}

func (s *sequence) notePacket(p Packet) {
	s.lost += int64(p.LostBefore)
	s.newRun = s.newRun || p.NewRun
	if s.started && p.LostBefore == 0 && p.Seq != s.seq {
		s.skipped += int64(p.Seq - s.seq - 1)
	}
	s.started, s.seq = true, p.Seq
}

// advance returns how many frames f is after the last one, or 0 if nothing
// explains its counter.
func (s *sequence) advance(f frame) int64 {
	reaches := func(frames int64) bool { return frames > 0 && (s.last.counter+frames)%f.modulus == f.counter }
	if all := s.lost + s.skipped + 1; reaches(all) {
		return all
	}
	// Not every lost packet need have been a frame.
	if step := (f.counter - s.last.counter + f.modulus) % f.modulus; step > 0 && step <= s.lost+1 {
		return step
	}
	// In a long outage SEQ goes all the way round, and only the stamps tell.
	if s.lost+s.skipped > 0 && f.stamp.Absolute() && s.last.stamp.Absolute() {
		if frames := int64(f.stamp.Sub(s.last.stamp) / f.period); reaches(frames) {
			return frames
		}
	}
	return 0
}

// judgeTiming checks the counter, the stamp and the arrival. It reports whether
// the frame directly follows the last one.
func (j *Judge) judgeTiming(arrival time.Time) (consecutive bool) {
	r := j.reading
	f := frame{int64(r.Counter), int64(r.CounterModulus), r.Period, r.Stamp, arrival}
	s := &j.sequence
	var frames int64
	if s.counted && f.modulus != 0 {
		frames = s.advance(f)
		if frames == 0 {
			j.flagf(ruleCounter, "it goes from %d to %d", s.last.counter, f.counter)
		}
	}
	if frames == 0 {
		j.timing = timing{stamped: f.stamp.Valid} // the multiplexer may have been set up anew
	} else if s.newRun {
		j.timing = timing{stamped: j.timing.stamped} // its frames take another time to come
	}
	s.newRun = false
	if f.stamp.Valid != j.timing.stamped {
		j.flag(ruleStamped, "")
	}
	j.timing.stamped = j.timing.stamped || f.stamp.Valid
	if frames == 1 {
		j.judgeStampStep(s.last, f)
	}
	if !f.arrival.IsZero() {
		j.timing.elapsed += time.Duration(frames) * s.last.period
		j.judgeArrival(f)
	}
	s.counted, s.last, s.lost, s.skipped = f.modulus != 0, f, 0, 0
	return frames == 1
}

func (j *Judge) judgeStampStep(last, f frame) {
	if !last.stamp.Valid || !f.stamp.Valid {
		return
	}
	step := f.stamp.Sub(last.stamp)
	off := step - last.period
	if !last.stamp.Absolute() && !f.stamp.Absolute() {
		off -= off.Round(time.Second)
	}
	if off.Abs() > stampTolerance {
		j.flagf(ruleStampStep, "it moves by %s, not %s", step, last.period)
	}
}

// timing is what is kept of an unbroken run of frames.
type timing struct {
	stamped bool
	// elapsed is the air time of the run, lost frames included.
	elapsed time.Duration
	// earliest is the frame that came most ahead of its turn in the block that
	// began at blockStart, and past has that of each earlier block.
	blockStart time.Time
	earliest   point
	past       []point
	// pace is the rate of frames over the nominal one, if it is out of bounds.
	pace    float64
	offPace bool
}

type point struct {
	arrival time.Time
	elapsed time.Duration
}

func (j *Judge) judgeArrival(f frame) {
	if f.stamp.Absolute() {
		lead := f.stamp.Time().Sub(f.arrival)
		if lead < 0 {
			j.flagf(ruleLead, "%s after it", lead.Abs().Round(time.Millisecond))
		} else if lead > maxLead {
			j.flagf(ruleLead, "%s before it", lead.Round(time.Millisecond))
		}
	}
	t := &j.timing
	passed := f.arrival
	if j.due.After(passed) {
		passed = j.due
	}
	t.follow(point{passed, t.elapsed})
	if t.offPace {
		j.flagf(rulePace, "at %.0f%% of the frame rate", 100*t.pace)
	}
}

func (t *timing) follow(now point) {
	if t.blockStart.IsZero() || now.arrival.Before(t.blockStart.Add(-paceBlock)) {
		t.blockStart, t.earliest, t.past = now.arrival, now, nil // the first, or the clock was set back
	}
	if now.arrival.Sub(t.blockStart) < paceBlock {
		if now.arrival.Sub(t.earliest.arrival) < now.elapsed-t.earliest.elapsed {
			t.earliest = now
		}
		return
	}
	end := t.earliest
	for len(t.past) > 1 && end.arrival.Sub(t.past[1].arrival) >= paceSpan {
		t.past = t.past[1:]
	}
	if len(t.past) > 0 && end.arrival.Sub(t.past[0].arrival) >= paceSpan {
		t.pace = (end.elapsed - t.past[0].elapsed).Seconds() / end.arrival.Sub(t.past[0].arrival).Seconds()
		t.offPace = t.pace < 1-paceTolerance || t.pace > 1+paceTolerance
	}
	t.blockStart, t.earliest, t.past = now.arrival, now, append(t.past, end)
}
