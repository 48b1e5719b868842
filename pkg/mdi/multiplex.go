package mdi

import (
	"fmt"

	"github.com/dcp/dcp/internal/arith/bitfield"
)

// MaxStreams is the most streams, and the most services, of a DRM multiplex.
const MaxStreams = 4

// The codes of the MSC mode in the robustness modes A to D.
const (
	msc64QAM = iota
	mscHMmix
	mscHMsym
	msc16QAM
)

// A Multiplex is the layout of a DRM frame's streams.
type Multiplex struct {
	// The protection levels of parts A and B, and of a hierarchical stream 0.
	ProtectionA, ProtectionB, ProtectionHierarchical int
	Streams                                          []Stream
}

// A Stream is the bytes that a stream has in each frame. Part A is the better protected.
type Stream struct{ PartA, PartB int }

// Size returns the bytes of both parts.
func (s Stream) Size() int { return s.PartA + s.PartB }

// ParseMultiplex decodes the value of sdci, or the body of an [EntityMultiplex].
// The channel says whether stream 0 is hierarchical.
func ParseMultiplex(value []byte, c Channel) (Multiplex, error) {
	streams := len(value) / 3
	if len(value)%3 != 1 || streams == 0 || streams > MaxStreams {
		return Multiplex{}, fmt.Errorf("%w: a multiplex description of %d bytes", ErrSize, len(value))
	}
	r := bitfield.At(value, 4)
	m := Multiplex{ProtectionA: r.Int(2), ProtectionB: r.Int(2), Streams: make([]Stream, streams)}
	for i := range m.Streams {
		m.Streams[i] = Stream{PartA: r.Int(12), PartB: r.Int(12)}
	}
	if c.Hierarchical() {
		m.ProtectionHierarchical, m.Streams[0].PartA = m.Streams[0].PartA>>10, 0
	}
	return m, nil
}

// Entity encodes the multiplex description. Its Body is also the value of sdci.
func (m Multiplex) Entity(c Channel) (Entity, error) {
	w := entityWriter(EntityMultiplex)
	w.Int(2, m.ProtectionA)
	w.Int(2, m.ProtectionB)
	for i, s := range m.Streams {
		if i == 0 && c.Hierarchical() {
			s = Stream{PartA: m.ProtectionHierarchical << 10, PartB: s.Size()}
		}
		w.Int(12, s.PartA)
		w.Int(12, s.PartB)
	}
	if w.Overflow || len(m.Streams) == 0 || len(m.Streams) > MaxStreams {
		return Entity{}, fmt.Errorf("%w: no multiplex description can say %+v", ErrValue, m)
	}
	return Entity{Type: EntityMultiplex, Body: w.Bytes}, nil
}

// A codeRate is p/q.
type codeRate struct{ p, q int }

// The tables of ETSI ES 201 980: cells and sizes by mode and occupancy, and code
// rates by protection level.
var (
	mscCells = [][]int{
		{1259, 1422, 2632, 2959, 5464, 6118}, {966, 1110, 2051, 2337, 4249, 4774}, {3: 1844, 5: 3867}, {3: 1226, 5: 2606}, {7460},
	}
	sdcFieldSizes = [][][2]int{
		{{37, 17}, {43, 20}, {85, 41}, {97, 47}, {184, 91}, {207, 102}},
		{{28, 13}, {33, 15}, {66, 32}, {76, 37}, {143, 70}, {161, 79}},
		{3: {68, 32}, 5: {147, 72}}, {3: {33, 15}, 5: {78, 38}}, {{113, 55}},
	}
	rates64QAM        = [][]codeRate{{{1, 4}, {1, 2}, {3, 4}}, {{1, 3}, {2, 3}, {4, 5}}, {{1, 2}, {3, 4}, {7, 8}}, {{2, 3}, {4, 5}, {8, 9}}}
	rates16QAM        = [][]codeRate{{{1, 3}, {2, 3}}, {{1, 2}, {3, 4}}}
	rates16QAMModeE   = [][]codeRate{{{1, 6}, {1, 2}}, {{1, 4}, {4, 7}}, {{1, 3}, {2, 3}}, {{1, 2}, {3, 4}}}
	rates4QAM         = [][]codeRate{{{1, 4}}, {{1, 3}}, {{2, 5}}, {{1, 2}}}
	ratesHMsym        = [][]codeRate{{{3, 10}, {3, 5}}, {{4, 11}, {8, 11}}, {{4, 7}, {7, 8}}, {{2, 3}, {8, 9}}}
	ratesHierarchical = []codeRate{{1, 2}, {4, 7}, {3, 5}, {2, 3}}
)

// lookUp returns the zero value for an index that the table lacks.
func lookUp[T any](table []T, index int) (entry T) {
	if index < 0 || index >= len(table) {
		return entry
	}
	return table[index]
}

// SDCSize returns the bytes in the SDC's data field, or 0 if the mode has no such channel.
func (c Channel) SDCSize(mode Robustness) int {
	sizes := lookUp(lookUp(sdcFieldSizes, int(mode)), c.Occupancy)
	return lookUp(sizes[:], c.SDCMode)
}

// codeRates returns nil for a protection level that the channel lacks.
func (c Channel) codeRates(level int) []codeRate {
	const modeE16QAM, modeE4QAM = 0, 3
	if c.ModeE {
		return lookUp(lookUp([][][]codeRate{modeE16QAM: rates16QAMModeE, modeE4QAM: rates4QAM}, c.MSCMode), level)
	}
	if c.MSCMode == mscHMmix {
		return append(append([]codeRate(nil), lookUp(rates64QAM, level)...), lookUp(ratesHMsym, level)...)
	}
	return lookUp(lookUp([][][]codeRate{msc64QAM: rates64QAM, mscHMsym: ratesHMsym, msc16QAM: rates16QAM}, c.MSCMode), level)
}

// Capacity returns how many bytes a frame holds in parts A and B together, given
// the protection levels and the parts A of m, and how many more in a hierarchical
// stream 0. bytes is 0 if the parts A alone are too large. ok is false if the
// standard has no such channel or level.
func (c Channel) Capacity(mode Robustness, m Multiplex) (bytes, hierarchicalBytes int, ok bool) {
	const tailBits, leastCellsB = 12, 20
	partA := 0
	for _, s := range m.Streams {
		partA += s.PartA
	}
	cells := lookUp(lookUp(mscCells, int(mode)), c.Occupancy)
	ratesA, ratesB := c.codeRates(m.ProtectionA), c.codeRates(m.ProtectionB)
	hierarchical := lookUp(ratesHierarchical, m.ProtectionHierarchical)
	if cells == 0 || c.ModeE != (mode == RobustnessE) || ratesB == nil || partA > 0 && ratesA == nil || hierarchical.q == 0 {
		return 0, 0, false
	}
	// Each level of the code has both axes of a cell, except in HMmix.
	axes := 2
	if c.MSCMode == mscHMmix {
		axes = 1
	}
	if c.Hierarchical() {
		hierarchicalBytes = hierarchical.p * ((axes*cells - tailBits) / hierarchical.q) / 8
	}
	cellsA, bits := cellsOfPartA(partA, axes, ratesA)
	if cellsA > cells-leastCellsB {
		return 0, hierarchicalBytes, true
	}
	for _, rate := range ratesB {
		bits += rate.p * ((axes*(cells-cellsA) - tailBits) / rate.q)
	}
	return bits / 8, hierarchicalBytes, true
}

// Carries reports why the channel cannot carry the multiplex: [ErrValue] if the standard has no
// such channel, and [ErrSize] if the streams are too large.
func (c Channel) Carries(mode Robustness, m Multiplex) error {
	capacity, hierarchicalCapacity, exists := c.Capacity(mode, m)
	if !exists {
		return fmt.Errorf("%w: there is no such channel: mode %s, %s, %s, protection levels %d and %d",
			ErrValue, mode, c.Bandwidth(), c.Modulation(), m.ProtectionA, m.ProtectionB)
	}
	size := 0
	for i, s := range m.Streams {
		if i > 0 || !c.Hierarchical() {
			size += s.Size()
		} else if s.Size() > hierarchicalCapacity {
			return fmt.Errorf("%w: %d bytes in the hierarchical stream, where %d fit", ErrSize, s.Size(), hierarchicalCapacity)
		}
	}
	if size > capacity {
		return fmt.Errorf("%w: %d bytes, where %d fit", ErrSize, size, capacity)
	}
	return nil
}

// cellsOfPartA returns the cells that so many bytes take, and the bits that those
// hold. Part A grows in steps over which every puncturing pattern comes out even.
func cellsOfPartA(bytes, axes int, rates []codeRate) (cells, bits int) {
	if bytes <= 0 {
		return 0, 0
	}
	stepCells, stepBits := 1, 0
	for _, rate := range rates {
		multiple := stepCells
		for multiple%rate.q != 0 {
			multiple += stepCells
		}
		stepCells = multiple
	}
	for _, rate := range rates {
		stepBits += axes * rate.p * stepCells / rate.q
	}
	steps := (8*bytes + stepBits - 1) / stepBits
	return steps * stepCells, steps * stepBits
}
