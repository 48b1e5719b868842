// Package ledger keeps the books of a soak. It tells from the pattern of loss,
// damage and delay alone which packets a receiver has to deliver, and holds that
// against what it did deliver. It never asks a decoder.
package ledger

import (
	"bytes"
	"math"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/soak/report"
	"github.com/dcp/dcp/pkg/pft"
)

const (
	never time.Duration = math.MaxInt64
	// A receiver remembers the numbers that it gave up for minMemory, or for four waits.
	minMemory = 10 * time.Second
	// remembered is how many closed packets can still be told from wrong ones.
	remembered = 1 << 17
	// maxBytes bounds the open packets of a passive ledger.
	maxBytes = 64 << 20
	// packetCost is the memory of an open packet besides its blocks.
	packetCost = 256
)

// A Config sets up a Ledger.
type Config struct {
	Paths int
	// Wait is how long the receiver holds a gap open after a later packet is ready.
	Wait time.Duration
	// Patience is how long a packet stays open after its last datagram, unless it
	// or a later one is delivered.
	Patience time.Duration
	// Passive means that deliveries cannot be seen. A packet then counts as
	// delivered when it is recoverable in time.
	Passive bool
	// Interval is the shortest interval of the timeline.
	Interval time.Duration
}

// A Packet is one that has been sent.
type Packet struct {
	// Number counts the packets from 0.
	Number int64
	// Pending is how many of its datagrams are still to be sent or to arrive.
	Pending int

	size           int
	streamTime     time.Duration
	sent, touched  time.Duration
	ready, givenUp time.Duration
	// blocks has one for each path, and then one for all paths pooled.
	blocks []*block
	// looksLate means that the previous run of the sender has just lost a packet of
	// this SEQ. The receiver may take this one for that.
	looksLate       bool
	arrived, closed bool
	fate
}

// A fate is what is remembered of a closed packet.
type fate struct {
	delivered bool
	// early means that the receiver had begun the run with a later packet. It then
	// owes this one no delivery, and no place in the order.
	early bool
	// second is when the packet was sent.
	second uint32
}

// A Ledger follows each packet from Open until it is counted. Its times are those
// of the receiver's clock, except where they are named stream times.
type Ledger struct {
	config Config
	open   []*Packet // in order
	bytes  int
	spare  []*block
	fates  []fate

	count      int64 // packets opened
	timed      int64 // packets before this have a time at which they are given up
	passed     int64 // packets before this have been delivered or overtaken
	runStart   int64
	runStarted bool

	result   report.Report
	delivery report.Delivery
	links    []*Link
	timeline timeline
	delays   delays
	headroom [headroomBuckets]uint64
}

// New returns an empty Ledger.
func New(config Config) *Ledger {
	return &Ledger{config: config, fates: make([]fate, remembered), timeline: timeline{width: config.Interval}}
}

// Restart notes that the next packet is the first of a new run of the sender.
func (l *Ledger) Restart() {
	l.runStart, l.runStarted = l.count, false
	l.delivery.Restarts++
}

// Open notes the next packet. size is that of the AF packet, or 0 if it is not
// known. previous is the number of the last packet with the same SEQ, or -1.
func (l *Ledger) Open(streamTime, now time.Duration, size int, previous int64) *Packet {
	p := &Packet{Number: l.count, size: size, streamTime: streamTime, sent: now, touched: now, ready: never, givenUp: never}
	p.second = uint32(now / time.Second)
	if earlier := l.fateOf(previous); earlier != nil && previous < l.runStart && !earlier.delivered {
		const transit = 5 * time.Second
		p.looksLate = now-time.Duration(earlier.second)*time.Second < max(minMemory, 4*l.config.Wait)+l.config.Wait+transit
	}
	l.open, l.count, l.bytes = append(l.open, p), l.count+1, l.bytes+packetCost
	return p
}

// find returns a packet that is still open, or nil.
func (l *Ledger) find(number int64) *Packet {
	if i := number - (l.count - int64(len(l.open))); i >= 0 && number < l.count {
		return l.open[i]
	}
	return nil
}

func (l *Ledger) fateOf(number int64) *fate {
	if p := l.find(number); p != nil {
		return &p.fate
	}
	if number < max(l.count-remembered, 0) || number >= l.count {
		return nil
	}
	return &l.fates[number%remembered]
}

// Arrive notes a datagram of p that has reached the receiver as got.
func (l *Ledger) Arrive(p *Packet, now time.Duration, path int, sent, got []byte) {
	if p.closed {
		return
	}
	p.touched = now
	f, _ := FragmentOf(sent)
	var damaged []byte
	if !bytes.Equal(sent, got) {
		headerSize := min(f.Header.Size(), len(sent))
		if !bytes.HasPrefix(got, sent[:headerSize]) {
			return // its CRC makes that a lost fragment
		}
		damaged = got[headerSize:]
	}
	p.arrived = true
	l.add(p, now, path, f, damaged)
	if l.config.Paths > 1 {
		l.add(p, now, l.config.Paths, f, damaged)
	}
}

func (l *Ledger) add(p *Packet, now time.Duration, view int, f pft.Fragment, damaged []byte) {
	if p.blocks == nil {
		p.blocks = make([]*block, l.config.Paths+1)
	}
	s, b := shapeOf(f, p.size), p.blocks[view]
	if b == nil {
		if last := len(l.spare) - 1; last >= 0 {
			b, l.spare = l.spare[last], l.spare[:last]
		} else {
			b = &block{}
		}
		b.reset(s)
		p.blocks[view], l.bytes = b, l.bytes+len(b.bytes)
	}
	if b.shape != s {
		return // paths with and without FEC do not pool
	}
	if b.add(f, damaged); p.ready == never && b.recoverable() {
		l.becomeReady(p, now)
	}
}

// becomeReady starts the receiver's wait for the packets before p.
func (l *Ledger) becomeReady(p *Packet, now time.Duration) {
	p.ready = now
	for ; l.timed < p.Number; l.timed++ {
		if earlier := l.find(l.timed); earlier != nil {
			earlier.givenUp = now + l.config.Wait
		}
	}
	if l.runStarted || p.Number < l.runStart {
		return
	}
	if p.early = p.looksLate; p.early {
		return
	}
	// A stream starts at the earliest packet that is in reassembly by now.
	l.runStarted = true
	for _, earlier := range l.open {
		if earlier.Number >= l.runStart {
			if earlier.arrived && !earlier.looksLate {
				break
			}
			earlier.early = true
		}
	}
}

// Deliver notes that the receiver has delivered the bytes of that packet. A
// number of -1 stands for bytes that were never sent.
func (l *Ledger) Deliver(number int64, now time.Duration) {
	l.delivery.Delivered++
	f := l.fateOf(number)
	switch {
	case f == nil:
		l.delivery.Wrong++
		return
	case f.delivered:
		l.delivery.Repeated++
		return
	case number < l.passed && !f.early:
		l.delivery.Misordered++
	}
	f.delivered, l.passed = true, max(l.passed, number+1)
	if p := l.find(number); p != nil {
		l.delays.add(now - p.sent)
	} else {
		l.result.Lost-- // it was closed without this
	}
}

// Settle counts the packets of which nothing more is to be expected.
func (l *Ledger) Settle(now time.Duration) {
	for len(l.open) > 0 {
		p := l.open[0]
		done := p.Pending == 0 && (p.Number < l.passed || now-p.touched > l.config.Patience)
		if !done && (!l.config.Passive || l.bytes <= maxBytes) {
			return
		}
		l.closeFirst()
	}
}

func (l *Ledger) closeFirst() {
	p := l.open[0]
	l.open[0], l.open, p.closed = nil, l.open[1:], true
	recoverable, inTime := p.ready != never, p.ready < p.givenUp
	owed := inTime && !p.early && !p.looksLate
	if l.config.Passive && inTime {
		p.delivered = true
		l.delays.add(p.ready - p.sent)
	}
	l.fates[p.Number%remembered] = p.fate

	headroom, protected := l.release(p)
	if protected {
		l.headroom[headroomBucket(headroom)]++
	}
	count := func(condition bool) uint64 { return uint64(one(condition)) }
	repaired, lost := count(p.delivered && protected && headroom < parity), count(!p.delivered)
	l.result.Sent++
	l.result.Recoverable += count(recoverable)
	l.result.Late += count(recoverable && !owed && !p.delivered)
	l.result.Repaired += repaired
	l.result.Lost += lost
	l.delivery.Missed += count(owed && !p.delivered)

	interval := l.timeline.at(p.streamTime)
	interval.Packets++
	interval.Repaired += repaired
	interval.Lost += lost
}

// release takes back the packet's blocks, and returns the best headroom among
// them. A packet of which nothing came is protected if those before it were.
func (l *Ledger) release(p *Packet) (headroom int, protected bool) {
	const maxSpare = 64
	headroom, protected, l.bytes = -1, !p.arrived && l.headroom != [headroomBuckets]uint64{}, l.bytes-packetCost
	for _, b := range slices.DeleteFunc(p.blocks, func(b *block) bool { return b == nil }) {
		if b.parity > 0 {
			headroom, protected = max(headroom, b.headroom()), true
		}
		if l.bytes -= len(b.bytes); len(l.spare) < maxSpare {
			l.spare = append(l.spare, b)
		}
	}
	p.blocks = nil
	return headroom, protected
}

// Counts returns the packets counted so far, and those repaired and lost among them.
func (l *Ledger) Counts() (packets, repaired, lost uint64) {
	return l.result.Sent, l.result.Repaired, l.result.Lost
}

// Close counts the packets that are still open, and returns a report that lacks
// only the facts of the run and the verdict.
func (l *Ledger) Close() report.Report {
	for len(l.open) > 0 {
		l.closeFirst()
	}
	r := l.result
	if !l.config.Passive {
		r.Delivery = &l.delivery
	}
	for _, link := range l.links {
		r.Links = append(r.Links, link.report())
	}
	r.Timeline, r.Delay, r.Headroom = l.timeline.report(), l.delays.report(), headroomReport(l.headroom)
	for _, interval := range r.Timeline {
		r.Datagrams, r.DatagramsLost = r.Datagrams+interval.Datagrams, r.DatagramsLost+interval.DatagramsLost
	}
	return r
}
