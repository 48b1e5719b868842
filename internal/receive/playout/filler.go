package playout

import (
	"slices"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/release"
	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/pft"
)

// MaxFill is the largest [Policy.Fill].
const MaxFill = 1000

// filling is what the cursor keeps to make fillers.
type filling struct {
	// fillers counts those since the last real frame.
	fillers int
	// fillable means that a further one may follow.
	fillable bool
	maker    mdi.Filler
	// model is the packet that went out last, without its bytes.
	model pft.Packet
}

// follow takes note of a real frame that goes out.
func (b *Buffer) follow(f *frame) {
	b.fillers = 0
	b.fillable = b.Fill > 0 && f.Header.Type == af.TypeTAG && f.Frame.CounterModulus != 0
	if b.fillable {
		b.maker.Follow(delivery.PayloadOf(&f.Packet))
		b.model = pft.Packet{Header: f.Header, Address: f.Address, Time: f.Time, Input: f.Input}
	}
}

// fillerDue returns when the next place is to get a filler, or Never. The offer is the next
// real frame, if any is known.
func (b *Buffer) fillerDue(o *offer) tick {
	last := &b.last
	if !b.fillable || b.fillers >= b.Fill || o.frame != nil && !b.closesGap(o) || o.frame == nil && b.urgency >= delivery.Draining {
		return never
	}
	due, timed := b.timeFor(&last.place)
	due += tick(b.fillers+1) * last.period
	isLate := o.frame != nil && (o.frame.late || !b.Schedule.Stamps)
	if o.frame != nil && (!timed || isLate && (last.late && due < b.played || b.now-due > last.period && !b.Schedule.DropLate)) {
		// Nothing says when the place is due, so the fillers go with the frame behind them.
		if b.urgency >= delivery.Draining {
			return o.due - tick(o.ahead-1)*last.period
		}
		return max(o.from, o.due-tick(o.ahead-1)*last.period, o.frame.Ready)
	}
	isOverdue := b.now-due > last.period+readingTime && (o.frame == nil || b.Schedule.Stamps && o.frame.late)
	if !timed || isOverdue && b.urgency < delivery.Flushing || o.frame == nil && (last.late || last.track.ordered || b.awaitsTakeover(due)) {
		return never
	}
	return due
}

// closesGap reports whether fillers would lead up to a frame without a break in the counter
// or the stamps.
func (b *Buffer) closesGap(o *offer) bool {
	last, f := &b.last, o.frame
	isTooLong := o.places-1 > int64(b.Fill) && (b.fillers == 0 || !b.Schedule.Timed())
	if isTooLong || o.basis != byNumber || f.period != last.period || f.modulus != last.modulus {
		return false
	}
	if _, ofRun := b.slotsAhead(&f.place); ofRun {
		return true
	}
	if last.track.ordered && (f.NewRun || f.Address != b.model.Address && f.Address.Present && b.model.Address.Present) {
		return false
	}
	stampsRunOn := last.air == release.NoStamp || f.air == release.NoStamp || last.foretells(f.stamp, last.slot+o.places) ||
		(f.air-airFrom(&last.place, last.slot+o.places)).Abs() < f.period
	return seqnum.Mod(last.counter+o.places-f.counter, f.modulus) == 0 && stampsRunOn
}

// awaitsTakeover reports whether a restart has a frame for a place, and only waits for its turn.
func (b *Buffer) awaitsTakeover(due tick) bool {
	return slices.ContainsFunc(b.active.tracks, func(t *track) bool {
		f := t.front()
		return t != b.active.current && !t.rival && f != nil && f.timed && !f.late && (b.due(f)-due).Abs() < f.period/2
	})
}

// sendFiller sends the filler for the next place. If none can be made, the gap stays open.
func (b *Buffer) sendFiller(o *offer) {
	payload, ok := b.maker.Next()
	if !ok {
		b.fillable = false
		return
	}
	b.fillers++
	b.run.next++
	b.model.Header.Seq++
	// A recording's times must rise.
	b.model.Time = b.model.Time.Add(b.last.period)
	if o.frame != nil && o.frame.Time.Before(b.model.Time) {
		b.model.Time = o.frame.Time
	}
	d := delivery.Delivery{Packet: b.model, Filler: true}
	if due, timed := b.timeFor(&b.last.place); timed {
		due += tick(b.fillers) * b.last.period
		d.Due = b.Schedule.Time(due)
		d.Early = b.urgency == delivery.Flushing && !b.crowded && due > b.now
	}
	d.Bytes, _ = af.Packet{Header: d.Header, Payload: payload}.Append(nil) // the header has been valid
	d.Frame, _ = mdi.Inspect(payload)
	b.out = append(b.out, d)
}
