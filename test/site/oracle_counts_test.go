package site

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/sim"
)

// A tally is the range in which a count has to lie.
type tally struct{ least, most int64 }

func (t *tally) add(least, most int64) {
	t.least += least
	t.most += most
}

func (o *oracle) final() sim.Sample { return o.Samples[len(o.Samples)-1] }

func (o *oracle) expect(name string, count uint64, truth tally) {
	if int64(count) < truth.least || int64(count) > truth.most {
		o.fail("count of "+name, o.final().At, "%s is %d, and the truth is from %d to %d", name, count, truth.least, truth.most)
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
	var unsent, tardy, offered, fillers int64
	for i := range o.fates {
		x := &o.fates[i]
		fillers += int64(len(x.fillers))
		if x.offered < sim.Never {
			offered++
		}
		if came(x) && x.left == sim.Never {
			unsent++
		}
		if came(x) && (x.sure >= x.lateFrom-tolerance || x.doubtful || x.newAddress || x.Index < proofFrames) {
			tardy++
		}
	}
	delivered := tally{int64(len(o.onAir)), int64(len(o.onAir))}
	if o.Ran.To < o.Ending {
		delivered.most += unsent // what a stop gives only to files
	}
	o.expect("Delivered", final.Delivered, delivered)
	o.expect("Fillers", final.Fillers, tally{fillers, fillers})
	o.expect("Dropped", final.Release.Dropped, tally{0, unsent + offered})
	// Fillers may stand where nothing was missing, as behind the last frame.
	missing.most += fillers
	if o.DropLate || o.Fill > 0 {
		// Lost may or may not hold the frames that were dropped, which leave no gap at an end of a run.
		o.expect("Lost and Dropped", final.Lost+final.Release.Dropped, tally{missing.least, int64(sim.Never)})
		o.expect("Lost", final.Lost, tally{0, missing.most + o.unsentAtEnds()})
	} else {
		o.expect("Lost", final.Lost, missing)
	}
	if o.Release && len(o.intrusions) == 0 {
		o.expect("Release.Late", final.Release.Late, tally{0, tardy + offered})
	}
	if len(o.intrusions) == 0 {
		o.expect("Restarts", final.Restarts, restarts)
	}
}

// tallyBreaks counts what lies between the frames that went out.
func (o *oracle) tallyBreaks() (missing, restarts tally) {
	for i, x := range o.onAir[min(1, len(o.onAir)):] {
		before := o.onAir[i]
		// Across a pause of a multiplexer, air time passes and no frame is missing. Either may count.
		places := int64((x.Air - before.Air).Abs() / o.Period)
		switch between := o.missingBetween(before, x); {
		case between >= 0:
			missing.add(between, max(between, places-1))
		case before.Source.Intruder != x.Source.Intruder:
			missing.add(0, o.SlotsIn(max(x.left-before.left, x.first-before.first)+time.Second)+proofFrames)
		case before.Source != x.Source:
			missing.add(0, places)
		default:
			across := o.tallyRestart(before, x)
			missing.add(across.least, across.most)
			if !o.countsAlike(before, x) && o.Mode == sim.Merging && !o.isUnproven(x) {
				restarts.least++
			}
		}
	}
	runs := map[*sim.Run]bool{}
	for _, x := range sim.Only(o.all, came) {
		runs[x.Run] = x.Number > 0
	}
	for _, restarted := range runs {
		if restarted {
			restarts.most++
		}
	}
	restarts.most += o.unseenBreaks()
	return missing, restarts
}

// justAhead is how far SEQ alone can jump and pass for a gap.
const justAhead = 3000

// tallyRestart counts the places that were missed between two runs. A receiver can measure them
// by the stamps or by the arrivals, and cannot tell lost frames from a slow restart.
func (o *oracle) tallyRestart(before, x *fate) tally {
	slack := 1 + o.SlotsIn(soundTransit)
	measures := []time.Duration{x.Air - before.Air, x.first - before.first, x.first - x.waited - before.first + before.waited}
	if o.Stamped && !x.Replay {
		measures = append(measures, x.Proper()-before.Proper())
	}
	places := tally{o.SlotsIn(slices.Min(measures)) - 1 - slack, o.SlotsIn(slices.Max(measures)) - 1 + slack}
	for _, e := range x.Source.Changes {
		if (sim.Span{From: before.Slot - o.Period, To: x.Slot + 1}).Meets(e.Span()) {
			places.least -= o.SlotsIn(e.Lasts)
		}
	}
	if o.System == sim.Opaque || x.Replay {
		places.least = 0
	}
	// A restart just ahead of the old numbers, with nothing else to show it, is a gap.
	if jump := int64(x.Seq - before.Seq); o.countsAlike(before, x) && jump <= justAhead {
		places.most = max(places.most, jump)
	}
	return tally{max(places.least, 0), max(places.most, 0)}
}

// unseenBreaks counts what may pass for a restart, although the frames on air show none.
func (o *oracle) unseenBreaks() (breaks int64) {
	for _, m := range o.Multiplexers {
		frames := sim.Only(o.framesOf(m), came)
		if m.Intruder && o.DropLate {
			breaks += 2 // it may have had the air in a silence, with none but late frames
		}
		for i, x := range frames[min(1, len(frames)):] {
			before := frames[i]
			if missing := x.Index - before.Index - 1; x.Run == before.Run && missing > 0 && x.Count-before.Count-1 != missing {
				o.excuse(pauseInOutage)
				breaks++
			}
		}
	}
	return breaks
}

// unsentAtEnds counts the frames before the first that went out of each run, and after the last.
func (o *oracle) unsentAtEnds() (frames int64) {
	sent, made := map[*sim.Run]sim.Span{}, map[*sim.Run]int64{}
	for _, x := range o.onAir {
		indices, seen := sent[x.Run]
		if !seen {
			indices.From = moment(x.Index)
		}
		indices.To = moment(x.Index + 1)
		sent[x.Run] = indices
	}
	for _, x := range o.all {
		made[x.Run] = x.Index + 1
	}
	for r, count := range made {
		frames += count - int64(sent[r].To-sent[r].From)
	}
	return frames
}

// checkNoneFalls looks at every unsigned field of the counts, so that it covers new ones too.
func (o *oracle) checkNoneFalls() {
	for i := 1; i < len(o.Samples); i++ {
		if name, was, is := fallen(reflect.ValueOf(&o.Samples[i-1].ReceiverStats).Elem(), reflect.ValueOf(&o.Samples[i].ReceiverStats).Elem()); was > is {
			o.fail("counter fell", o.Samples[i].At, "%s fell from %d to %d", strings.TrimPrefix(name, "."), was, is)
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
