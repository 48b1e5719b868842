package hdlc

import (
	"fmt"
	"math/bits"
)

// An FCS is the generator of a frame check sequence, with its top term: bit n
// is the coefficient of x^n. Its degree is 8, 16, 24 or 32.
type FCS uint64

// The generators of ECMA-40 clause 4.6 and RFC 1662 annex C.3.
const (
	FCS16 FCS = 0x11021
	FCS32 FCS = 0x104C11DB7
)

// Degree returns the length of the check sequence in bits.
func (f FCS) Degree() int { return bits.Len64(uint64(f)) - 1 }

// Validate reports why f is no generator.
func (f FCS) Validate() error {
	if degree := f.Degree(); degree < 8 || degree > 32 || degree%8 != 0 || f&1 == 0 {
		return fmt.Errorf("hdlc: the generator %X must be of degree 8, 16, 24 or 32, with its top and constant terms, as in 11021", uint64(f))
	}
	return nil
}

// Sum returns the check sequence of the first n bits of data. Its least
// significant bit is sent first. The generator must be valid.
func (f FCS) Sum(data []byte, n int) uint32 {
	reflected, register := f.reflected(), f.ones()
	for i := range n {
		register = shift(register^uint32(data[i/8]>>(i%8)&1), reflected, 1)
	}
	return register ^ f.ones()
}

// Protects reports whether a frame of so many octets, without its check sequence, is
// within the generator's period (GOST 25873 clause 2.4.2). In a longer one, two wrong
// bits can pass. FCS16 protects 4,093 octets. The generator must be valid.
func (f FCS) Protects(octets int) bool {
	reflected, register := f.reflected(), uint32(1)
	for range 8*int64(octets) + int64(f.Degree()) - 1 {
		register = shift(register, reflected, 1)
		if register == 1 {
			return false
		}
	}
	return true
}

func (f FCS) ones() uint32      { return uint32(uint64(1)<<f.Degree() - 1) }
func (f FCS) reflected() uint32 { return bits.Reverse32(uint32(f) << (32 - f.Degree())) }

// shift divides n more bits, which the caller has added to the register.
func shift(register, reflected uint32, n int) uint32 {
	for range n {
		register = register>>1 ^ (register&1)*reflected
	}
	return register
}

// A checker computes one FCS four octets at a time.
type checker struct {
	degree                   int
	reflected, ones, residue uint32
	// tables[n][b] is the register after octet b and n zero octets.
	tables [4][256]uint32
}

func newChecker(f FCS) *checker {
	c := &checker{degree: f.Degree(), reflected: f.reflected(), ones: f.ones()}
	c.residue = shift(c.ones, c.reflected, c.degree)
	for b := range 256 {
		register := uint32(b)
		for n := range c.tables {
			register = shift(register, c.reflected, 8)
			c.tables[n][b] = register
		}
	}
	return c
}

// register returns the register after the first n bits of data.
func (c *checker) register(data []byte, n int) uint32 {
	r, t, b := c.ones, &c.tables, data[:n/8]
	for ; len(b) >= 4; b = b[4:] {
		r = t[3][b[0]^byte(r)] ^ t[2][b[1]^byte(r>>8)] ^ t[1][b[2]^byte(r>>16)] ^ t[0][b[3]^byte(r>>24)]
	}
	for _, octet := range b {
		r = r>>8 ^ t[0][octet^byte(r)]
	}
	if rest := n % 8; rest > 0 {
		r = shift(r^uint32(data[n/8])&(1<<rest-1), c.reflected, rest)
	}
	return r
}

func (c *checker) sum(data []byte, n int) uint32 { return c.register(data, n) ^ c.ones }
