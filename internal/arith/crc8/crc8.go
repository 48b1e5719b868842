// Package crc8 is the CRC of DRM's FAC and audio frames (ETSI ES 201 980 annex D).
package crc8

// Sum divides by x^8+x^4+x^3+x^2+1, starting from FF, and inverts the remainder.
func Sum(b []byte) byte {
	register := byte(0xFF)
	for _, c := range b {
		register ^= c
		for range 8 {
			register = register<<1 ^ (register>>7)*0x1D
		}
	}
	return ^register
}
