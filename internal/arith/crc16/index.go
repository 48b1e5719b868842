package crc16

// stride is the distance between the registers that an Index remembers.
const stride = 32

// An Index checks any number of overlapping ranges of one growing buffer in
// time linear in the buffer. Without it, a stream of false headers that each
// claim a megabyte would cost a megabyte of work apiece.
//
// The zero value is ready to use.
type Index struct {
	checked   int      // no byte from here on has been read yet
	registers []uint16 // registers[i] covers buf[:i*stride], starting from 0
}

// Reset forgets the buffer. Call it when bytes in the buffer move or change.
func (x *Index) Reset() {
	x.checked = 0
	x.registers = x.registers[:0]
}

// Valid is Valid(buf[from:to]).
func (x *Index) Valid(buf []byte, from, to int) bool {
	if from >= x.checked || to-from <= 2*stride {
		x.checked = max(x.checked, to)
		return Valid(buf[from:to])
	}
	// The CRC is linear, so what came before the range can be cancelled out.
	return x.register(buf, to)^advance(x.register(buf, from)^initial, to-from) == residue
}

func (x *Index) register(buf []byte, at int) uint16 {
	if len(x.registers) == 0 {
		x.registers = append(x.registers, 0)
	}
	for n := len(x.registers); n <= at/stride; n++ {
		x.registers = append(x.registers, update(x.registers[n-1], buf[(n-1)*stride:n*stride]))
	}
	return update(x.registers[at/stride], buf[at-at%stride:at])
}

// period is the number of zero bytes after which every register repeats.
const period = 1<<15 - 1

// zeroRuns[0][n] and zeroRuns[1][n] multiply a register past n and 256·n zero bytes.
var zeroRuns = makeZeroRuns()

func makeZeroRuns() *[2][256]uint16 {
	var t [2][256]uint16
	step := uint16(1 << 8)
	for row := range t {
		t[row][0] = 1
		for n := 1; n < 256; n++ {
			t[row][n] = multiply(t[row][n-1], step)
		}
		step = multiply(t[row][255], step)
	}
	return &t
}

// advance returns the register after n zero bytes.
func advance(register uint16, n int) uint16 {
	n %= period
	return multiply(multiply(register, zeroRuns[0][n&0xFF]), zeroRuns[1][n>>8])
}

func multiply(a, b uint16) uint16 {
	var product uint16
	for bit := 15; bit >= 0; bit-- {
		product = timesX(product) ^ (b>>bit&1)*a
	}
	return product
}
