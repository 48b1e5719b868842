// Package eti turns ETI(NI) frames (ETSI ETS 300 799) into EDI packets (ETSI TS 102 693)
// and back.
package eti

import (
	"encoding/binary"

	"github.com/dcp/dcp/internal/arith/crc16"
	"github.com/dcp/dcp/internal/format/scan"
)

const (
	// FrameSize is the size of a raw frame.
	FrameSize = 6144

	evenSync, oddSync = "\xF8\xC5\x49", "\x07\x3A\xB6"
	allOnes           = "\xFF\xFF\xFF\xFF"
	// fixedSize is ERR, FSYNC and the frame characterisation, and trailerSize the
	// CRC, the reserved field and TIST.
	fixedSize, trailerSize = 8, 8
	maxStreams             = 64
	countModulus           = 250
	padding                = 0x55

	ficFlag = 0x80
)

var number = binary.BigEndian.Uint16

// An Order says how the two bytes of MNSC pass between ETI and EDI.
type Order uint8

// The orders. ODR-DabMux swaps.
const (
	Kept Order = iota
	Swapped
)

func (o Order) append(dst, mnsc []byte) []byte {
	if o == Swapped {
		return append(dst, mnsc[1], mnsc[0])
	}
	return append(dst, mnsc[0], mnsc[1])
}

func hasSync(b []byte) bool { return string(b[1:4]) == evenSync || string(b[1:4]) == oddSync }

func headerSize(b []byte) int { return fixedSize + 4*int(b[5]&^ficFlag) + 4 }

func frameSize(b []byte) int { return 4*int(number(b[6:])&0x07FF) + fixedSize + trailerSize }

func validHeader(b []byte) bool { return crc16.Valid(b[4:headerSize(b)]) }

// Detect reports whether b has a sync word and a valid header.
func Detect(b []byte) bool {
	for _, sync := range []string{evenSync, oddSync} {
		for at := range scan.For(b, sync[0], 1) {
			frame := b[at:]
			if len(frame) >= fixedSize && hasSync(frame) && len(frame) >= headerSize(frame) && validHeader(frame) {
				return true
			}
		}
	}
	return false
}

// MayBegin reports whether b is too short to rule out a file's first header.
func MayBegin(b []byte) bool {
	for _, at := range []int{0, 2, 6} { // raw, streamed and framed
		if len(b) >= at+fixedSize && hasSync(b[at:]) && len(b) < at+headerSize(b[at:]) {
			return true
		}
	}
	return false
}
