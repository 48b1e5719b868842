package resend

import (
	"cmp"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/reuse"
	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/pkg/pft"
)

const (
	// maxOpenBytes bounds the sizes that unfinished packets claim, and with them
	// both memory and work.
	maxOpenBytes = 16 << 20
	// copyWindow is how long past its wait a packet's units still count as copies,
	// rather than as the start of a new run.
	copyWindow = 2 * time.Second
)

// timing is what is known of the link.
type timing struct {
	wait      time.Duration
	span      time.Duration // from a packet's first fragment to its last
	roundTrip time.Duration
	variation time.Duration
	// outlier is a round trip that was too long to believe, or 0, and outlierAt
	// is when it ended.
	outlier   time.Duration
	outlierAt time.Time
}

// answered takes the time that an answer took. One that is far slower than usual
// may be due to a stalled sender or receiver, not to the link. So it counts only if
// a fetch that was made after it is slow too.
func (t *timing) answered(asked, now time.Time) {
	roundTrip, plausible := now.Sub(asked), 2*t.roundTrip+4*t.variation+minHold
	if t.roundTrip == 0 {
		plausible = min(t.wait, pft.DefaultWait)
	}
	switch {
	case roundTrip <= plausible:
		t.sample(roundTrip)
		t.outlier = 0
	case t.outlier == 0:
		t.outlier = roundTrip
		t.outlierAt = now
	case !asked.Before(t.outlierAt):
		t.sample(min(roundTrip, t.outlier))
		t.outlier = 0
	}
}

// sample smooths as TCP does (RFC 6298), but starts the variation at an eighth of
// the round trip, not half. An estimate above a quarter of the wait leaves little
// time for requests, so a sample under a quarter of that estimate replaces it.
func (t *timing) sample(roundTrip time.Duration) {
	if t.roundTrip == 0 || t.roundTrip > max(t.wait/4, 4*roundTrip) {
		t.roundTrip = max(roundTrip, 1)
		t.variation = roundTrip / 8
		return
	}
	t.variation += ((t.roundTrip - roundTrip).Abs() - t.variation) / 4
	t.roundTrip += (roundTrip - t.roundTrip) / 8
}

// retry is the time between requests for one unit. It outlasts the sender's hold.
func (t *timing) retry() time.Duration {
	return max(cmp.Or(t.roundTrip, min(t.outlier, t.wait/4))+holdMargin, minHold) + min(max(4*t.variation, holdMargin), t.wait/4)
}

// disorder is how long a unit may trail those sent after it.
func (t *timing) disorder() time.Duration {
	return min(5*time.Millisecond+2*t.variation, t.wait/4)
}

// A packet is what has arrived under one number.
type packet struct {
	number uint16
	geometry
	have     []bool // nil before the first unit, and once done
	arrived  int
	enough   int // how many will have arrived when the last request is served
	seq      uint16
	seqBytes int

	noticed time.Time
	due     time.Time // of the next request; zero while more is on its way
	passed  time.Time // when a later packet showed, which starts the wait
	asked   int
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
		p.number, p.noticed = t.next(), now
		t.packets = append(t.packets, p)
	}
}

// expect notes the time by which all of a packet should have come.
func (t *tracker) expect(p *packet, by time.Time) {
	if p.done || !p.due.IsZero() {
		return
	}
	p.due = by.Add(t.disorder())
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
	if p.done {
		return
	}
	if p.have == nil && !t.open(p, u.geometry()) || u.Count != p.count || p.have[u.Index] {
		return
	}
	p.have[u.Index] = true
	p.arrived++
	t.learnOffset(p, u)
	switch {
	case p.arrived == p.count || p.arrived == p.enough && len(t.lacking(p)) == 0:
		t.complete(p)
	case u.Index == p.count-1:
		t.expect(p, now)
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
		p.enough = len(t.lacking(p)) // as the sender reckons for a whole packet
	}
	return true
}

func (t *tracker) lacking(p *packet) []int { return p.needed(slices.Clone(p.have)) }

// complete closes a packet of which enough has come.
func (t *tracker) complete(p *packet) {
	if p.asked > 0 {
		*t.saved++
	}
	t.stopAsking(p)
}

func (t *tracker) stopAsking(p *packet) {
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

// due returns what to ask for now, up to about limit wants, and whether any of
// it has been asked for before.
func (t *tracker) due(now time.Time, limit int) (wants []want, repeat bool) {
	if now.Before(t.wake) {
		return nil, false
	}
	t.wake = now.Add(maxAge)
	t.missing = slices.DeleteFunc(t.missing, func(p *packet) bool {
		switch {
		case p.done || now.Before(p.due):
		case t.pointless(now, p):
			t.stopAsking(p)
		case len(wants) < limit:
			wants = t.ask(now, p, wants)
			repeat = repeat || !p.done && p.asked > 1
		}
		if !p.done {
			t.wake = earlier(t.wake, p.due)
		}
		return p.done
	})
	return wants, repeat
}

func (t *tracker) ask(now time.Time, p *packet, wants []want) []want {
	if p.have == nil {
		wants = appendWant(wants, p.number, wholePackets)
	} else {
		lacking := t.lacking(p)
		if len(lacking) == 0 {
			t.complete(p)
			return wants
		}
		for _, index := range lacking {
			wants = appendWant(wants, p.number, index)
		}
		p.enough = p.arrived + len(lacking)
	}
	p.asked++
	p.due = now.Add(t.retry())
	return wants
}

func appendWant(wants []want, number uint16, index int) []want {
	if len(wants) > 0 {
		w := &wants[len(wants)-1]
		continues := number == w.number && index == w.index+w.count
		if w.index == wholePackets {
			continues = index == wholePackets && number == w.number+uint16(w.count)
		}
		if continues && w.count < maxWanted {
			w.count++
			return wants
		}
	}
	return append(wants, want{number, index, 1})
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
