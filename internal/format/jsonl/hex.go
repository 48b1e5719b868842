package jsonl

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"slices"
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

// appendFromHex adds the bytes of digits in either case, which may have spaces among them.
func appendFromHex(dst, digits []byte) ([]byte, error) {
	dst = slices.Grow(dst, len(digits)/2)
	free := dst[len(dst):cap(dst)]
	for ; len(digits) >= 8 && len(free) >= 4; digits, free = digits[8:], free[4:] {
		x := binary.BigEndian.Uint64(digits)
		letters := within(x|0x20*ones, 'a', 'f')
		if x&(0x80*ones) != 0 || within(x, '0', '9')|letters != ones {
			break
		}
		x = x&(0x0F*ones) + 9*letters
		x = (x>>4 | x) & 0x00FF00FF00FF00FF
		x = (x>>8 | x) & 0x0000FFFF0000FFFF
		binary.BigEndian.PutUint32(free, uint32(x>>16|x))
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

// within has a 1 for each byte of x from low to high. The bytes are ASCII.
func within(x, low, high uint64) uint64 {
	return ((x + (0x80-low)*ones) &^ (x + (0x7F-high)*ones)) >> 7 & ones
}
