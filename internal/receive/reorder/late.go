package reorder

import (
	"cmp"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/seqnum"
)

// A restart can land on numbers that have been given up. So a live packet that is late is
// kept, and not yet counted, until its run has gone on without it.

func (o *Orderer) keepLate(p *packet, x fit) delivery.Fate {
	if o.Offline {
		o.Late++
		o.spare.Put(p)
		return delivery.Late
	}
	if gap, found := x.run.givenUp.Find(x.pos); found {
		o.Lateness = o.now - gap.Found
	}
	p.run = x.run
	o.late = append(o.late, p)
	return delivery.Kept
}

// settleLate counts those that are late for good, and returns when the others will be.
func (o *Orderer) settleLate(urgency delivery.Urgency) tick {
	for len(o.late) > 0 {
		p, end := o.late[0], o.late[len(o.late)-1].taken+working
		goneOn := slices.ContainsFunc(p.run.paths, func(w path) bool { return w.fed-p.sent() > o.Wait/2 })
		if !goneOn && o.now < end && len(o.late) <= maxLate && len(o.late)*len(p.Bytes) <= o.Room && urgency < delivery.Draining {
			return end
		}
		o.late = o.late[1:]
		o.Late++
		o.Discard(&p.Arrival, delivery.Unneeded)
	}
	return delivery.Never
}

// confirmLate is for an address that has gone on to bring a copy from a run. Its late packets of that
// run were the past, and no restart.
func (o *Orderer) confirmLate(r *run, copied *packet) {
	o.late = slices.DeleteFunc(o.late, func(p *packet) bool {
		isPast := p.run == r && p.source == copied.source && p.Via == copied.Via
		if isPast {
			o.Late++
			o.Discard(&p.Arrival, delivery.Unneeded)
		}
		return isPast
	})
}

// keepsComingLate reports whether nothing but late packets have come for so long that they must
// be a new run.
func (o *Orderer) keepsComingLate(p *packet) bool {
	var first, last *packet
	n := 0
	for _, late := range o.late {
		if late.source == p.source {
			first, last = cmp.Or(first, late), late
			n++
		}
	}
	if n < 2 || !seqnum.Follows(uint16(p.number), uint16(last.number), smallStep) {
		return false
	}
	w := first.run.path(p.source)
	if w == nil || w.fed == -delivery.Never {
		return false // a path that has never fed the run may only be slow
	}
	// A sender that has fallen silent, and goes on at the stream's pace from another port, has restarted.
	isBack := p.Via != w.address && p.Via.Addr() == w.address.Addr() && o.now-first.run.used >= delivery.Silence(o.period)
	isPaced := o.period >= time.Millisecond && (o.now-first.taken-tick(n)*o.period).Abs() <= o.period
	return isBack && isPaced || n > smallStep && (o.now-first.taken >= working || len(o.late) == maxLate)
}

// revive puts the late packets that lead up to the first of a new run into that.
func (o *Orderer) revive(p *packet, r *run) {
	step := func(late *packet) int64 { return seqnum.Nearest(late.number-p.number, 0, p.modulus) }
	var revived []*packet
	reached := int64(0)
	for _, late := range slices.SortedFunc(slices.Values(o.late), func(a, b *packet) int { return cmp.Compare(step(b), step(a)) }) {
		if at := step(late); at < reached && at >= reached-2*smallStep && (late.source == p.source || (late.sent()-p.sent()-tick(at)*o.period).Abs() <= o.Wait/2) {
			revived, reached = append(revived, late), at
		}
	}
	o.late = slices.DeleteFunc(o.late, func(late *packet) bool { return slices.Contains(revived, late) })
	for _, late := range slices.Backward(revived) {
		o.hold(late, fit{run: r, pos: p.number + step(late)})
		late.overtook = true // others of its run may have been taken for late too
	}
}
