package jsonl

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"slices"
	"sync"
)

// Nearly all of a line is hexadecimal. Package hex takes a digit at a time, which is most
// of the cost of a line, so these take eight or more.

const hexDigits = "0123456789abcdef"

// digitsOf has the two digits of each byte, the first in the low half.
var digitsOf = func() (table [256]uint16) {
	for b := range table {
		table[b] = uint16(hexDigits[b>>4]) | uint16(hexDigits[b&15])<<8
	}
	return table
}()

// appendHex adds b as a JSON string of digits.
func appendHex(dst, b []byte) []byte {
	dst = append(slices.Grow(dst, 2*len(b)+2), '"')
	free, t := dst[len(dst):cap(dst)], &digitsOf
	for ; len(b) > 8 && len(free) > 16; b, free = b[8:], free[16:] {
		binary.LittleEndian.PutUint64(free, uint64(t[b[0]])|uint64(t[b[1]])<<16|uint64(t[b[2]])<<32|uint64(t[b[3]])<<48)
		binary.LittleEndian.PutUint64(free[8:], uint64(t[b[4]])|uint64(t[b[5]])<<16|uint64(t[b[6]])<<32|uint64(t[b[7]])<<48)
	}
	return append(hex.AppendEncode(dst[:cap(dst)-len(free)], b), '"')
}

// isPair marks the entries of pairs that are two digits.
const isPair = 0x100

// pairs has the byte of each two characters.
var pairs = sync.OnceValue(func() *[1 << 16]uint16 {
	const digits = hexDigits + "ABCDEF"
	var table [1 << 16]uint16
	for _, high := range []byte(digits) {
		for _, low := range []byte(digits) {
			b, _ := hex.AppendDecode(nil, []byte{high, low}) // they are digits
			table[uint16(high)|uint16(low)<<8] = isPair | uint16(b[0])
		}
	}
	return &table
})

// appendFromHex adds the bytes of digits in either case, which may have spaces among them.
func appendFromHex(dst, digits []byte) ([]byte, error) {
	dst = slices.Grow(dst, len(digits)/2)
	free, table := dst[len(dst):cap(dst)], pairs()
	for ; len(digits) > 8 && len(free) > 4; digits, free = digits[8:], free[4:] {
		x := binary.LittleEndian.Uint64(digits)
		a, b, c, d := table[uint16(x)], table[uint16(x>>16)], table[uint16(x>>32)], table[x>>48]
		if a&b&c&d < isPair {
			break
		}
		free[0], free[1], free[2], free[3] = byte(a), byte(b), byte(c), byte(d)
	}
	dst = dst[:cap(dst)-len(free)]
	if all, err := hex.AppendDecode(dst, digits); err == nil {
		return all, nil
	}
	var packed []byte
	for field := range bytes.FieldsSeq(digits) {
		packed = append(packed, field...)
	}
	return hex.AppendDecode(dst, packed)
}
