package payload

import (
	"iter"
	"time"

	"github.com/dcp/dcp/internal/arith/crc16"
	"github.com/dcp/dcp/pkg/tag"
)

const (
	modeE       = 4
	periodDRM   = 400 * time.Millisecond
	periodModeE = 100 * time.Millisecond

	// The types of SDC entity that are decoded.
	entityMultiplex = 0
	entityLabel     = 1
	entityAudio     = 9

	maxDRMStreams = 4
)

func robustness(code byte) string { return pick(int(code), "A", "B", "C", "D", "E") }

// streamNumber returns n for the item str<n>.
func streamNumber(name string) (n int, ok bool) {
	n = int(name[3]) - '0'
	return n, name[:3] == "str" && n >= 0 && n < maxDRMStreams
}

// A fac is the Fast Access Channel block of a DRM frame.
type fac struct {
	identity, occupancy, mscMode, sdcMode, services, reconfiguration int
	modeE, shortInterleaver, crcOK                                   bool

	service [2]facService // mode E has two
}

type facService struct {
	id, shortID, language int
	data                  bool
}

func parseFAC(it tag.Item) (f fac, ok bool) {
	const plainBits, bareModeEBits, paddedModeEBits = 72, 116, 120
	if it.Bits != plainBits && it.Bits != bareModeEBits && it.Bits != paddedModeEBits {
		return f, false
	}
	r := bits{b: it.Value, at: 1}
	f.identity, f.modeE, f.occupancy, f.shortInterleaver = r.small(2), r.flag(), r.small(3), r.flag()
	f.mscMode, f.sdcMode, f.services, f.reconfiguration = r.small(2), r.small(1), r.small(4), r.small(3)
	r.skip(2)
	for i := range f.service {
		s := &f.service[i]
		s.id, s.shortID = r.small(24), r.small(2)
		r.skip(1)
		s.language, s.data = r.small(4), r.flag()
		r.skip(12)
	}

	var covered [14]byte
	n := copy(covered[:], it.Value[:len(it.Value)-1])
	if it.Bits == bareModeEBits {
		covered[n-1] &= 0xF0 // the CRC covers four zero bits that are not sent
	}
	r.at = int(it.Bits) - 8
	f.crcOK = byte(r.take(8)) == facCRC(covered[:n])
	return f, f.modeE == (it.Bits != plainBits) || !f.crcOK
}

func facCRC(block []byte) byte {
	const polynomial = 0x11D
	register := 0xFF
	for i := range 8 * len(block) {
		register = register<<1 ^ int(block[i/8]>>(7-i%8)&1)<<8
		if register > 0xFF {
			register ^= polynomial
		}
	}
	return ^byte(register)
}

func (f fac) bandwidth() string {
	if f.modeE {
		return pick(f.occupancy, "100 kHz")
	}
	return pick(f.occupancy, "4.5 kHz", "5 kHz", "9 kHz", "10 kHz", "18 kHz", "20 kHz")
}

func (f fac) modulation() string {
	if f.modeE {
		return pick(f.mscMode, "16-QAM", "", "", "4-QAM")
	}
	return pick(f.mscMode, "64-QAM", "hierarchical 64-QAM", "hierarchical 64-QAM", "16-QAM")
}

func (f fac) hierarchical() bool { return !f.modeE && (f.mscMode == 1 || f.mscMode == 2) }

// A multiplex is the layout of the streams, from sdci or from the SDC.
type multiplex struct {
	protectionA, protectionB, streams int
	partA, partB                      [maxDRMStreams]int
}

func parseMultiplex(value []byte, hierarchical bool) (m multiplex, ok bool) {
	m.streams = len(value) / 3
	if len(value)%3 != 1 || m.streams > maxDRMStreams {
		return multiplex{}, false
	}
	r := bits{b: value, at: 4}
	m.protectionA, m.protectionB = r.small(2), r.small(2)
	for i := range m.streams {
		m.partA[i], m.partB[i] = r.small(12), r.small(12)
	}
	if hierarchical {
		m.partA[0] = 0 // those bits are a protection level
	}
	return m, true
}

func validSDC(block []byte) bool { return len(block) >= 3 && crc16.Valid(block) }

// sdcEntities yields the type of each entity of a valid SDC block, and its body
// from the byte that holds the type.
func sdcEntities(block []byte) iter.Seq2[int, []byte] {
	return func(yield func(int, []byte) bool) {
		for data := block[1 : len(block)-2]; len(data) >= 2; {
			size := 2 + int(data[0]>>1)
			if size > len(data) || data[0] == 0 && data[1] == 0 || !yield(int(data[1]>>4), data[1:size]) {
				return
			}
			data = data[size:]
		}
	}
}

func shortID(entity []byte) int { return int(entity[0] >> 2 & 3) }

func parseTIST(value []byte) Stamp {
	r := bits{b: value}
	s := Stamp{Leap: r.take(14), Seconds: r.take(40), Fraction: time.Duration(r.take(10)) * time.Millisecond}
	s.Valid, s.Relative = s.Fraction < time.Second, s.Seconds == 0
	return s
}

// parseFMJD reads RSCI's Modified Julian date and time of day.
func parseFMJD(value []byte) Stamp {
	const dayOf2000, secondsPerDay, ticksPerSecond = 51544, 86400, 10_000
	r := bits{b: value}
	day, ticks := r.take(32), r.take(32)
	return Stamp{
		Valid:    ticks < (secondsPerDay+1)*ticksPerSecond,
		Seconds:  (day-dayOf2000)*secondsPerDay + ticks/ticksPerSecond,
		Fraction: time.Duration(ticks%ticksPerSecond) * time.Second / ticksPerSecond,
	}
}
