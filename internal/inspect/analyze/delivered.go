package analyze

import (
	"fmt"
	"math"
	"time"

	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/pkg/air"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/pft"
)

const (
	// maxStreams is how many PFT address pairs are followed at once.
	maxStreams = 16
	// stampTolerance covers the rounding of EDI's ticks to nanoseconds.
	stampTolerance = time.Microsecond
)

// These are as in [mdi.Frame.Family].
const familyEDI, familySTI = "EDI", "STI-D"

// delivered is the side of the Analyzer that sees packets.
type delivered struct {
	streams []*stream
	expect  uint32

	packets, bytes, lost                   int64
	fillers, standby                       int64
	smallest, largest                      int
	gaps                                   bursts
	seqJumps, counterJumps, timestampJumps int64
	sameSeq                                tallies
	findings                               tallies
	timeline                               timeline
}

// A stream is the packets of one PFT address pair.
type stream struct {
	address pft.Address
	feed    air.Feed
	packets int64
	seq     uint16
	// jumped means that the last packet was out of sequence, and may be a stray.
	jumped  bool
	threads threads

	// frame is the last packet with a counter, or else the last with a protocol.
	frame mdi.Reading
	// lostSince is how many packets have been lost since that frame.
	lostSince int64
	// leads are how far timestamps lay ahead of arrival.
	leads spread
}

func (d *delivered) stream(address pft.Address) *stream {
	smallest := 0
	for i, s := range d.streams {
		if s.address == address {
			return s
		}
		if s.packets < d.streams[smallest].packets {
			smallest = i
		}
	}
	s := &stream{address: address}
	s.feed.Expect = d.expect
	if len(d.streams) == maxStreams {
		d.streams[smallest] = s
	} else {
		d.streams = append(d.streams, s)
	}
	return s
}

func (d *delivered) take(p Packet) {
	s := d.stream(p.Address)
	offences := s.feed.Judge.Take(air.Packet{Packet: p.Packet, Arrival: p.Time, LostBefore: p.LostBefore})
	frame := s.feed.Reading()
	at := place{d.packets + d.lost, p.Time}
	restarted := d.checkSequence(s, p, frame, at)
	at.packet = d.packets + d.lost
	d.checkRivals(s, p, frame, at)
	s.feed.Add(offences, p.Time, at.packet)

	if d.packets == 0 {
		d.smallest = p.Size()
	}
	d.smallest, d.largest = min(d.smallest, p.Size()), max(d.largest, p.Size())
	d.packets, d.bytes = d.packets+1, d.bytes+int64(p.Size())
	s.packets, s.seq = s.packets+1, p.Seq

	for _, flaw := range s.feed.Flaws() {
		d.findings.add(flaw.Rule, at, func() string { return flaw.Detail })
	}
	if p.Minor != 0 {
		d.findings.add(ruleMinor, at, func() string { return fmt.Sprintf("%d.%d", p.Major, p.Minor) })
	}
	d.countMark(frame.Mark, at)
	d.follow(s, frame, at, restarted)
}

func (d *delivered) countMark(mark mdi.Mark, at place) {
	switch mark {
	case mdi.Unmarked:
	case mdi.MarkFiller:
		d.fillers++
		d.timeline[kindFiller].add(at, func() string { return "1 filler" })
	case mdi.MarkStandby:
		d.standby++
		d.timeline[kindStandby].add(at, func() string { return "1 standby frame" })
	}
}

// checkSequence counts loss, and reports whether SEQ has begun anew.
func (d *delivered) checkSequence(s *stream, p Packet, frame *mdi.Reading, at place) (restarted bool) {
	lost, step := int64(p.LostBefore), p.Seq-s.seq
	if s.packets > 0 && step != uint16(lost+1) {
		if outage := s.outage(step, frame); outage > 0 && lost == 0 {
			lost = outage
		} else if step == 0 {
			d.sameSeq.add(ruleSeq, at, nil)
		} else {
			restarted = true
			d.seqJumps++
			d.timeline[kindRestart].add(at, func() string { return fmt.Sprintf("SEQ jumps from %d to %d", s.seq, p.Seq) })
		}
	}
	s.jumped = restarted
	if lost > 0 {
		d.lost, s.lostSince = d.lost+lost, s.lostSince+lost
		end := place{at.packet + lost, at.time}
		d.gaps.add(lost)
		if !at.time.IsZero() {
			at.time = at.time.Add(-time.Duration(lost) * frame.Period) // when the first was due
		}
		d.timeline[kindLoss].addSpan(at, end, lost, func() string { return fmt.Sprintf("%s lost before SEQ %d", count(lost, "packet"), p.Seq) })
	}
	return restarted
}

// outage returns how many packets are missing in a jump that the receiver took
// for a restart, if the payload shows that the sender has run on all the while.
func (s *stream) outage(step uint16, frame *mdi.Reading) int64 {
	last := &s.frame
	if s.jumped || frame.CounterModulus == 0 || frame.CounterModulus != last.CounterModulus {
		return 0
	}
	frames := int64(step)
	if frame.Stamp.Absolute() && last.Stamp.Absolute() && frame.Period != 0 {
		frames = int64(math.Round(float64(frame.Stamp.Sub(last.Stamp)) / float64(frame.Period)))
	}
	if frames <= seqnum.MaxGap || uint16(frames) != step || (last.Counter+uint64(frames))%frame.CounterModulus != frame.Counter {
		return 0
	}
	return frames - 1
}

// follow compares a frame with the one before it. After a restart the jumps are
// counted, but are no incidents of their own.
func (d *delivered) follow(s *stream, frame *mdi.Reading, at place, restarted bool) {
	last := &s.frame
	if frame.CounterModulus == 0 && (last.CounterModulus != 0 || frame.Pointer.Name == "") || frame.Resent {
		return
	}
	note := func(k kind, detail func() string) {
		if !restarted {
			d.timeline[k].add(at, detail)
		}
	}
	if last.Mode != "" && frame.Mode != "" && (frame.Protocol != last.Protocol || frame.Mode != last.Mode || frame.Streams != last.Streams) {
		note(kindChange, func() string { return "the content changes to " + describeFrame(frame) })
	}
	if frame.CounterModulus != 0 && frame.CounterModulus == last.CounterModulus {
		// Not every lost packet need have been a frame.
		frames := int64((frame.Counter + frame.CounterModulus - last.Counter) % frame.CounterModulus)
		if all := s.lostSince + 1; all%int64(frame.CounterModulus) == frames {
			frames = all
		} else if frames == 0 || frames > all {
			d.counterJumps++
			note(kindCounter, func() string { return fmt.Sprintf("the counter jumps from %d to %d", last.Counter, frame.Counter) })
			frames = all
		}
		if by := stampJump(last, frame, frames); by.Abs() > stampTolerance {
			d.timestampJumps++
			note(kindTimestamp, func() string { return "the timestamp jumps by " + signed(by) })
		}
	}
	if frame.Stamp.Absolute() && !at.time.IsZero() && frame.Protocol != mdi.ProtocolRSCI {
		s.leads.add(frame.Stamp.Time().Sub(at.time))
	}
	*last, s.lostSince = *frame, 0
	last.Items, last.Rest = nil, nil
}

// stampJump returns how far a frame's timestamp is from where it should be.
func stampJump(last, frame *mdi.Reading, frames int64) time.Duration {
	// RSCI has the time of reception, which keeps no exact step.
	if !last.Stamp.Valid || !frame.Stamp.Valid || frame.Protocol == mdi.ProtocolRSCI || last.Period == 0 {
		return 0
	}
	by := frame.Stamp.Sub(last.Stamp) - time.Duration(frames)*last.Period
	if !frame.Stamp.Absolute() && !last.Stamp.Absolute() {
		by -= by.Round(time.Second)
	}
	return by
}

func describeFrame(f *mdi.Reading) string {
	return describeContent(f.Family(), f.Mode, f.Streams)
}

func describeContent(family, mode string, streams int) string {
	if family == familyEDI {
		return fmt.Sprintf("DAB mode %s, %s", mode, count(int64(streams), "sub-channel"))
	}
	return fmt.Sprintf("DRM mode %s, %s", mode, count(int64(streams), "stream"))
}
