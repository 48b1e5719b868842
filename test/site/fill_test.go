package site

import (
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/tag"
)

// TestFillers lives the days of the sweep with --fill, and with super frames in DRM.
func TestFillers(t *testing.T) {
	count, fillers, returns := seedsToRun(testenv.Size[uint64](25, 100)), 0, 0
	for seed := *firstSeed; seed < *firstSeed+count; seed++ {
		s := draw(seed)
		s.superFrames = true
		s.fill = oneOf(dice{rand.New(rand.NewPCG(seed, 1))}, 1, 3, 10)
		o := &oracle{record: live(t, s), excused: map[excuse]int{}}
		if o.err != nil {
			t.Fatalf("seed %d: %v", seed, o.err)
		}
		o.findFates()
		fillers += o.checkFillers()
		o.departures = only(o.departures, func(d departure) bool { return d.frame != nil })
		found := o.violations
		o.checkOrder() // for onAir; the sweep judges the order
		o.violations = found
		returns += o.checkReturns()
		if len(o.violations) > 0 {
			t.Errorf("seed %d:\n%s", seed, o.account("Fillers"))
		}
	}
	t.Logf("%d fillers and %d planned changes in %d days", fillers, returns, count)
	if fillers == 0 && count >= 25 {
		t.Error("no day had a filler")
	}
}

// A place is where a modulator puts a packet. Its stamp is never if it has none.
type place struct {
	counter int64
	phase   int64
	stamp   moment
	hasSDC  bool
}

func (s *scenario) placeOf(packet []byte) place {
	const leapSeconds, ticksPerMillisecond = 5, 16384
	value := func(name string) []byte { item, _ := tag.Find(must(af.Parse(packet)).Payload, name); return item.Value }
	sinceDawn := func(seconds, milliseconds uint64) moment {
		since2000 := time.Duration(seconds-leapSeconds)*time.Second + time.Duration(milliseconds)*ms
		return time.Date(2000, time.January, 1, 0, 0, 0, 0, time.UTC).Add(since2000).Sub(dawn)
	}
	p := place{stamp: never, hasSDC: len(value("sdc_")) > 0}
	if deti := value("deti"); deti != nil {
		p.counter, p.phase = 250*int64(deti[0]&0x1F)+int64(deti[1]), int64(deti[3]>>3&7)
		if len(deti) > 6 {
			bits := binary.BigEndian.Uint64(deti[6:])
			p.stamp = sinceDawn(bits>>24&(1<<32-1), bits&(1<<24-1)/ticksPerMillisecond)
		}
		return p
	}
	p.counter = int64(binary.BigEndian.Uint32(value("dlfc")))
	for p.phase < s.cycle && !slices.Equal(value("fac_")[:3], s.fac(p.phase)[:3]) {
		p.phase++
	}
	if tist := value("tist"); tist != nil {
		bits := binary.BigEndian.Uint64(tist)
		p.stamp = sinceDawn(bits>>10&(1<<40-1), bits&(1<<10-1))
	}
	return p
}

// checkFillers returns how many there were.
func (o *oracle) checkFillers() (fillers int) {
	var row []departure // since the last real frame
	var last departure
	for i, d := range o.departures {
		if d.frame == nil {
			row = append(row, d)
			fillers++
			if last.frame == nil || len(row) > o.fill {
				o.fail("needless filler", d.at, "it is number %d behind %v", len(row), last.frame)
				return fillers
			}
			o.checkFollows(o.departures[i-1], d)
			continue
		}
		if last.frame != nil {
			o.checkGap(last, row, d)
		}
		last, row = d, nil
	}
	if counted := o.samples[len(o.samples)-1].Fillers; counted != uint64(fillers) {
		o.fail("count of Fillers", o.ending, "%d went out, and %d were counted", fillers, counted)
	}
	return fillers
}

func (o *oracle) checkFollows(before, filler departure) {
	want := o.placeOf(before.bytes)
	want.counter = (want.counter + 1) % o.counterModulus
	want.phase = (want.phase + 1) % o.cycle
	want.hasSDC = o.system != dab && want.phase == 0
	if want.stamp != never {
		want.stamp += o.period
	}
	got, step := o.placeOf(filler.bytes), must(af.Parse(filler.bytes)).Seq-must(af.Parse(before.bytes)).Seq
	if got != want || step != 1 {
		o.fail("wrong filler", filler.at, "it is %+v, %d on in SEQ, and should be %+v", got, step, want)
	}
}

// checkGap judges the fillers between two real frames.
func (o *oracle) checkGap(before departure, fillers []departure, next departure) {
	a, b := before.frame, next.frame
	for _, filler := range fillers {
		filled, sent := o.placeOf(filler.bytes), o.placeOf(next.bytes)
		if filled.counter == sent.counter && (filled.stamp-sent.stamp).Abs() < o.period {
			o.fail("place filled twice", next.at, "%v went out after its filler", b)
		}
	}
	missing := int(b.index - a.index - 1)
	regular := a.run == b.run && !a.stray && !b.stray && !a.wild && !b.wild && a.lead == b.lead && !a.replay
	if !regular || missing < 1 || missing > o.fill || len(o.steps) > 0 {
		return
	}
	// The site has to have seen an SDC, and under --late drop to have been in time.
	dueOf := func(n int) moment { return a.stamp + o.offset + time.Duration(n)*o.period }
	inTime := o.fateOf(a).sure < dueOf(0) && o.fateOf(b).sure < dueOf(1)
	hadSDC := o.system == dab || slices.ContainsFunc(o.departures, func(d departure) bool { return d.at <= before.at && o.placeOf(d.bytes).hasSDC })
	if !hadSDC || o.release && o.dropLate && !inTime {
		return
	}
	if len(fillers) != missing {
		o.fail("gap not filled", next.at, "%d fillers went out between %v and %v", len(fillers), a, b)
	}
	for i, filler := range fillers {
		if o.release && inTime && (filler.at-dueOf(i+1)).Abs() > tolerance {
			o.fail("filler not on time", filler.at, "number %d behind %v was due at %s", i+1, a, clock(dueOf(i+1)))
		}
	}
}

// checkReturns asks that a change from a sound spare back to the main opens a super
// frame, or DAB's cycle of phases. It returns how many there were.
func (o *oracle) checkReturns() (returns int) {
	if o.mode != switching || o.system != dab && !o.superFrames {
		return 0
	}
	for i, x := range o.onAir[min(1, len(o.onAir)):] {
		before := o.onAir[i]
		around := span{min(before.slot, x.slot) - o.lossWindow(), min(max(before.slot, x.slot)+o.proofTime(), o.ending)}
		if x.source != o.main() || before.source == x.source || before.source.intruder || !o.sound(before.source, around) {
			continue
		}
		// The main's frame may only fill a gap that a late one has left, or be its last.
		if !o.sound(x.source, span{x.slot - o.holdTime(), around.to}) || !o.sound(before.source, span{before.slot - o.holdTime(), around.to}) {
			continue
		}
		returns++
		if x.count%o.cycle != 0 {
			o.fail("change inside a super frame", x.left, "%v, number %d of %d, followed %v", x.frame, x.count%o.cycle, o.cycle, before.frame)
		}
	}
	return returns
}
