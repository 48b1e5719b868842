package dab

import (
	"iter"
	"slices"

	"github.com/dcp/dcp/internal/arith/bitfield"
	"github.com/dcp/dcp/internal/arith/crc16"
)

const fibSize = 32

// A FIC is a frame's Fast Information Channel: whole blocks, each with a CRC.
type FIC []byte

// BadBlocks counts the blocks that fail their CRC.
func (f FIC) BadBlocks() (n int) {
	for fib := range slices.Chunk(f, fibSize) {
		if !crc16.Valid(fib) {
			n++
		}
	}
	return n
}

// A FIG is a group of information: a byte of type and length, and a body.
type FIG []byte

// FIGs yields the groups in the sound blocks.
func (f FIC) FIGs() iter.Seq[FIG] {
	const endMarker = 0xFF
	return func(yield func(FIG) bool) {
		for fib := range slices.Chunk(f, fibSize) {
			if !crc16.Valid(fib) {
				continue
			}
			for figs := fib[:fibSize-2]; len(figs) > 0 && figs[0] != endMarker; {
				size := 1 + int(figs[0]&0x1F)
				if size > len(figs) {
					break
				}
				if !yield(FIG(figs[:size])) {
					return
				}
				figs = figs[size:]
			}
		}
	}
}

// current returns a reader of the fields of a FIG 0 with that extension, if it is
// about this ensemble as it is now. For any other FIG, nothing is left to read.
func (f FIG) current(extension byte) bitfield.Reader {
	const longIDs = 0x20
	if len(f) < 2 || f[0]>>5 != 0 || f[1]&^longIDs != extension {
		return bitfield.Reader{}
	}
	return bitfield.At(f, 16)
}

// Ensemble decodes FIG 0/0.
func (f FIG) Ensemble() (id uint32, ok bool) {
	r := f.current(0)
	id = uint32(r.Int(16))
	return id, r.Left() >= 16
}

// CIFCount decodes the count of frames in FIG 0/0, from 0 to 4,999.
func (f FIG) CIFCount() (count int, ok bool) {
	const highModulus, lowModulus = 20, 250
	r := f.current(0)
	r.Skip(16 + 3)
	high, low := r.Int(5), r.Int(8)
	return high*lowModulus + low, r.Left() >= 0 && high < highModulus && low < lowModulus
}

// A Place is where a sub-channel lies. Units is 0 under unequal protection.
type Place struct{ ID, Address, Units int }

// Places decodes FIG 0/1.
func (f FIG) Places() iter.Seq[Place] {
	return func(yield func(Place) bool) {
		for r := f.current(1); r.Left() > 0; {
			p := Place{ID: r.Int(6), Address: r.Int(10)}
			if r.Flag() {
				r.Skip(5)
				p.Units = r.Int(10)
			} else {
				r.Skip(7)
			}
			if r.Left() < 0 || !yield(p) {
				return
			}
		}
	}
}

// A Service is a service and its primary component.
type Service struct {
	ID    uint32
	Audio bool
	// Format is "DAB", "DAB+" or the like.
	Format string
	// Subchannel is negative for a component in packet mode, which shares one.
	Subchannel int
	// Coding is the type of an audio component, and Scrambled its CA flag.
	Coding    int
	Scrambled bool
}

// Services decodes FIG 0/2.
func (f FIG) Services() iter.Seq[Service] {
	return func(yield func(Service) bool) {
		for r := f.current(2); r.Left() > 0; {
			idBits := 16 << (f[1] >> 5 & 1)
			s := Service{ID: uint32(r.Int64(idBits)), Subchannel: -1}
			r.Skip(4)
			for range r.Int(4) {
				s.readComponent(&r)
			}
			if r.Left() < 0 || !yield(s) {
				return
			}
		}
	}
}

func (s *Service) readComponent(r *bitfield.Reader) {
	const audioStream, dataStream = 0, 1
	transport, kind, subchannel, primary, scrambled := r.Int(2), r.Int(6), r.Int(6), r.Flag(), r.Flag()
	if primary {
		s.Coding, s.Scrambled = kind, scrambled
	}
	switch {
	case !primary:
	case transport == audioStream && kind == codingAAC:
		s.Audio, s.Format, s.Subchannel = true, "DAB+", subchannel
	case transport == audioStream:
		s.Audio, s.Format, s.Subchannel = true, "DAB", subchannel
	case transport == dataStream:
		s.Audio, s.Format, s.Subchannel = false, "data, stream mode", subchannel
	default:
		s.Format = "data, packet mode"
	}
}
