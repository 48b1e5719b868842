package iec

import "math/bits"

// characterBits is a start bit, eight data bits, even parity and a stop bit.
const characterBits = 11

// Bits are a stretch of line, packed least significant bit first. The rest of
// the last octet is ones, which is idle line.
type Bits struct {
	Packed []byte
	Len    int
}

// put adds the low n bits of value, at most 16.
func (b *Bits) put(value uint32, n int) {
	used := b.Len % 8
	value = (value | ^uint32(0)<<n) << used
	if used > 0 {
		last := len(b.Packed) - 1
		value |= uint32(b.Packed[last]) & (1<<used - 1)
		b.Packed = b.Packed[:last]
	}
	for left := used + n; left > 0; left -= 8 {
		b.Packed, value = append(b.Packed, byte(value)), value>>8
	}
	b.Len += n
}

// AppendIdle adds n bits of idle line.
func (b *Bits) AppendIdle(n int) {
	for range n {
		b.put(1, 1)
	}
}

// Append adds octets from [Link.Append], or a single character, as the format
// sends them: FT1 in characters of 11 bits, FT2 and FT3 most significant bit
// first, and DNP3 least significant bit first.
func (b *Bits) Append(format Format, octets []byte) {
	for _, octet := range octets {
		switch format {
		case FT11, FT12:
			b.put(uint32(octet)<<1|uint32(bits.OnesCount8(octet)&1)<<9|1<<10, characterBits)
		case DNP3:
			b.put(uint32(octet), 8)
		default:
			b.put(uint32(bits.Reverse8(octet)), 8)
		}
	}
}

// A BitDecoder reads line bits. A frame may start at any bit of an idle line.
// After an error it takes no frame until the line has been idle for
// [Link.IdleBits].
type BitDecoder struct {
	link    Link
	handle  Handler
	scratch []byte

	pending  uint32 // bits not yet read, the first at the bottom
	size     int
	position int64 // of the first pending bit

	inFrame bool
	from    int64
	octets  []byte
	need    int // how many octets there must be before another look is of use
	owed    int // idle bits still to come
}

// NewBitDecoder returns a BitDecoder that is ready for a frame.
func NewBitDecoder(link Link, handle Handler) (*BitDecoder, error) {
	if err := link.Validate(); err != nil {
		return nil, err
	}
	return &BitDecoder{link: link, handle: handle, scratch: make([]byte, 0, maxFrame)}, nil
}

// Write takes the next line bits, packed like [Bits]. It never fails.
func (d *BitDecoder) Write(packed []byte) (int, error) {
	for _, octet := range packed {
		d.take(uint32(octet), 8)
	}
	return len(packed), nil
}

// WriteBits is Write for the first n bits of packed.
func (d *BitDecoder) WriteBits(packed []byte, n int) {
	_, _ = d.Write(packed[:n/8]) // never fails
	if rest := n % 8; rest != 0 {
		d.take(uint32(packed[n/8])&(1<<rest-1), rest)
	}
}

// End says that the line ends here. A frame in progress gets ErrTruncated, and
// the decoder is ready for another line.
func (d *BitDecoder) End() {
	unfinished := d.inFrame
	d.skip(d.size)
	if unfinished {
		d.finish(reading{verdict: ErrTruncated})
	}
	d.owed = 0
}

func (d *BitDecoder) skip(n int) {
	d.pending >>= n
	d.size -= n
	d.position += int64(n)
}

func (d *BitDecoder) take(value uint32, n int) {
	d.pending |= value << d.size
	for d.size += n; d.size > 0; {
		switch one := d.pending&1 == 1; {
		case d.inFrame:
			if !d.readOctet() {
				return
			}
		case d.owed > 0:
			d.owed--
			if !one {
				d.owed = d.link.IdleBits()
			}
			d.skip(1)
		case d.link.Format == DNP3:
			// Its start character begins with a 1, which passes for idle line.
			if d.size < 2 {
				return
			}
			d.inFrame, d.from = d.pending&3 != 3, d.position
			if !d.inFrame {
				d.skip(1)
			}
		case one:
			d.skip(1)
		default:
			d.inFrame = true
			d.from = d.position
		}
	}
}

// readOctet returns false if it needs more bits.
func (d *BitDecoder) readOctet() bool {
	octet, width, verdict := byte(d.pending), 8, Verdict("")
	switch {
	case d.link.hasParity():
		if d.pending&1 == 1 {
			d.finish(reading{verdict: ErrFraming}) // idle time inside the frame
			return true
		}
		octet, width = byte(d.pending>>1), characterBits
		if bits.OnesCount32(d.pending&0x3FE)&1 != 0 {
			verdict = ErrParity
		} else if d.pending>>10&1 == 0 {
			verdict = ErrFraming
		}
	case d.link.Format != DNP3:
		octet = bits.Reverse8(octet)
	}
	if d.size < width {
		return false
	}
	d.skip(width)
	if verdict != "" {
		d.finish(reading{verdict: verdict})
		return true
	}
	d.octets = append(d.octets, octet)
	if len(d.octets) >= d.need {
		r := d.link.parse(d.octets, d.scratch)
		d.need = r.size
		if r.verdict != ErrTruncated {
			d.finish(r)
		}
	}
	return true
}

func (d *BitDecoder) finish(r reading) {
	r.From, r.To = d.from, d.position
	if r.verdict != "" {
		d.owed = d.link.IdleBits()
	}
	d.inFrame = false
	d.octets = d.octets[:0]
	d.need = 0
	d.handle(r.Frame, r.err())
}
