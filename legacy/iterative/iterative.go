// Package iterative is the iterative code of GOST 20687, which detects errors in
// blocks of 7-bit characters by parity over columns, rows and diagonals.
//
// A block runs from SOH or STX to ETB or ETX. On the line each character is one
// octet with its parity bit on top, and the check characters follow the block.
// The code has no escape, so binary content must be turned into text first.
//
// The package does no I/O, and a decoder's results do not depend on how the line
// is split into writes.
//
// Where the standard is silent: each diagonal's bit sits where that diagonal meets the last
// column, and SOH or STX inside a block opens a new one, except for the STX that ends a heading.
// While a block's limits are intact, one set of checks has distance 2 and two have 4. Three have
// 6 up to six characters, and 4 beyond.
package iterative

import (
	"cmp"
	"fmt"
	"math/bits"
)

// The control characters, as in ISO 646.
const (
	SOH = 0x01 // opens a block with a heading
	STX = 0x02 // opens a block, or ends its heading
	ETX = 0x03 // ends the last block of a text
	SYN = 0x16 // fill, which is neither counted nor delivered
	ETB = 0x17 // ends any other block
)

// DefaultMaxBlock is the longest block, in characters, unless a Code says otherwise.
const DefaultMaxBlock = 1 << 16

// A Verdict is the reason why a block is refused.
type Verdict string

// The verdicts. A decoder gives the first fault in the order received.
const (
	ErrStart     Verdict = "bad_start"    // characters outside a block
	ErrParity    Verdict = "bad_parity"   // wrong parity bit
	ErrTooLong   Verdict = "too_long"     // over Code.MaxBlock
	ErrRow       Verdict = "bad_row"      // wrong row check
	ErrDiagonal  Verdict = "bad_diagonal" // wrong diagonal check
	ErrTruncated Verdict = "truncated"    // the line ends, or another block opens, inside it
	ErrInput     Verdict = "bad_input"    // an octet above 7F or a misplaced control character
)

func (v Verdict) Error() string { return "iterative: " + string(v) }

// A Code is what both ends agree on. The zero value is the normal code of an
// asynchronous link.
type Code struct {
	// Sets is the number of sets of checks: 1 for character parity alone, 2 (the
	// default) to add the row check, and 3 to add the diagonal check.
	Sets int
	// Odd parity is for synchronous links, and even parity for asynchronous ones.
	Odd bool
	// MaxBlock is the longest block with its opening and closing characters, by
	// default DefaultMaxBlock. It bounds a decoder's memory.
	MaxBlock int
}

// Validate reports why the code is impossible.
func (c Code) Validate() error {
	if c.Sets < 0 || c.Sets > 3 {
		return fmt.Errorf("iterative: there are 1 to 3 sets of checks, not %d", c.Sets)
	}
	if c.MaxBlock < 0 || c.MaxBlock == 1 {
		return fmt.Errorf("iterative: a block has at least 2 characters, but MaxBlock is %d", c.MaxBlock)
	}
	return nil
}

func (c Code) checkCharacters() int { return cmp.Or(c.Sets, 2) - 1 }
func (c Code) maxBlock() int        { return cmp.Or(c.MaxBlock, DefaultMaxBlock) }

// Character returns the low seven bits of char with their parity bit, as for
// sending SYN between blocks.
func (c Code) Character(char byte) byte {
	char &= 0x7F
	if (bits.OnesCount8(char)&1 == 1) != c.Odd {
		return char | 0x80
	}
	return char
}

// sums are the row and diagonal checks of the characters so far.
type sums struct{ row, diagonal byte }

func (s sums) add(char byte) sums {
	d := s.diagonal ^ char
	return sums{s.row ^ char, (d<<1 | d>>6) & 0x7F}
}

// checks returns the check characters, without parity.
func (s sums) checks() [2]byte { return [2]byte{s.row, s.add(s.row).diagonal} }

func opens(char byte) bool  { return char == SOH || char == STX }
func closes(char byte) bool { return char == ETB || char == ETX }

// Append adds a block and its checks to dst. The block opens with SOH or STX and
// closes with ETB or ETX. Between them it may hold SYN, and one STX after SOH.
func (c Code) Append(dst, block []byte) ([]byte, error) {
	if err := c.Validate(); err != nil {
		return dst, err
	}
	last := len(block) - 1
	if last < 1 || !opens(block[0]) || !closes(block[last]) {
		return dst, ErrInput
	}
	var s sums
	line, heading, size := dst, block[0] == SOH, len(block)
	line = append(line, c.Character(block[0]))
	for _, char := range block[1:last] {
		line = append(line, c.Character(char))
		switch {
		case char == SYN:
			size--
			continue
		case char == STX && heading:
			heading = false
		case char > 0x7F || opens(char) || closes(char):
			return dst, ErrInput
		}
		s = s.add(char)
	}
	if size > c.maxBlock() {
		return dst, ErrTooLong
	}
	line = append(line, c.Character(block[last]))
	checks := s.add(block[last]).checks()
	for _, check := range checks[:c.checkCharacters()] {
		line = append(line, c.Character(check))
	}
	return line, nil
}

// Distance returns the fewest wrong bits that can pass unnoticed in a block of n
// counted characters (all but the opening one), as long as its limits stay intact.
func (c Code) Distance(n int) int {
	const period = 7 // of the diagonals
	switch checks := c.checkCharacters(); {
	case checks == 0:
		return 2
	case checks == 1 || n >= period:
		return 4
	default:
		return 6
	}
}
