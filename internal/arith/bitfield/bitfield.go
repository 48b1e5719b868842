// Package bitfield reads and writes fields that do not keep to byte boundaries.
package bitfield

// A Reader reads fields, most significant bit first. Past the end they are zero.
type Reader struct {
	bytes []byte
	at    int
}

// At returns a Reader that starts so many bits into b.
func At(b []byte, bit int) Reader { return Reader{b, bit} }

// Int64 reads up to 56 bits.
func (r *Reader) Int64(n int) int64 {
	var window uint64
	end := r.at + n
	for i := r.at / 8; i < (end+7)/8; i++ {
		window <<= 8
		if i < len(r.bytes) {
			window |= uint64(r.bytes[i])
		}
	}
	r.at = end
	return int64(window >> (-end & 7) & (1<<n - 1))
}

// Int reads up to 31 bits.
func (r *Reader) Int(n int) int { return int(r.Int64(n)) }

// Signed reads up to 31 bits in two's complement.
func (r *Reader) Signed(n int) int { return int(r.Int64(n) << (64 - n) >> (64 - n)) }

// Flag reads one bit.
func (r *Reader) Flag() bool { return r.Int64(1) == 1 }

// Skip passes over n bits.
func (r *Reader) Skip(n int) { r.at += n }

// Left returns how many bits remain. It is negative after a read past the end.
func (r *Reader) Left() int { return 8*len(r.bytes) - r.at }

// Name returns the name of a coded value, or "reserved" if it has none.
func Name(code int, names ...string) string {
	if code >= 0 && code < len(names) && names[code] != "" {
		return names[code]
	}
	return "reserved"
}

// A Writer appends fields, most significant bit first. The zero value is empty.
type Writer struct {
	// Bytes end in zeros where the last is not full.
	Bytes []byte
	// Overflow means that a value did not fit its field.
	Overflow bool
	free     int
}

// Int writes up to 31 bits.
func (w *Writer) Int(n, value int) {
	w.Overflow = w.Overflow || value>>n != 0
	for bit := n - 1; bit >= 0; bit-- {
		if w.free == 0 {
			w.Bytes, w.free = append(w.Bytes, 0), 8
		}
		w.free--
		w.Bytes[len(w.Bytes)-1] |= byte(value >> bit & 1 << w.free)
	}
}

// Flag writes one bit.
func (w *Writer) Flag(on bool) {
	if on {
		w.Int(1, 1)
	} else {
		w.Int(1, 0)
	}
}
