// Package gse reads DVB-S2 baseband frames (ETSI EN 302 307-1 clause 5.1.6) for the
// datagrams of Generic Stream Encapsulation (ETSI TS 102 606-1).
package gse

import (
	"bytes"
	"encoding/binary"

	"github.com/dcp/dcp/internal/format/scan"
)

const (
	// Marker precedes each frame in a .bbf file.
	Marker = 0xB8
	// HeaderSize is the size of a baseband header.
	HeaderSize = 10
	// SingleStream stands for the ISI of a signal that has none.
	SingleStream = -1

	// MaxPrefix is the most bytes that a receiver puts before a frame in a datagram.
	MaxPrefix = 4

	maxFrame = 7274
	// The formats in the first two bits of a header.
	formatGSE, formatHEM = 1, 2
)

var number = binary.BigEndian.Uint16

// frameSize returns the size of the header and data field, or 0 if b begins with no
// valid header for GSE.
func frameSize(b []byte) int {
	const polynomial = 0xD5
	if len(b) < HeaderSize || b[0]>>6 != formatGSE && !isSliced(b) {
		return 0
	}
	bits := int(number(b[4:]))
	if bits%8 != 0 || HeaderSize+bits/8 > maxFrame {
		return 0
	}
	var register byte
	for _, next := range b[:HeaderSize-1] {
		register ^= next
		for range 8 {
			register = register<<1 ^ register>>7*polynomial
		}
	}
	if isSliced(b) {
		register ^= 1 // the number of the mode
		if start := int(number(b[7:])); start != noPacketStart && (start%8 != 0 || start > bits) {
			return 0
		}
	}
	if register != b[HeaderSize-1] {
		return 0
	}
	return HeaderSize + bits/8
}

// InDatagram returns the frame, or start of one, behind the bytes that some receivers put
// first. Since a CRC-8 proves little, it is only certain if a field that GSE does not use is
// zero. GSE-HEM may use them all, so there the first packet must tell.
func InDatagram(b []byte) (frame []byte, certain bool) {
	for prefix := range min(MaxPrefix+1, len(b)) {
		candidate := b[prefix:]
		switch {
		case frameSize(candidate) == 0:
		case isSliced(candidate) && beginsWithIP(candidate):
			return candidate, true
		case !isSliced(candidate) && (number(candidate[2:]) == 0 || number(candidate[7:]) == 0):
			return candidate, true
		case frame == nil || frame[0] == Marker: // which reads as the start of GSE-HEM
			frame = candidate
		}
	}
	return frame, false
}

func markedSize(b []byte) int {
	if len(b) == 0 || b[0] != Marker || frameSize(b[1:]) == 0 {
		return 0
	}
	return 1 + frameSize(b[1:])
}

// Detect reports whether b is part of a .bbf file.
func Detect(b []byte) bool {
	if markedSize(b) > 0 && number(b[3:]) == 0 {
		return true
	}
	for at := range scan.For(b, Marker, 0) {
		if size := markedSize(b[at:]); size > 0 && at+size < len(b) && markedSize(b[at+size:]) > 0 {
			return true
		}
	}
	return false
}

// A Framer cuts a .bbf file into frames. It holds one write and one frame.
type Framer struct {
	OnFrame func(frame []byte)
	// OnLoss is told each time that a frame is not followed by another.
	OnLoss func()

	buf    []byte
	locked bool
	// again is how much of buf has been passed on in a frame, and is searched only
	// if that frame turns out to have been cut.
	again int
}

// Write takes the next bytes.
func (f *Framer) Write(b []byte) {
	f.buf = append(f.buf, b...)
	rest := f.buf
	for len(rest) > f.again+HeaderSize {
		size := markedSize(rest[f.again:])
		if size == 0 {
			if f.locked {
				f.OnLoss()
			}
			f.locked, f.again = false, 0
			skip := bytes.IndexByte(rest[1:], Marker)
			if skip < 0 {
				skip = len(rest) - 1
			}
			rest = rest[1+skip:]
			continue
		}
		rest, f.again = rest[f.again:], 0
		if size > len(rest) {
			break
		}
		f.OnFrame(rest[1:size])
		f.locked, f.again = true, size
	}
	if len(rest) < len(f.buf) {
		f.buf = f.buf[:copy(f.buf, rest)]
	}
}

// End passes on what there is of a last frame that is cut.
func (f *Framer) End() {
	if f.again == 0 && markedSize(f.buf) > 0 {
		f.OnFrame(f.buf[1:])
	}
}
