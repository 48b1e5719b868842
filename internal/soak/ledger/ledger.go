// Package ledger keeps the books of a soak. It tells from the pattern of loss,
// damage and delay alone which packets a receiver has to deliver, and holds that
// against what it did deliver. It never asks a decoder.
//
// A packet is recoverable when, on one path or on both pooled, each codeword has
// 2 × wrong + missing bytes ≤ 48, or all data bytes are right. A fragment with a damaged header
// counts as lost. Where two copies of a byte differ, the wrong one counts, so with bit errors
// the receiver may deliver more. With resends, only fragments that were asked for count.
//
// The receiver does not owe a packet that:
//
//   - became recoverable more than the wait after a later one. An unset wait counts as 250 ms.
//   - began to arrive only after a later one had started the stream. It may also leave out of order.
//   - has a SEQ that was given up just before the sender restarted. That excuse ends one wait
//     after two packets in a row with other numbers have shown the restart.
//
// A datagram that the kernel drops at the receiver's socket excuses one missed packet, if that
// was under way at the time. Time in which the process is stopped counts against no one.
package ledger

import (
	"bytes"
	"math"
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
	startsRun       bool
	arrived, closed bool
	// damaged means that wrong bytes of it have arrived.
	damaged bool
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
	restart    restart
	// Kernel drops can still excuse that many of the packets before excusable.
	excuses   uint64
	excusable int64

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
	l.runStart = l.count
	l.runStarted = false
	l.delivery.Restarts++
}

// Open notes the next packet. size is that of the AF packet, or 0 if it is not
// known. previous is the number of the last packet with the same SEQ, or -1.
func (l *Ledger) Open(streamTime, now time.Duration, size int, previous int64) *Packet {
	p := &Packet{Number: l.count, size: size, streamTime: streamTime, sent: now, touched: now, ready: never, givenUp: never}
	p.second, p.startsRun = uint32(now/time.Second), l.count == l.runStart
	if earlier := l.fateOf(previous); earlier != nil && previous < l.runStart && !earlier.delivered {
		const transit = 5 * time.Second
		p.looksLate = now-time.Duration(earlier.second)*time.Second < max(minMemory, 4*l.config.Wait)+l.config.Wait+transit
	}
	l.open = append(l.open, p)
	l.count++
	l.bytes += packetCost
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
		p.damaged = true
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
	b.add(f, damaged)
	if p.ready == never && b.recoverable() {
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
	p.early = p.looksLate
	if p.early {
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

// Overflow notes that the kernel has dropped datagrams that had arrived. Each may
// have cost one of the packets that are open, but none that is sent later.
func (l *Ledger) Overflow(datagrams uint64) {
	if l.count-int64(len(l.open)) >= l.excusable {
		l.excuses = 0
	}
	l.excuses, l.excusable = l.excuses+datagrams, l.count
}

// Deliver notes that the receiver has delivered the bytes of that packet. A
// number of -1 stands for bytes that were never sent.
func (l *Ledger) Deliver(number int64, now time.Duration) {
	l.result.Delivered++
	f := l.fateOf(number)
	switch {
	case f == nil:
		l.result.Wrong++
		return
	case f.delivered:
		l.delivery.Repeated++
		return
	case number < l.passed && !f.early:
		l.delivery.Misordered++
	}
	f.delivered = true
	l.passed = max(l.passed, number+1)
	if p := l.find(number); p != nil {
		l.delays.add(now - p.sent)
	} else {
		l.result.Lost-- // it was closed without this
	}
}
