package resend

import (
	"slices"
	"time"

	"github.com/dcp/dcp/internal/reuse"
	"github.com/dcp/dcp/internal/seqnum"
)

const (
	// maxOpenBytes bounds the sizes that unfinished packets claim, and with them
	// both memory and work.
	maxOpenBytes = 16 << 20
	// copyWindow is how long past its wait a packet's units still count as copies,
	// rather than as the start of a new run.
	copyWindow = 2 * time.Second
	// proofBytes of parity have to be left over for the receiver to trust a repair at once.
	proofBytes = 2
)

// A packet is what has arrived under one number.
type packet struct {
	number uint16
	geometry
	have      []bool // nil before the first unit, and once done
	arrived   int
	originals int // those that arrived sooner than any answer could
	enough    int // how many will have arrived when the last request is served
	seq       uint16
	seqBytes  int

	noticed    time.Time
	due        time.Time // of the next request; zero while more is on its way
	passed     time.Time // when a later packet showed, which starts the wait
	asked      int
	firstAsked time.Time
	// short says that it was asked for when it could not be recovered, and answered that more has come for it.
	short, answered bool
	// seen has a bit for each of the first units that have come. copied says that one may come
	// twice with good reason.
	seen   uint64
	copied bool
	// A packet is done when it is whole or given up. Units of a suppressed one are not passed on.
	done, suppressed bool
	unitSums         unitSums
}

// A tracker knows what is missing of one run.
type tracker struct {
	*timing
	noRepair bool
	saved    *uint64
	began    time.Time
	// restarted says that the engine has had another run before this one.
	restarted bool
	// wholeHead fetches every fragment of packets[0]. After a restart, a repair
	// that waited for proof would leave behind the packets that follow it.
	wholeHead bool

	base      uint16    // the number of packets[0]
	packets   []*packet // one for each number
	missing   []*packet // those with a due time
	wake      time.Time // nothing is due before
	openBytes int

	cadence cadence
	// coming has the requests for the next number, which only the cadence says is lost.
	coming packet
	// trail is the time from a packet's first unit to its last, as they arrive.
	trail peak[time.Duration]

	// offset is Pseq minus SEQ, by which completed finds a packet.
	offset      uint16
	knowsOffset bool
	completed   *[4096]completion

	newPackets reuse.Batch[packet]
	newFlags   reuse.Batch[bool]
}

// A completion is a packet that the receiver has, perhaps from another input.
type completion struct {
	seq uint16
	at  time.Time
}

func (t *tracker) next() uint16 { return t.base + uint16(len(t.packets)) }

// covers reports whether a number can belong to the run.
func (t *tracker) covers(number uint16) bool {
	place := seqnum.Ahead(number, t.base)
	return place >= 0 && place < len(t.packets)+seqnum.MaxGap
}

// packetFor takes a number that the tracker covers.
func (t *tracker) packetFor(now time.Time, number uint16) *packet {
	t.extend(now, number)
	return t.packets[number-t.base]
}

// suppressMissingHead gives up the packets before the first of which anything has come. The
// engine cannot know to wait for them, and would deliver them out of order.
func (t *tracker) suppressMissingHead() {
	first := slices.IndexFunc(t.packets, func(p *packet) bool { return p.arrived > 0 })
	for _, p := range t.packets[:max(first, 0)] {
		p.suppressed = true
		t.stopAsking(p)
	}
}

// extend adds the packets up to a number that the tracker covers.
func (t *tracker) extend(now time.Time, number uint16) {
	for seqnum.Ahead(number, t.next()) >= 0 {
		if len(t.packets) > 0 {
			previous := t.packets[len(t.packets)-1]
			previous.passed = now
			t.expect(previous, later(now, previous.noticed.Add(t.span)))
		}
		p := t.newPackets.New()
		if now.Before(t.coming.due) && t.coming.number == t.next() {
			*p = t.coming
			t.schedule(p, p.due)
		}
		t.coming = packet{}
		p.number = t.next()
		p.noticed = now
		t.packets = append(t.packets, p)
	}
}

// expect notes the time by which all of a packet should have come.
func (t *tracker) expect(p *packet, by time.Time) {
	if !p.done && p.due.IsZero() {
		t.schedule(p, by.Add(t.disorder()))
	}
}

// schedule adds a packet to those that are missing.
func (t *tracker) schedule(p *packet, due time.Time) {
	p.due = due
	if len(t.missing) == 0 || p.due.Before(t.wake) {
		t.wake = p.due
	}
	t.missing = append(t.missing, p)
}

// sentInFull takes the sender's word for its newest packet.
func (t *tracker) sentInFull(now time.Time, number uint16) {
	if t.covers(number) {
		t.expect(t.packetFor(now, number), now)
	}
}

// retract undoes what a stray unit from ahead has made of the run. It takes the
// sender's word, in answer to a fetch made at asked, that last is its newest packet.
// The numbers in between would otherwise be given up before they are sent.
func (t *tracker) retract(now, asked time.Time, last uint16) {
	sent := seqnum.Ahead(last+1, t.base)
	if sent < 0 || sent+1 >= len(t.packets) {
		return
	}
	strayCame := t.packets[sent+1].noticed
	if asked.Sub(strayCame) < 2*t.span {
		return // it may be a true packet that is still being sent
	}
	for _, p := range t.packets[sent:] {
		t.stopAsking(p)
	}
	clear(t.packets[sent:])
	t.packets = t.packets[:sent]
	t.cadence = cadence{}
	for i, p := range t.packets {
		switch {
		case p.noticed.Before(strayCame) || p.suppressed:
		case p.done && p.arrived == 0:
			t.packets[i] = &packet{number: p.number, noticed: now, passed: now}
			t.expect(t.packets[i], now)
		default:
			p.passed = now
		}
	}
}

// add takes a unit that the tracker covers.
func (t *tracker) add(now time.Time, u unit) {
	p := t.packetFor(now, u.Pseq)
	if p.seen&(1<<u.Index) != 0 && p.asked > 0 && !p.copied {
		t.askedTooSoon()
		p.copied = true
	}
	p.seen |= 1 << u.Index
	if p.done {
		return
	}
	if p.have == nil && !t.open(p, u.geometry()) || u.Count != p.count || p.have[u.Index] {
		return
	}
	p.have[u.Index] = true
	p.arrived++
	t.learnOffset(p, u)
	t.learnTiming(now, p, u)
	if p.arrived == p.enough && p.arrived < p.count {
		p.enough += len(t.lacking(p))
	}
	switch {
	case p.arrived == p.count || p.arrived == p.enough:
		t.complete(p)
	case u.Index == p.count-1:
		t.expect(p, now)
	}
}

// learnTiming takes the arrival of a unit. One that may be an answer says nothing of the stream.
func (t *tracker) learnTiming(now time.Time, p *packet, u unit) {
	if p.asked > 0 && now.Sub(p.firstAsked) >= t.shortest*3/4 {
		p.answered = true
		return
	}
	p.originals++
	t.cadence.note(now, p.number)
	t.trail.rotate(now)
	t.trail.current = max(t.trail.current, now.Sub(p.noticed))
	if u.Index == p.count-1 && p.originals > 1 && t.cadence.period > 0 {
		busy := float64(now.Sub(p.noticed)-t.span) / float64(t.cadence.period)
		t.busy += (min(max(busy, 0), 1) - t.busy) / 16
	}
}

func (t *tracker) open(p *packet, g geometry) bool {
	if int64(g.count)*int64(g.size) > int64(maxOpenBytes-t.openBytes) {
		t.stopAsking(p)
		return false
	}
	if t.noRepair || t.wholeHead && p == t.packets[0] {
		g.k = 0
	}
	p.geometry = g
	p.have = t.newFlags.Make(g.count)
	t.openBytes += g.count * g.size
	if p.asked > 0 {
		p.enough = len(p.needed(slices.Clone(p.have), 0)) // as the sender reckons for a whole packet
	}
	return true
}

// lacking returns the fragments to ask for. On a strained link they include the proof of a
// repair, for which the receiver would otherwise hold up most packets.
func (t *tracker) lacking(p *packet) []int {
	spareParity := 0
	if t.strained() {
		spareParity = proofBytes
	}
	return p.needed(slices.Clone(p.have), spareParity)
}

// complete closes a packet of which enough has come.
func (t *tracker) complete(p *packet) {
	if p.short && p.answered {
		*t.saved++
	}
	t.stopAsking(p)
}

func (t *tracker) stopAsking(p *packet) {
	if p.have != nil {
		t.loss.note(p.count-p.originals, p.count)
	}
	t.openBytes -= len(p.have) * p.size
	p.done = true
	p.have = nil
}

func (t *tracker) learnOffset(p *packet, u unit) {
	for i := range 2 {
		b, ok := u.packetByte(seqOffset + i)
		if !ok {
			continue
		}
		p.seq |= uint16(b) << (8 - 8*i)
		p.seqBytes++
		if p.seqBytes < 2 {
			continue
		}
		if t.completed != nil && t.knowsOffset && t.offset != p.number-p.seq {
			clear(t.completed[:])
		}
		t.offset = p.number - p.seq
		t.knowsOffset = true
	}
}

func (t *tracker) noteCompleted(now time.Time, seq uint16) {
	if t.restarted && now.Sub(t.began) < 2*t.wait {
		return // it may be a repair of the old run that has waited for proof
	}
	if t.completed == nil {
		t.completed = new([4096]completion)
	}
	t.completed[int(seq)%len(t.completed)] = completion{seq, now}
}

// pointless reports whether the receiver has the packet, or will have given it
// up before an answer can come.
func (t *tracker) pointless(now time.Time, p *packet) bool {
	if now.Sub(p.noticed) > maxAge || !p.passed.IsZero() && now.Sub(p.passed)+t.roundTrip > t.wait+t.span {
		return true
	}
	if t.completed == nil || !t.knowsOffset {
		return false
	}
	seq := p.number - t.offset
	c := t.completed[int(seq)%len(t.completed)]
	return c.seq == seq && c.at.After(p.noticed.Add(-t.wait))
}

// forget drops the packets that are too old to matter.
func (t *tracker) forget(now time.Time) {
	if len(t.missing) > 2*maxPackets { // nothing is asked of a sender that has stopped answering
		t.missing = slices.DeleteFunc(t.missing, func(p *packet) bool { return p.done })
	}
	for len(t.packets) > 0 {
		p := t.packets[0]
		if age := now.Sub(p.noticed); len(t.packets) <= maxPackets && (age < t.wait+t.span+copyWindow || !p.done && age < maxAge) {
			return
		}
		t.stopAsking(p)
		t.packets[0], t.packets = nil, t.packets[1:]
		t.base++
		t.wholeHead = false
	}
}
