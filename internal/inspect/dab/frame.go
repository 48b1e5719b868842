// Package dab decodes the items of EDI (ETSI TS 102 693) and the parts of the Fast
// Information Channel (ETSI EN 300 401) that say what a multiplex holds.
package dab

import (
	"fmt"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/arith/bitfield"
	"github.com/dcp/dcp/pkg/tag"
)

const (
	// Period is the time from one frame to the next.
	Period = 24 * time.Millisecond
	// Modulus is where the frame counter wraps.
	Modulus = 5000
	// Phases is where the frame phase wraps.
	Phases = 8
	// MaxSubchannels is the most that a multiplex holds.
	MaxSubchannels = 64
	// Units is the capacity of a multiplex, in capacity units.
	Units = 864
	// NoError is the value of STAT in a sound frame.
	NoError = 0xFF

	stampSize = 8
)

// A Counter is the fields FCTH and FCT.
type Counter struct{ High, Low int }

// Value counts frames modulo Modulus.
func (c Counter) Value() int { return 250*c.High + c.Low }

// Valid reports whether both fields are in range.
func (c Counter) Valid() bool { return c.High < 20 && c.Low < 250 }

// The layout of deti: a head of fixed size, and then what the flags in its first byte announce.
const (
	DETIHeadSize = 6

	HasATST = 0x80
	HasFIC  = 0x40
	HasRFUD = 0x20
)

// FICSize returns the bytes of a frame's FIC, given the code of its mode.
func FICSize(mode int) int {
	const modeIII = 3
	if mode == modeIII {
		return 4 * fibSize
	}
	return 3 * fibSize
}

// DETIFields are views of the value of deti. One that is absent or cut short is nil.
type DETIFields struct {
	// Head has the flags and FCTH, then FCT, STAT, and the byte with mode and phase.
	Head, MNSC, ATST, RFUD []byte
	// FIC has as many whole blocks as there are.
	FIC FIC
	// Exact means that the length fits the flags.
	Exact bool
}

// SplitDETI finds the fields, as far as the value goes.
func SplitDETI(value []byte) (f DETIFields) {
	const mnscAt, lacksMNSC, rfudSize = 4, 0x01, 3
	if len(value) < DETIHeadSize {
		return f
	}
	f.Head = value[:mnscAt]
	if f.Head[3]&lacksMNSC == 0 {
		f.MNSC = value[mnscAt:DETIHeadSize]
	}
	flags, size := f.Head[0], DETIHeadSize
	if flags&HasATST != 0 {
		size += stampSize
		if len(value) < size {
			return f
		}
		f.ATST = value[DETIHeadSize:size]
	}
	if flags&HasFIC != 0 {
		rest := value[size:]
		f.FIC = rest[:len(rest)-len(rest)%fibSize]
		size += FICSize(int(f.Head[3] >> 6))
	}
	if flags&HasRFUD != 0 {
		size += rfudSize
		if len(value) >= size {
			f.RFUD = value[size-rfudSize : size]
		}
	}
	f.Exact = len(value) == size
	return f
}

// A DETI is the management item of an EDI frame (clause 5.1.3).
type DETI struct {
	DETIFields
	Counter             Counter
	Status, Mode, Phase int
}

// ParseDETI reports false if the item's length does not fit its flags.
func ParseDETI(it tag.Item) (d DETI, ok bool) {
	const flagBits = 3
	d.DETIFields = SplitDETI(it.Value)
	if !d.Exact || it.Bits != 8*uint32(len(it.Value)) {
		return DETI{}, false
	}
	r := bitfield.At(d.Head, flagBits)
	d.Counter, d.Status, d.Mode, d.Phase = Counter{r.Int(5), r.Int(8)}, r.Int(8), r.Int(2), r.Int(3)
	return d, true
}

// ModeName returns the transmission mode as a Roman numeral.
func (d DETI) ModeName() string { return bitfield.Name(d.Mode, "IV", "I", "II", "III") }

// A DSTI is the management item of an STI-D frame.
type DSTI struct {
	Counter Counter
	// Status and Provider are there if HasHeader says so.
	HasHeader        bool
	Status, Provider int
}

// ParseDSTI reports false if the item's length does not fit its flags.
func ParseDSTI(it tag.Item) (d DSTI, ok bool) {
	const reservedBits = 72
	r := bitfield.At(it.Value, 0)
	d.HasHeader = r.Flag()
	hasStamp, hasReserved := r.Flag(), r.Flag()
	d.Counter = Counter{r.Int(5), r.Int(8)}
	if d.HasHeader {
		d.Status, d.Provider = r.Int(8), r.Int(16)
	}
	if hasStamp {
		r.Skip(8 * stampSize)
	}
	if hasReserved {
		r.Skip(reservedBits)
	}
	return d, r.Left() == 0 && it.Bits%8 == 0
}

// An STIStream is one stream of an STI-D frame. Size is in bytes.
type STIStream struct{ ID, Type, Size int }

// ParseSTIStream reports false unless the item is ss<m>, with m below 256.
func ParseSTIStream(it tag.Item) (s STIStream, ok bool) {
	r := bitfield.At(it.Value, 5)
	s.Type = r.Int(3)
	r.Skip(4)
	s.ID, s.Size = r.Int(12), r.Left()/8
	return s, strings.HasPrefix(it.Name, "ss\x00") && r.Left() >= 0
}

// BitRate returns the bits per second of so many bytes in each frame.
func BitRate(bytes int) int { return 8000 * bytes / int(Period.Milliseconds()) }

// An EST is one sub-channel of an EDI frame (clause 5.1.5). Size is in bytes.
type EST struct{ ID, Address, Protection, Size int }

// ESTNumber returns n for the item est<n>. A name such as "esto" is not one.
func ESTNumber(name string) (n int, ok bool) {
	if len(name) != 4 || name[:3] != "est" {
		return 0, false
	}
	return int(name[3]), name[3] <= MaxSubchannels
}

// ParseEST reports false unless the data is whole 64-bit words.
func ParseEST(it tag.Item) (e EST, ok bool) {
	r := bitfield.At(it.Value, 0)
	return EST{ID: r.Int(6), Address: r.Int(10), Protection: r.Int(6), Size: len(it.Value) - 3}, it.Bits%64 == 24
}

const equalProtection = 0x20

// ProtectionName returns words such as "EEP 3-A".
func (e EST) ProtectionName() string {
	if e.Protection&equalProtection == 0 {
		return fmt.Sprintf("UEP %d", e.Protection&7+1)
	}
	return fmt.Sprintf("EEP %d-%s", e.Protection&3+1, bitfield.Name(e.Protection>>2&7, "A", "B"))
}

// unequalUnits has the sizes under unequal protection, by kbit/s and level
// (ETSI EN 300 401 clause 6.2.1).
var unequalUnits = map[int][8]int{
	32: {35, 29, 24, 21, 16}, 48: {52, 42, 35, 29, 24}, 56: {0, 52, 42, 35, 29}, 64: {70, 58, 48, 42, 32},
	80: {84, 70, 58, 52, 40}, 96: {104, 84, 70, 58, 48}, 112: {0, 104, 84, 70, 58}, 128: {140, 116, 96, 84, 64},
	160: {168, 140, 116, 104, 80}, 192: {208, 168, 140, 116, 96}, 224: {232, 208, 168, 140, 116},
	256: {280, 232, 192, 168, 128}, 320: {0, 280, 0, 208, 160}, 384: {416, 0, 280, 0, 192},
}

// Units returns the capacity units that the sub-channel takes, or 0 if its
// protection does not exist at its bit rate.
func (e EST) Units() int {
	const bytesPerKbit, profileA, profileB = 3, 0, 1
	kbit, profile, level := e.Size/bytesPerKbit, e.Protection>>2&7, e.Protection&3
	switch {
	case e.Size%bytesPerKbit != 0:
		return 0
	case e.Protection&equalProtection == 0:
		return unequalUnits[kbit][e.Protection&7]
	case profile == profileA && kbit%8 == 0:
		return kbit / 8 * [...]int{12, 8, 6, 4}[level]
	case profile == profileB && kbit%32 == 0:
		return kbit / 32 * [...]int{27, 21, 18, 15}[level]
	default:
		return 0
	}
}
