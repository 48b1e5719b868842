package jsonl

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"slices"
	"sync"
)

// Nearly all of a line is hexadecimal. Package hex takes a digit at a time, which is most
// of the cost of a line, so these take eight.

const (
	hexDigits = "0123456789abcdef"
	// ones has the lowest bit of each byte.
	ones = 0x0101010101010101
)

// appendHex adds b as a JSON string of digits.
func appendHex(dst, b []byte) []byte {
	dst = append(slices.Grow(dst, 2*len(b)+2), '"')
	for ; len(b) >= 4; b = b[4:] {
		x := uint64(binary.BigEndian.Uint32(b))
		x = (x<<16 | x) & 0x0000FFFF0000FFFF
		x = (x<<8 | x) & 0x00FF00FF00FF00FF
		x = (x<<4 | x) & (0x0F * ones)
		letters := (x + 6*ones) >> 4 & ones
		dst = binary.BigEndian.AppendUint64(dst, x+'0'*ones+letters*('a'-'0'-10))
	}
	return append(hex.AppendEncode(dst, b), '"')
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
	for ; len(digits) >= 8 && len(free) >= 4; digits, free = digits[8:], free[4:] {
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
