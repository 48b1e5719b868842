// Package reorder puts packets in order that have no air time to protect: those of files,
// and payloads without a frame counter. It does no I/O and reads no clock.
//
// A run is packets whose numbers count on. A packet goes to the run that would have reached
// its number by now, or else opens one, so a stray is a run of one and moves nothing. Runs
// leave in the order in which their packets came, and all of them do, unless another path
// carries on without them.
//
// Live, a gap is given up after the wait, and a new run starts once the other paths have
// brought it too. A file has no clock: every wait lasts 64 packets, so that its result is the
// same at any speed.
package reorder

import (
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/seen"
	"github.com/dcp/dcp/internal/reuse"
	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/pkg/mdi"
)

// A tick is steady time. In a file, waits count packets in the same type.
type tick = time.Duration

const (
	// maxWaiting is the most packets that wait, and maxRuns the most runs that are known.
	maxWaiting = 1 << 14
	maxRuns    = seqnum.Reorder + 8
	// fileMemory is how many packets of a file are known again. One that is played twice is
	// new after that.
	fileMemory = 1024
	// working is how long a path counts after its last packet: five DRM frames. It is also
	// the most that a faster path is waited for.
	working = 2 * time.Second
	// recent is how long a live gap or a link's disorder is kept in mind.
	recent = 10 * time.Second
)

// A Site is what the Orderers of one receiver share. Its owner may change Wait.
type Site struct {
	Offline, ByCounter bool
	Wait               time.Duration
	// Room is how many bytes one Orderer may hold.
	Room int
	// Patience returns until when a packet can wait for others, or 0 for the usual wait.
	Patience func(*delivery.Arrival) tick
	// Overtook reports whether a packet that was sent before that one may still be in reassembly.
	Overtook func(*delivery.Arrival) bool
	// Discard gets each packet that was kept and will not leave. The bytes are its own.
	Discard func(*delivery.Arrival, delivery.Refusal)
	Stats
}

// Stats are counts that only rise.
type Stats struct {
	// Late packets came after their place was given up, the last by Lateness. Differing of
	// them were at odds with another input.
	Late, Differing     uint64
	Lateness            time.Duration
	Restarts, Reordered uint64
}

// A source is an input or, in a capture, one sender in it.
type source struct {
	input int
	peer  netip.AddrPort
}

// A packet is one that an Orderer has taken.
type packet struct {
	delivery.Arrival
	source
	// number wraps at modulus, and pos does not.
	number, modulus, pos int64
	run                  *run
	// taken is when it came by the Orderer's clock, and patience as for Site.Patience.
	taken, patience tick
	// sudden means that nothing explains how far ahead it lies.
	sudden, overtook, gone bool
}

// sent estimates when the packet would have come by the fastest path.
func (p *packet) sent() tick { return p.Began - p.Lag }

// An Orderer puts one stream in order.
type Orderer struct {
	*Site
	emit func(*delivery.Arrival)
	// runs has the oldest first. current is the last to have sent two packets in a row.
	runs             []*run
	current, lastOut *run
	runIDs           uint16
	// lastFrame is that of the packet that left last.
	lastFrame mdi.Frame
	// history has the digests, and brought the counters that each input has had. Both are
	// tagged with the run.
	history, brought seen.Packets
	// taken counts the new packets. period is the mean time between them: the span over the steps.
	taken, steps int64
	period, span tick

	// queue has the packets that wait, in the order of their arrival.
	queue reuse.Queue[*packet]
	bytes int
	late  []*packet
	spare reuse.Objects[packet]

	now, wake tick
	// disorder is by how long a packet was lately overtaken, at disorderAt.
	disorder, disorderAt tick
}

// New returns an empty Orderer. It lends emit each packet in its turn, whose bytes it gives away.
func New(site *Site, emit func(*delivery.Arrival)) *Orderer {
	o := &Orderer{Site: site, emit: emit, wake: delivery.Never}
	if site.Offline {
		o.history.Limit, o.brought.Limit = fileMemory, fileMemory
	}
	return o
}

// Waiting returns how many packets wait for their turn.
func (o *Orderer) Waiting() (packets int) {
	for _, r := range o.runs {
		packets += r.held.Len()
	}
	return packets
}

// Deadline tells when Release next has work without a further packet.
func (o *Orderer) Deadline() time.Duration { return o.wake }

// Forget lets the packets that have come be taken again.
func (o *Orderer) Forget() {
	o.history.Forget()
	o.brought.Forget()
}

// Release lets out what need not wait, and reports whether it has stopped short of giving
// something up.
func (o *Orderer) Release(now tick, urgency delivery.Urgency) (hesitant bool) {
	if !o.Offline {
		o.now = now
	}
	for {
		o.wake = o.settleLate(urgency)
		p := o.oldest()
		if p == nil {
			return false
		}
		r := p.run
		switch {
		case r.started && r.front().pos == r.next:
			o.leave(r)
		case !r.started && !o.Offline && o.letOlderPass(r):
		case !r.started && !o.Offline && o.mayStart(r):
			o.start(r)
		case urgency < delivery.Draining && !o.overdue(p):
			return false
		case urgency == delivery.Patient:
			return true
		default:
			o.giveUp(p)
		}
	}
}

// oldest returns the packet that has waited longest, or nil.
func (o *Orderer) oldest() *packet {
	for o.queue.Len() > 0 {
		if p := o.queue.Items()[0]; !p.gone {
			return p
		}
		o.spare.Put(o.queue.Pop())
	}
	return nil
}

func (o *Orderer) reached(at tick) bool {
	if at > o.now {
		o.wake = min(o.wake, at)
	}
	return at <= o.now
}

func (o *Orderer) overdue(oldest *packet) bool {
	end := func(p *packet) tick {
		if o.Offline {
			return p.taken + seqnum.Reorder
		}
		if p.patience != 0 {
			return p.patience
		}
		return p.taken + max(o.Wait-p.Held, 0)
	}
	// Past a quarter of a wrap, ahead and behind could be confused.
	isFull := o.queue.Len() > maxWaiting || oldest.run.head-oldest.pos > maxWaiting || o.bytes > o.Room || len(o.runs) > maxRuns
	return isFull || o.reached(min(end(oldest), end(oldest.run.front())))
}

// letOlderPass sends a packet that a slower path has brought of an older run, if there is one.
func (o *Orderer) letOlderPass(r *run) bool {
	for _, older := range o.runs[:slices.Index(o.runs, r)] {
		if p := older.front(); p != nil && older.started && p.pos == older.next && r.path(p.source) == nil {
			o.leave(older)
			return true
		}
	}
	return false
}

// mayStart reports whether nothing that was sent before a run can still come.
func (o *Orderer) mayStart(r *run) bool {
	first := r.front()
	if first.overtook || o.lastOut != nil && o.now-o.disorderAt < 2*recent && !o.reached(first.taken+2*o.disorder) {
		return false
	}
	return !o.anyOtherPath(r, func(_ *run, w *path) bool { return o.now-w.heard < working })
}

// anyOtherPath looks at the paths that have brought a run with a better claim, and not this one.
func (o *Orderer) anyOtherPath(r *run, test func(*run, *path) bool) bool {
	isOlder, input := true, r.front().input
	for _, other := range o.runs {
		isOlder = isOlder && other != r
		for i := 0; i < len(other.paths) && !other.rival && (isOlder || r.rival); i++ {
			// Files need not be of the same time, so only senders in one capture exclude each other.
			if w := &other.paths[i]; r.path(w.source) == nil && (!o.Offline || w.input == input) && test(other, w) {
				return true
			}
		}
	}
	return false
}

// contradicted reports whether another path has carried on without a run's first packet.
func (o *Orderer) contradicted(r *run) bool {
	p := r.front()
	return o.anyOtherPath(r, func(other *run, w *path) bool {
		doubted := r.rival || !o.Offline && other.path(p.source) == nil
		outlasted := r.latest.began-w.fed >= delivery.Silence(o.period) || o.now-w.heard >= working && !o.Offline
		return other.length > 1 && (w.fed-p.sent() > o.Wait/2 || doubted && (!outlasted || w.fed-p.sent() > o.period))
	})
}

// start lets a run begin, after what is left of the runs that it ends.
func (o *Orderer) start(r *run) {
	for _, older := range slices.Clone(o.runs[:slices.Index(o.runs, r)]) {
		for p := older.front(); p != nil && o.precedes(p, r); p = older.front() {
			if older.started && p.pos == older.next {
				o.leave(older)
			} else {
				o.giveUp(p)
			}
		}
	}
	if first := r.front(); first.overtook {
		r.givenUp.Add(seen.Gap{From: first.pos - smallStep, To: first.pos, Found: o.now})
	}
	r.started, r.rival = true, false
}

// precedes reports whether a live packet that came after a run's first was sent before it.
func (o *Orderer) precedes(p *packet, r *run) bool {
	return !o.Offline && (p.run.copierTrails(p.Via, r) || p.sent()-r.front().sent() <= o.Wait/2 && (r.length > 1 || r.path(p.source) == nil))
}

// giveUp ends the wait of a packet.
func (o *Orderer) giveUp(p *packet) {
	r := p.run
	switch {
	case r.isLone(p):
		o.setApart(p)
	case r.started:
		o.giveUpGap(r)
		o.leave(r)
	case o.contradicted(r):
		o.refuse(r)
	default:
		o.start(r)
	}
}

// giveUpGap notes the numbers before a run's first packet as given up. Of a jump that there has
// been no time for, only the edges can still come.
func (o *Orderer) giveUpGap(r *run) {
	p := r.front()
	gap := seen.Gap{From: r.next, To: p.pos, Found: o.now}
	if size := gap.To - gap.From; !o.Offline && size > seqnum.Reorder && o.period >= time.Millisecond && p.sent()-r.left < tick(size/8)*o.period {
		r.givenUp.Add(seen.Gap{From: gap.From, To: gap.From + smallStep, Found: o.now})
		gap.From = gap.To - smallStep
	}
	r.givenUp.Add(gap)
}

func (o *Orderer) refuse(r *run) {
	p := o.pop(r)
	r.rival = true
	if p.peer.IsValid() {
		o.Discard(&p.Arrival, delivery.Foreign)
	} else {
		o.Late++
		o.Differing++
		o.Discard(&p.Arrival, delivery.Unneeded)
	}
	if next := r.front(); next != nil {
		r.first, r.next = next.pos, next.pos
	}
}

func (o *Orderer) pop(r *run) *packet {
	p := r.held.Pop()
	p.gone = true
	o.bytes -= len(p.Bytes)
	r.next, r.left = p.pos+1, p.sent()
	return p
}

// leave sends a run's first packet. This is where loss and restarts are counted.
func (o *Orderer) leave(r *run) {
	lost := r.front().pos - r.next
	p := o.pop(r)
	p.NewRun = o.lastOut != r && o.lastOut != nil
	if old := o.current; old != r && old != nil && o.lastOut == r {
		if skipped := seqnum.Nearest(r.first, old.next, p.modulus) - old.next; skipped >= 0 && skipped <= seqnum.MaxGap && old.length > 1 {
			lost += skipped
		} else if old.length > 1 {
			o.Restarts++
		}
	}
	if o.current == nil || o.lastOut == r {
		o.current = r
	}
	between := framesBetween(&o.lastFrame, &p.Frame)
	if p.NewRun && o.lastOut == o.current && o.lastOut.held.Len() == 0 && r.held.Len() > 0 && between < math.MaxInt32 {
		lost = between // counter and stamp run on across the restart
	}
	o.lastOut = r
	p.LostBefore = int(min(lost, between))
	o.lastFrame = p.Frame
	o.emit(&p.Arrival)
}

// framesBetween is the most frames that can be missing between two. Behind a change of
// multiplexer, SEQ jumps where counter and stamp run on.
func framesBetween(from, to *mdi.Frame) int64 {
	if to.CounterModulus == 0 || to.CounterModulus != from.CounterModulus || to.Period == 0 || to.Time.IsZero() || from.Time.IsZero() {
		return math.MaxInt64
	}
	step := int64(to.Time.Sub(from.Time).Round(to.Period) / to.Period)
	if step < 1 || seqnum.Mod(int64(from.Counter)+step-int64(to.Counter), int64(to.CounterModulus)) != 0 {
		return math.MaxInt64
	}
	return step - 1
}
