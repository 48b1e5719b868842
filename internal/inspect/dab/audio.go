package dab

import (
	"encoding/binary"

	"github.com/dcp/dcp/internal/arith/bitfield"
)

// The audio service component types.
const codingMP2, codingAAC = 0, 63

// Judgeable reports whether the service is audio whose framing can be seen.
func (s Service) Judgeable() bool {
	return s.Audio && !s.Scrambled && (s.Coding == codingMP2 || s.Coding == codingAAC)
}

// BeginsAudio reports whether one frame's data of the service's sub-channel begins an MP2
// frame or a DAB+ super frame. A running encoder starts one every five frames at least.
func (s Service) BeginsAudio(data []byte) bool {
	if s.Coding == codingAAC {
		return beginsSuperFrame(data)
	}
	return beginsMP2(data)
}

// mp2Rates has kbit/s by the header's ID bit, which is 0 for 24 kHz, and its index.
var mp2Rates = [2][16]int{
	{0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160},
	{0, 32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384},
}

// beginsMP2 looks for a header that fits the sub-channel (ETSI TS 103 466 clause 5.3.2).
func beginsMP2(data []byte) bool {
	const sync, layerII, rate48or24kHz = 0xFFF, 2, 1
	r := bitfield.At(data, 0)
	synced, id, layer := r.Int(12) == sync, r.Int(1), r.Int(2)
	r.Skip(1)
	return synced && layer == layerII && 1000*mp2Rates[id][r.Int(4)] == BitRate(len(data)) && r.Int(2) == rate48or24kHz
}

// beginsSuperFrame checks the header of ETSI TS 102 563 clause 5.2. Zeros pass its Fire code,
// but not the test that its access units follow each other.
func beginsSuperFrame(data []byte) bool {
	const checkedEnd, frames, dataBytes, codedBytes, startBits = 11, 5, 110, 120, 12
	if len(data) < checkedEnd || binary.BigEndian.Uint16(data) != fireCode(data[2:checkedEnd]) {
		return false
	}
	r := bitfield.At(data, 17)
	units := [...]int{4, 2, 6, 3}[r.Int(2)] // by the flags for 48 kHz and SBR
	r.Skip(5)
	start, size := 3+(startBits*(units-1)+7)/8, frames*len(data)*dataBytes/codedBytes
	for range units - 1 {
		next := r.Int(startBits)
		if next <= start || next >= size {
			return false
		}
		start = next
	}
	return true
}

func fireCode(b []byte) (sum uint16) {
	const polynomial = 0x782F
	for _, next := range b {
		sum ^= uint16(next) << 8
		for range 8 {
			sum = sum<<1 ^ polynomial*(sum>>15)
		}
	}
	return sum
}
