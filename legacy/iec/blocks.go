package iec

import "math/bits"

// The generators of clauses 6.2.4.3.1 and 6.2.4.4.1, without their top terms and
// moved to the top of 16 bits.
const (
	generatorFT2 = 0x65 << 9
	generatorFT3 = 0x3D65
)

var (
	tableFT2  = divisionTable(generatorFT2)
	tableFT3  = divisionTable(generatorFT3)
	tableDNP3 = mirrored(tableFT3)
)

func divisionTable(generator uint16) *[256]uint16 {
	var table [256]uint16
	for octet := range table {
		register := uint16(octet) << 8
		for range 8 {
			register = register<<1 ^ (register>>15)*generator
		}
		table[octet] = register
	}
	return &table
}

// mirrored returns the table for octets that enter least significant bit first.
func mirrored(table *[256]uint16) *[256]uint16 {
	var mirror [256]uint16
	for octet, register := range table {
		mirror[bits.Reverse8(byte(octet))] = bits.Reverse16(register)
	}
	return &mirror
}

// check returns the check sequence of a block, the octet sent first on top.
func (l Link) check(block []byte) uint16 {
	var register uint16
	switch l.Format {
	case FT2:
		var all byte
		for _, octet := range block {
			register, all = tableFT2[octet^byte(register>>8)], all^octet
		}
		remainder := byte(register >> 8)
		return uint16(^(remainder | byte(bits.OnesCount8(all^remainder)&1)))
	case FT3:
		for _, octet := range block {
			register = register<<8 ^ tableFT3[octet^byte(register>>8)]
		}
		return ^register
	default:
		for _, octet := range block {
			register = register>>8 ^ tableDNP3[octet^byte(register)]
		}
		return bits.ReverseBytes16(^register)
	}
}

// startSize is the size of the start character, and also of a check sequence.
func (l Link) startSize() int {
	if l.Format == FT2 {
		return 1
	}
	return 2
}

func (l Link) blockSize() int { return 14 + l.startSize() }

func (l Link) starts() [2]uint16 {
	switch {
	case l.Starts != [2]uint16{}:
		return l.Starts
	case l.Format == FT2:
		return [2]uint16{0x27, 0x14}
	case l.Format == FT3:
		return [2]uint16{0x0564, 0x123D}
	default:
		return [2]uint16{0x0564, 0x0564}
	}
}

// appendWord adds a start character or a check sequence.
func (l Link) appendWord(dst []byte, word uint16) []byte {
	if l.Format == FT2 {
		return append(dst, byte(word))
	}
	return append(dst, byte(word>>8), byte(word))
}

func (l Link) word(b []byte) uint16 {
	if l.Format == FT2 {
		return uint16(b[0])
	}
	return uint16(b[0])<<8 | uint16(b[1])
}

// headerRules returns where in a frame the header's check begins, and what the
// length octet counts besides the body.
func (l Link) headerRules() (checkedFrom, counted int) {
	if l.Format == DNP3 {
		return 0, l.inHeader()
	}
	return l.startSize(), 0
}

func (l Link) appendBlocks(dst, user []byte) []byte {
	frame, start := len(dst), l.starts()[0]
	if l.SecondStart {
		start = l.starts()[1]
	}
	dst = l.appendWord(dst, start)
	if l.Fixed == 0 {
		checkedFrom, counted := l.headerRules()
		header, body := user[:l.inHeader()], user[l.inHeader():]
		dst = append(append(dst, byte(len(body)+counted)), header...)
		dst, user = l.appendWord(dst, l.check(dst[frame+checkedFrom:])), body
	}
	for len(user) > 0 {
		block := user[:min(len(user), l.blockSize())]
		dst, user = l.appendWord(append(dst, block...), l.check(block)), user[len(block):]
	}
	return dst
}

// bodySize returns the size of so many user octets with their checks.
func (l Link) bodySize(user int) int {
	return user + (user+l.blockSize()-1)/l.blockSize()*l.startSize()
}

func (l Link) parseBlocks(b, user []byte) (r reading) {
	word, starts := l.startSize(), l.starts()
	if len(b) < word {
		return r.with(ErrTruncated, word)
	}
	r.Start = l.word(b)
	if r.Start != starts[0] && r.Start != starts[1] {
		return r.with(ErrStart, word)
	}
	at, body := word, l.Fixed
	if l.Fixed == 0 {
		checkedFrom, counted := l.headerRules()
		check := word + 1 + l.inHeader()
		at = check + word
		if len(b) < at {
			return r.with(ErrTruncated, at)
		}
		if l.word(b[check:]) != l.check(b[checkedFrom:check]) {
			return r.with(ErrCheck, at)
		}
		body = int(b[word]) - counted
		r.trusted = true
		if body < 0 {
			return r.with(ErrLength, at)
		}
		user = append(user, b[word+1:check]...)
	}
	r.extent = at + l.bodySize(body)
	if l.Fixed == 0 && len(user)+body > l.maxUser() {
		return r.with(ErrTooLong, at)
	}
	for at < r.extent {
		end := min(at+l.blockSize()+word, r.extent)
		if len(b) < end {
			return r.with(ErrTruncated, end)
		}
		block := b[at : end-word]
		if l.word(b[end-word:]) != l.check(block) {
			return r.with(ErrCheck, end)
		}
		user, at = append(user, block...), end
	}
	r.Data = user
	return r.with("", at)
}
