package mpegts

import (
	"bytes"
	"encoding/binary"

	"github.com/dcp/dcp/internal/arith/crc32mpeg"
	"github.com/dcp/dcp/internal/fault"
)

const (
	// MaxPID is the largest PID that is not filler.
	MaxPID = 0x1FFE
	// maxPIDs is how many PIDs with sections are followed.
	maxPIDs     = 256
	maxDatagram = 64 << 10

	errorFlag, startFlag                     = 0x80, 0x40
	scrambledBits, hasAdaptation, hasPayload = 0xC0, 0x20, 0x10

	tableMPE, stuffing       = 0x3E, 0xFF
	sectionHeader, mpeHeader = 3, 12
)

// A Demux takes the packets of one stream. It needs no tables: any PID with a valid
// MPE section is MPE. What it hands out is a view.
type Demux struct {
	OnDatagram func(pid, etherType uint16, datagram []byte)
	// OnBaseband gets the pieces of baseband frames, of which the first begins one.
	OnBaseband func(pid uint16, piece Piece)
	// OnFault is told of damage to the PIDs that have either.
	OnFault func(pid uint16, cause fault.Cause)

	pids map[uint16]*pidState
	// latest spares the search for a PID that has several packets in a row.
	latest *pidState
}

// A Piece is part of a baseband frame.
type Piece struct {
	Bytes []byte
	// First begins a frame, and AfterLoss follows missing packets.
	First, AfterLoss bool
}

type pidState struct {
	pid           uint16
	last          [PacketSize]byte
	counted       bool // last is valid
	mpe, baseband bool
	broken        bool   // packets are missing before this one
	section       []byte // empty between sections
	datagram      []byte // of one that spans sections
	nextSection   byte
}

// Held returns about how many bytes the Demux holds.
func (d *Demux) Held() (size int) {
	for _, s := range d.pids {
		size += 2*PacketSize + cap(s.section) + cap(s.datagram)
	}
	return size
}

// Packet takes PacketSize bytes.
func (d *Demux) Packet(p []byte) {
	pid := binary.BigEndian.Uint16(p[1:]) & 0x1FFF
	if d.latest == nil || d.latest.pid != pid {
		d.latest = d.pids[pid]
	}
	s, starts := d.latest, p[1]&startFlag != 0
	if s == nil && !starts || pid > MaxPID || p[0] != syncByte {
		return
	}
	payload := p[4:]
	if p[3]&hasAdaptation != 0 {
		payload = payload[min(1+int(payload[0]), len(payload)):]
	}
	if s == nil {
		if p[1]&errorFlag != 0 || p[3]&scrambledBits != 0 || bytes.HasPrefix(payload, []byte{0, 0, 1}) { // sound or video
			return
		}
		s = d.follow(pid)
	}
	switch {
	case s == nil:
	case p[1]&errorFlag != 0:
		// The PID may be wrong too, so the next counter decides what is lost.
		d.report(s, fault.TSError)
	case p[3]&hasPayload == 0 || s.counted && p[3] == s.last[3] && bytes.HasSuffix(s.last[:], payload):
	default:
		s.broken = s.counted && (p[3]-s.last[3])&0x0F != 1
		s.last, s.counted = [PacketSize]byte(p), true
		if s.broken {
			s.section, s.datagram = s.section[:0], s.datagram[:0]
			d.report(s, fault.TSContinuity)
		}
		switch {
		case p[3]&scrambledBits != 0:
			s.section = s.section[:0]
			d.report(s, fault.Scrambled)
		case starts:
			d.start(s, payload)
		case len(s.section) > 0:
			d.extend(s, payload)
		}
	}
}

func (d *Demux) follow(pid uint16) *pidState {
	if d.pids == nil {
		d.pids = map[uint16]*pidState{}
	}
	if len(d.pids) >= maxPIDs {
		for other, s := range d.pids {
			if !s.mpe && !s.baseband {
				delete(d.pids, other)
			}
		}
	}
	if len(d.pids) < maxPIDs {
		d.pids[pid] = &pidState{pid: pid}
	}
	return d.pids[pid]
}

func (d *Demux) report(s *pidState, cause fault.Cause) {
	if s.mpe || s.baseband {
		d.OnFault(s.pid, cause)
	}
}

// start takes a payload that begins with a pointer.
func (d *Demux) start(s *pidState, payload []byte) {
	const basebandHeader, beginsFrame = "\x00\x80\x00", 0xB8
	if !s.mpe && len(payload) > 4 && string(payload[:3]) == basebandHeader && payload[3] > 0 && int(payload[3]) <= len(payload)-4 {
		first := payload[4] == beginsFrame
		s.baseband = s.baseband || first
		if s.baseband {
			d.OnBaseband(s.pid, Piece{Bytes: payload[5 : 4+int(payload[3])], First: first, AfterLoss: s.broken})
		}
		return
	}
	if len(payload) == 0 || int(payload[0]) >= len(payload) {
		s.section = s.section[:0]
		d.report(s, fault.BadSection)
		return
	}
	tail, rest := payload[1:1+int(payload[0])], payload[1+int(payload[0]):]
	if len(s.section) > 0 {
		d.extend(s, tail)
	}
	if len(s.section) > 0 {
		s.section = s.section[:0]
		d.report(s, fault.BadSection)
	}
	for len(rest) > 0 && rest[0] != stuffing {
		rest = d.extend(s, rest)
	}
}

// extend adds to the present section, and returns what follows it.
func (d *Demux) extend(s *pidState, b []byte) []byte {
	fill := func(size int) bool {
		n := min(max(size-len(s.section), 0), len(b))
		s.section, b = append(s.section, b[:n]...), b[n:]
		return len(s.section) >= size
	}
	if fill(sectionHeader) && fill(sectionHeader+int(binary.BigEndian.Uint16(s.section[1:])&0x0FFF)) {
		if s.section[0] == tableMPE {
			d.readMPE(s, s.section)
		}
		s.section = s.section[:0]
	}
	return b
}

func (d *Demux) readMPE(s *pidState, section []byte) {
	const hasCRC, hasChecksum, scrambled, hasSNAP = 0x80, 0x40, 0x30, 0x02
	const snap, typeIPv4 = "\xAA\xAA\x03\x00\x00\x00", 0x0800
	// The two flags are complements, so one wrong bit does not turn the CRC off.
	checked := section[1]&(hasCRC|hasChecksum) == hasChecksum || crc32mpeg.Valid(section)
	if len(section) < mpeHeader+crc32mpeg.Size || !checked {
		d.report(s, fault.BadSection)
		return
	}
	s.mpe = true
	if section[5]&scrambled != 0 {
		d.report(s, fault.Scrambled)
		return
	}
	datagram := s.join(section[6], section[7], section[mpeHeader:len(section)-crc32mpeg.Size])
	switch {
	case len(datagram) < len(snap)+2:
	case section[5]&hasSNAP == 0:
		d.OnDatagram(s.pid, typeIPv4, datagram) // or IPv6, as its first byte tells
	case string(datagram[:len(snap)]) == snap:
		d.OnDatagram(s.pid, binary.BigEndian.Uint16(datagram[len(snap):]), datagram[len(snap)+2:])
	}
}

// join returns the datagram that a section completes, if any.
func (s *pidState) join(number, last byte, part []byte) []byte {
	if last == 0 {
		return part
	}
	if number == 0 {
		s.datagram = s.datagram[:0]
	} else if number != s.nextSection || len(s.datagram) == 0 || len(s.datagram) > maxDatagram {
		s.datagram = s.datagram[:0]
		return nil
	}
	s.datagram, s.nextSection = append(s.datagram, part...), number+1
	if number != last {
		return nil
	}
	return s.datagram
}
