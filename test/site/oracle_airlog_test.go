package site

import (
	"time"

	"github.com/dcp/dcp/internal/monitor/airlog"
	"github.com/dcp/dcp/internal/relay/app"
	"github.com/dcp/dcp/internal/sim"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/transport"
)

// longSilence is one whose every place counts as missed, whatever follows it.
const longSilence = 5 * time.Second

// keepAirLog has the job's packets entered as dcp-recv does, until the job has ended. Instead of
// a timer, the next packet takes the entries that were due.
func (n *station) keepAirLog(job app.Embedded) (end func()) {
	const takeEvery = 4 * time.Second
	var ledger airlog.Ledger
	r, taken := n.Record, time.Now()
	take := func(until time.Time) {
		for until.Sub(taken) > takeEvery {
			taken = taken.Add(takeEvery)
			r.AirLog = append(r.AirLog, ledger.Take(taken)...)
		}
	}
	ledger.Begin(taken, n.Mode == sim.Switching)
	job.OnAir(func(p dcp.Packet) {
		take(time.Now())
		ledger.Add(time.Now(), &p)
	})
	return func() { r.AirLog = append(r.AirLog, ledger.Take(time.Now())...) }
}

// checkAirLog walks the log beside the frames that went out. Each must be in it, with an input that
// brought it, and so must what stood between it and the one before.
func (o *oracle) checkAirLog() {
	if len(o.violations) > 0 {
		return
	}
	bits, brought := o.inputsThatBrought()
	rest := o.onAir
	var before *fate
	var gap airlog.Counts
	for _, e := range o.AirLog {
		s := e.Span
		if s == nil {
			continue
		}
		gap.Fillers += s.Fillers + s.Standby
		gap.Missed += s.Missed
		if s.Frames > int64(len(rest)) || s.Frames > 0 && s.Cause != "" {
			o.fail("air log", o.Exited, "it has %+v, with %d frames left that went out", *s, len(rest))
			return
		}
		o.checkLoggedInputs(s, rest[:s.Frames], bits, brought)
		for _, x := range rest[:s.Frames] {
			if before != nil {
				o.checkLoggedGap(before, x, gap)
			}
			before, gap = x, airlog.Counts{}
		}
		rest = rest[s.Frames:]
	}
	if len(rest) > 0 {
		o.fail("air log", rest[0].left, "it lacks %v", rest[0].Frame)
	}
	if before != nil && gap.Fillers != int64(len(before.fillers)) {
		o.fail("air log", before.left, "it has %d fillers behind the last frame, and %d went out", gap.Fillers, len(before.fillers))
	}
}

// inputsThatBrought returns a bit for each input, by its address, and those of the inputs on which
// each frame has come.
func (o *oracle) inputsThatBrought() (bits map[string]uint8, brought []uint8) {
	bits, brought = map[string]uint8{}, make([]uint8, len(o.Frames))
	for _, p := range o.Paths {
		bits[must(transport.ParseAddress(p.Input())).String()] |= 1 << p.Number // paths may share a port
	}
	for i := range o.Arrivals {
		a := &o.Arrivals[i]
		brought[a.Frame.Serial] |= 1 << a.Path.Number
	}
	return bits, brought
}

func (o *oracle) checkLoggedInputs(s *airlog.Span, frames []*fate, bits map[string]uint8, brought []uint8) {
	unexplained := s.Frames
	for input, logged := range s.Inputs {
		unexplained -= logged
		for _, x := range frames {
			if brought[x.Serial]&bits[input] != 0 {
				logged--
			}
		}
		if logged > 0 {
			o.fail("air log's inputs", o.Exited, "it has %d frames too many from %s in %+v", logged, input, *s)
		}
	}
	if unexplained != 0 {
		o.fail("air log's inputs", o.Exited, "they do not add up in %+v", *s)
	}
}

func (o *oracle) checkLoggedGap(a, b *fate, logged airlog.Counts) {
	// Fillers may leave before the silence, or with the frame that ends it.
	fillers, lastOut, silence := int64(len(a.fillers)), a.left, time.Duration(0)
	for _, filler := range a.fillers {
		silence, lastOut = max(silence, filler.At-lastOut), filler.At
	}
	silence = max(silence, b.left-lastOut) - o.Period
	between := o.missingBetween(a, b)
	truth := tally{between, between}
	if between < 0 {
		pair := *o
		pair.onAir, pair.verdict = []*fate{a, b}, &verdict{excused: map[excuse]int{}}
		truth, _ = pair.tallyBreaks()
	}
	// Where the stamps skip, or the multiplexer has paused, the modulator has had nothing either.
	if between < 0 || b.Stamp-a.Stamp != time.Duration(between+1)*o.Period || b.Air-a.Air != time.Duration(between+1)*o.Period {
		truth.most = max(truth.most, fillers+o.SlotsIn(silence)+1, int64((b.Air-a.Air).Abs()/o.Period)-1)
	}
	truth = tally{max(truth.least-fillers, 0), max(truth.most-fillers, 0)}
	switch places := o.SlotsIn(silence); {
	case o.System == sim.Opaque && silence >= longSilence-time.Second: // its period is an estimate
		truth.most = int64(sim.Never)
	case silence >= longSilence+tolerance:
		truth = tally{max(truth.least, places-1), max(truth.most, places+1)}
	case silence >= longSilence-tolerance:
		truth.most = max(truth.most, places+1)
	}
	if logged.Fillers != fillers || logged.Missed < truth.least || logged.Missed > truth.most {
		o.fail("air log", b.left, "between %v and %v it has %d fillers and %d missed, and the truth is %d and from %d to %d",
			a.Frame, b.Frame, logged.Fillers, logged.Missed, fillers, truth.least, truth.most)
	}
}
