package site

import (
	"fmt"
	"reflect"
	"strings"
)

// A tally is the range in which a count has to lie.
type tally struct{ least, most int64 }

func (t *tally) add(least, most int64) {
	t.least += least
	t.most += most
}

func (o *oracle) final() sample { return o.samples[len(o.samples)-1] }

func (o *oracle) expect(name string, count uint64, truth tally) {
	if int64(count) < truth.least || int64(count) > truth.most {
		o.fail("count of "+name, o.final().at, "%s is %d, and the truth is from %d to %d", name, count, truth.least, truth.most)
	}
}

// checkCounts holds the site to promise 12.
func (o *oracle) checkCounts() {
	o.checkNoneFalls()
	if len(o.violations) > 0 {
		return // the counts of a stream that is wrong tell nothing more
	}
	final := o.final()
	missing, restarts := o.tallyBreaks()
	var unsent, late, strays int64
	for i := range o.fates {
		x := &o.fates[i]
		due, _ := o.due(x)
		if x.injected < never {
			strays++
		}
		if came(x) && x.left == never {
			unsent++
		}
		if came(x) && (x.sure >= due-tolerance || x.wild || x.fresh || x.newAddress || x.index < proofFrames) {
			late++
		}
	}
	o.expect("Delivered", final.Delivered, tally{int64(len(o.departures)), int64(len(o.departures))})
	o.expect("Dropped", final.Release.Dropped, tally{0, unsent + strays})
	if o.dropLate {
		// Frames that are dropped at an end of a run, and strays, leave no gap.
		o.expect("Lost and Dropped", final.Lost+final.Release.Dropped, tally{missing.least, missing.most + o.unsentAtEnds() + strays})
	} else {
		o.expect("Lost", final.Lost, missing)
	}
	if o.release && len(o.intrusions) == 0 {
		o.expect("Release.Late", final.Release.Late, tally{0, late + strays})
	}
	if len(o.intrusions) == 0 {
		o.expect("Restarts", final.Restarts, restarts)
	}
}

// tallyBreaks counts what lies between the frames that went out.
func (o *oracle) tallyBreaks() (missing, restarts tally) {
	for i, x := range o.onAir[min(1, len(o.onAir)):] {
		before := o.onAir[i]
		slots := int64((x.air - before.air).Abs() / o.period)
		switch between := o.missingBetween(before, x); {
		case between >= 0:
			missing.add(max(between-o.replayedBetween(before, x), 0), between)
		case before.source != x.source && !before.source.intruder && !x.source.intruder:
			// Across a pause of a multiplexer, air time passes and no frame is missing.
			missing.add(0, slots)
		default:
			jump := o.mayPassForLoss(before, x, slots)
			missing.add(0, jump)
			if jump == 0 && o.mode == merging && !o.isUnproven(x) {
				restarts.least++
			}
		}
	}
	runs := map[*run]bool{}
	for _, x := range only(o.all, came) {
		runs[x.run] = x.number > 0
	}
	for _, restarted := range runs {
		if restarted {
			restarts.most++
		}
	}
	restarts.most += o.unseenBreaks()
	for _, in := range o.injections {
		if o.passesForRestart(in) {
			o.excuse(straysInSilence)
			restarts.most += 2
			missing = tally{0, missing.most + int64(max(in.ahead, 0)) + o.counterModulus/2%(1<<16)}
		}
	}
	return missing, restarts
}

// replayedBetween counts the frames of a gap that went out after all, from a replay.
func (o *oracle) replayedBetween(before, x *fate) int64 {
	if len(o.injections) == 0 {
		return 0
	}
	return int64(len(only(o.all, func(y *fate) bool {
		return !y.stray && y.injected <= y.left && y.left < never && y.air > before.air && y.air < x.air
	})))
}

// unseenBreaks counts what may pass for a restart, although the frames on air show none.
func (o *oracle) unseenBreaks() (breaks int64) {
	for _, m := range o.multiplexers {
		frames := only(o.framesOf(m), came)
		if m.intruder && o.dropLate {
			breaks += 2 // it may have had the air in a silence, with none but late frames
		}
		for i, x := range frames[min(1, len(frames)):] {
			before := frames[i]
			if missing := x.index - before.index - 1; x.run == before.run && missing > 0 && x.count-before.count-1 != missing {
				o.excuse(pauseInOutage)
				breaks++
			}
		}
	}
	return breaks
}

// passesForRestart reports whether strays came in a row, and their path's source was
// then silent for so long that they had the air.
func (o *oracle) passesForRestart(in injection) bool {
	if in.count < 2 || in.age > 0 {
		return false
	}
	before, next := o.heardAround(in.path.source, in.at)
	// From the sender's own address they are a restart as soon as its next frame is overdue.
	if next-before >= o.switchAfter() || !in.foreign && next-before > o.period*3/2 {
		return true
	}
	// What was sent before them may come after them by a slower path, and is no news.
	before, next = o.heardAround(in.path.source, in.at+soundTransit/2)
	return next-before >= o.switchAfter()
}

// mayPassForLoss returns the jump at a restart if it cannot be told from a gap: it is
// just ahead of the old count, or the silence explains it. Else it returns 0.
func (o *oracle) mayPassForLoss(before, x *fate, slots int64) int64 {
	const justAhead = 3000
	modulus, jump := int64(1<<16), int64(x.seq-before.seq)
	if o.mode == byCounter {
		modulus = o.counterModulus
		jump = ((x.count-before.count)%modulus + modulus) % modulus
	}
	if wrapped := jump + max(slots-jump+modulus/2, 0)/modulus*modulus; max(wrapped-slots, slots-wrapped) <= slots/5 {
		return max(wrapped, slots)
	}
	if jump <= justAhead {
		return max(jump, slots, 1)
	}
	if slots > proofFrames && o.lostAtEnds(before, x) {
		return slots
	}
	return 0
}

// lostAtEnds reports whether frames that did not go out lie between two runs. The
// receiver may have seen enough of them to count them.
func (o *oracle) lostAtEnds(before, x *fate) bool {
	return len(only(o.all, func(y *fate) bool { return y.air > before.air && y.air < x.air && y.first < never })) > 0
}

// unsentAtEnds counts the frames before the first that went out of each run, and after the last.
func (o *oracle) unsentAtEnds() (frames int64) {
	sent, made := map[*run]span{}, map[*run]int64{}
	for _, x := range o.onAir {
		indices, seen := sent[x.run]
		if !seen {
			indices.from = moment(x.index)
		}
		indices.to = moment(x.index + 1)
		sent[x.run] = indices
	}
	for _, x := range o.all {
		made[x.run] = x.index + 1
	}
	for r, count := range made {
		frames += count - int64(sent[r].to-sent[r].from)
	}
	return frames
}

// checkNoneFalls looks at every unsigned field of the counts, so that it covers new ones too.
func (o *oracle) checkNoneFalls() {
	for i := 1; i < len(o.samples); i++ {
		if name, was, is := fallen(reflect.ValueOf(&o.samples[i-1].ReceiverStats).Elem(), reflect.ValueOf(&o.samples[i].ReceiverStats).Elem()); was > is {
			o.fail("counter fell", o.samples[i].at, "%s fell from %d to %d", strings.TrimPrefix(name, "."), was, is)
		}
	}
}

// gauges are the unsigned fields that are no counters.
var gauges = map[string]bool{"Waiting": true, "Pending": true, "Bytes": true}

func fallen(before, now reflect.Value) (name string, was, is uint64) {
	switch before.Kind() {
	case reflect.Uint64:
		return "", before.Uint(), now.Uint()
	case reflect.Struct:
		for i := range before.NumField() {
			name, was, is = fallen(before.Field(i), now.Field(i))
			if was > is {
				if field := before.Type().Field(i); field.IsExported() && !gauges[field.Name] {
					return "." + field.Name + name, was, is
				}
			}
		}
	case reflect.Slice, reflect.Array:
		for i := range min(before.Len(), now.Len()) {
			name, was, is = fallen(before.Index(i), now.Index(i))
			if was > is {
				return fmt.Sprintf("[%d]%s", i, name), was, is
			}
		}
	default:
	}
	return "", 0, 0
}
