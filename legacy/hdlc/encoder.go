package hdlc

import "encoding/binary"

// The meaning of a run of ones on a synchronous line.
const (
	stuffAfter = 5
	flagOnes   = 6
	abortOnes  = 7
	idleOnes   = 15
)

// A stuffed is some content bits after zero insertion.
type stuffed struct {
	bits       uint16
	size, ones uint8 // ones is the run at the end
}

func stuff(ones uint8, octet byte, n int) stuffed {
	s := stuffed{ones: ones}
	for i := range n {
		bit := octet >> i & 1
		s.bits |= uint16(bit) << s.size
		s.size++
		s.ones = (s.ones + 1) * bit
		if s.ones == stuffAfter {
			s.size, s.ones = s.size+1, 0
		}
	}
	return s
}

// stuffing is indexed by the run of ones so far and the next octet.
var stuffing = func() (table [stuffAfter][256]stuffed) {
	for ones := range table {
		for octet := range 256 {
			table[ones][octet] = stuff(uint8(ones), byte(octet), 8)
		}
	}
	return table
}()

// An Encoder makes a bit-synchronous line. Its methods append whole octets to
// dst and keep up to seven bits for the next call; see [Encoder.Flush].
type Encoder struct {
	rules
	pending   uint64
	size      uint
	ones      uint8
	afterFlag bool
}

// NewEncoder returns an Encoder at the start of a line.
func NewEncoder(link Link) (*Encoder, error) {
	r, err := link.rules()
	if err != nil {
		return nil, err
	}
	return &Encoder{rules: r}, nil
}

// Append adds a frame, its FCS and a closing flag. It adds an opening flag unless
// the line already ends in one.
func (e *Encoder) Append(dst, frame []byte) ([]byte, error) {
	return e.AppendBits(dst, frame, 8*len(frame))
}

// AppendBits is Append for the first n bits of frame.
func (e *Encoder) AppendBits(dst, frame []byte, n int) ([]byte, error) {
	if err := e.admit(frame, n); err != nil {
		return dst, err
	}
	var fcs [4]byte
	binary.LittleEndian.PutUint32(fcs[:], e.sum(frame, n))
	dst = e.content(e.open(dst), frame, n)
	return e.AppendFlags(e.content(dst, fcs[:], e.degree), 1), nil
}

// AppendAborted adds the start of a frame and then the abort sequence.
func (e *Encoder) AppendAborted(dst, start []byte) []byte {
	return e.AppendOnes(e.content(e.open(dst), start, 8*len(start)), abortOnes)
}

// AppendFlags adds n flags, which fill the time between frames.
func (e *Encoder) AppendFlags(dst []byte, n int) []byte {
	for range n {
		dst = e.put(dst, flag, 8)
		e.ones = 0
		e.afterFlag = true
	}
	return dst
}

// AppendOnes adds n ones. Fifteen make the line idle.
func (e *Encoder) AppendOnes(dst []byte, n int) []byte {
	for range n {
		dst = e.put(dst, 1, 1)
		e.afterFlag = false
	}
	return dst
}

// Pending returns how many bits wait for the rest of their octet.
func (e *Encoder) Pending() int { return int(e.size) }

// Flush fills the last octet with ones, so that all frames so far are in dst.
// The next frame gets an opening flag of its own.
func (e *Encoder) Flush(dst []byte) []byte {
	e.afterFlag = false
	return e.AppendOnes(dst, (8-e.Pending())%8)
}

func (e *Encoder) open(dst []byte) []byte {
	if e.afterFlag {
		return dst
	}
	return e.AppendFlags(dst, 1)
}

func (e *Encoder) put(dst []byte, bits uint64, n uint) []byte {
	e.pending |= bits << e.size
	for e.size += n; e.size >= 8; e.size -= 8 {
		dst = append(dst, byte(e.pending))
		e.pending >>= 8
	}
	return dst
}

// content adds the first n bits of b, with zero insertion.
func (e *Encoder) content(dst, b []byte, n int) []byte {
	pending, size, ones := e.pending, e.size, e.ones
	for _, octet := range b[:n/8] {
		s := stuffing[ones][octet]
		pending |= uint64(s.bits) << (size & 63)
		size, ones = size+uint(s.size), s.ones
		if size >= 32 {
			dst = binary.LittleEndian.AppendUint32(dst, uint32(pending))
			pending, size = pending>>32, size-32
		}
	}
	last := stuffed{ones: ones}
	if n%8 != 0 {
		last = stuff(ones, b[n/8], n%8)
	}
	e.pending = pending
	e.size = size
	e.ones = last.ones
	return e.put(dst, uint64(last.bits), uint(last.size))
}
