package pft

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/dcp/dcp/internal/arith/interleave"
	"github.com/dcp/dcp/internal/arith/rs"
)

// FEC is the strength of the protection. A value from 1 to [MaxFEC] is the
// number of fragments that each packet can lose.
type FEC int

const (
	// NoFEC sends no parity.
	NoFEC FEC = 0
	// SinglePacketFEC ("fec=sp") adds parity but forces no split. It repairs
	// wrong bytes rather than lost fragments.
	SinglePacketFEC FEC = -1
	// MaxFEC is the greatest strength.
	MaxFEC FEC = 9
)

const maxMTU = 1 << 14

// The range of [Config.Chunk].
const (
	MinChunk = 16
	MaxChunk = rs.MaxData
)

// A Config says how packets are cut. The zero value adds only a header, up to
// the 16 KiB that a fragment can hold.
type Config struct {
	FEC FEC
	// MTU is the largest fragment, header included. Zero is no limit.
	MTU     int
	Address Address
	// Chunk is the most data bytes that share 48 bytes of parity. Zero is MaxChunk,
	// as in clause 7.2.2. Less departs from that formula: it costs more and survives a
	// greater share of loss, but other decoders may repair it badly.
	Chunk int
}

// Validate reports a setting under which no packet can be sent.
func (c Config) Validate() error {
	if c.FEC < SinglePacketFEC || c.FEC > MaxFEC {
		return fmt.Errorf("%w: FEC strength %d", ErrConfig, c.FEC)
	}
	if c.Chunk != 0 && (c.Chunk < MinChunk || c.Chunk > MaxChunk) {
		return fmt.Errorf("%w: a chunk holds %d to %d bytes, not %d", ErrConfig, MinChunk, MaxChunk, c.Chunk)
	}
	if size := c.header().Size(); c.MTU != 0 && c.MTU <= size {
		return fmt.Errorf("%w: fragments of %d bytes leave no room after the %d-byte header", ErrConfig, c.MTU, size)
	}
	return nil
}

func (c Config) header() Header { return Header{FEC: c.FEC != NoFEC, Address: c.Address} }

// A Layout is how one packet is cut.
type Layout struct {
	// Count is the number of fragments.
	Count int
	// FragmentSize is the size of a fragment, header included. Without FEC the
	// last one may be shorter.
	FragmentSize int
	// TotalSize is the size of all fragments together.
	TotalSize int

	words, k, payloadSize int
}

// Chunks returns the number of Reed-Solomon chunks and the data bytes in each, or
// zeros without FEC.
func (l Layout) Chunks() (count, size int) { return l.words, l.k }

// Layout applies the size rule of V1.4.1 (clause 7.2) to an AF packet of the
// given size.
func (c Config) Layout(packetSize int) (Layout, error) {
	if err := c.Validate(); err != nil {
		return Layout{}, err
	}
	if packetSize <= 0 {
		return Layout{}, fmt.Errorf("%w: an empty packet", ErrConfig)
	}
	headerSize := c.header().Size()
	largest := maxMTU - headerSize
	if c.MTU != 0 {
		largest = min(largest, c.MTU-headerSize)
	}
	var l Layout
	toSend := packetSize
	if c.FEC != NoFEC {
		l.words = ceilDiv(packetSize, cmp.Or(c.Chunk, MaxChunk))
		l.k = ceilDiv(packetSize, l.words)
		toSend = l.words * (l.k + rs.ParitySize)
	}
	if c.FEC > 0 {
		largest = min(largest, l.words*(rs.ParitySize/int(c.FEC)))
	}
	l.Count = ceilDiv(toSend, largest)
	if l.Count > MaxFragments {
		return Layout{}, fmt.Errorf("%w: %d bytes need more than %d fragments", ErrTooLarge, packetSize, MaxFragments)
	}
	l.payloadSize = ceilDiv(toSend, l.Count)
	if c.FEC != NoFEC {
		toSend = l.Count * l.payloadSize
	}
	l.FragmentSize = headerSize + l.payloadSize
	l.TotalSize = l.Count*headerSize + toSend
	return l, nil
}

func ceilDiv(a, b int) int { return (a + b - 1) / b }

// An Encoder cuts AF packets into fragments. It keeps a buffer between calls,
// so only one goroutine may use it at a time.
type Encoder struct {
	Config Config
	block  []byte
	starts []int // of the payloads
}

// Append adds the fragments of an encoded AF packet to dst, back to back, as a
// byte stream carries them. For datagrams, cut the added bytes with
// slices.Chunk at the layout's FragmentSize. Nothing of packet is kept.
func (e *Encoder) Append(dst []byte, pseq uint16, packet []byte) ([]byte, Layout, error) {
	l, err := e.Config.Layout(len(packet))
	if err != nil {
		return dst, Layout{}, err
	}
	dst = slices.Grow(dst, l.TotalSize)
	h := e.Config.header()
	h.Pseq = pseq
	h.Count = l.Count
	if !h.FEC {
		for payload := range slices.Chunk(packet, l.payloadSize) {
			dst = append(h.append(dst, len(payload)), payload...)
			h.Index++
		}
		return dst, l, nil
	}

	h.K = uint8(l.k)
	h.Z = uint8(l.words*l.k - len(packet))
	e.starts = e.starts[:0]
	for ; h.Index < h.Count; h.Index++ {
		dst = h.append(dst, l.payloadSize)
		e.starts = append(e.starts, len(dst))
		dst = dst[:len(dst)+l.payloadSize]
	}
	interleave.Split(dst, e.starts, e.protect(packet, l), l.payloadSize)
	return dst, l, nil
}

// protect returns the RS block (clause 7.3.1), filled up to whole fragments.
func (e *Encoder) protect(packet []byte, l Layout) []byte {
	e.block = resize(e.block, l.Count*l.payloadSize+interleave.Slack)
	word := e.block
	for chunk := range slices.Chunk(packet, l.k) {
		clear(word[copy(word, chunk):l.k])
		*(*[rs.ParitySize]byte)(word[l.k:]) = rs.Parity(chunk)
		word = word[l.k+rs.ParitySize:]
	}
	clear(word)
	return e.block
}

// resize returns a buffer of n bytes with any content, reusing b if it can.
func resize(b []byte, n int) []byte { return slices.Grow(b[:0], n)[:n] }
