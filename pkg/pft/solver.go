package pft

import (
	"github.com/dcp/dcp/internal/rs"
	"github.com/dcp/dcp/pkg/af"
)

// provingSpare is the unused parity, in every codeword, that proves a repair.
// With less, any bytes at all would have decoded, or nearly so.
const provingSpare = 2

// A solution is a valid AF packet.
type solution struct {
	bytes  []byte // a view of the solver's buffer, nil if there is no solution
	header af.Header
	// proven means that the packet came whole or with spare parity.
	proven bool
	// usedFEC means that the data bytes alone did not give the packet.
	usedFEC bool
	// checked means that something other than the framing vouches for it.
	checked bool
}

// A solver turns views into a packet. Where several views hold a byte, the
// earliest one in the list gives it.
type solver struct {
	maxPacket int
	noRepair  bool

	work     int64 // bytes handled so far
	tooLarge bool  // the last solve met a header past maxPacket

	views    []view
	k        int
	out      []byte
	word     [rs.MaxWord]byte
	erasures []uint8
}

// solve tries the views. Repairs that cannot leave minSpare are not tried.
func (s *solver) solve(views []view, minSpare int) solution {
	s.views, s.k, s.tooLarge = views, views[0].k, false
	if s.k == 0 {
		return s.join()
	}
	// The data bytes go first, as they stand: that is faster, and right even
	// when the sender's parity is wrong.
	if plain := s.unrepaired(); plain.checked || s.noRepair {
		return plain
	}
	return s.repair(minSpare)
}

// accept checks the packet at the start of s.out.
func (s *solver) accept() solution {
	p, err := af.Parse(s.out)
	if err != nil {
		return solution{}
	}
	return solution{bytes: s.out[:p.Size()], header: p.Header, proven: true, checked: p.CRC}
}

// join concatenates fragments without FEC.
func (s *solver) join() solution {
	available := 0
	for _, v := range s.views {
		available += v.fragments()
	}
	if available < s.views[0].count {
		return solution{}
	}
	s.out = s.out[:0]
	for index := range s.views[0].count {
		if !s.appendFragment(index) {
			return solution{}
		}
	}
	found := s.accept()
	if s.tooLarge = len(found.bytes) > s.maxPacket; s.tooLarge {
		return solution{}
	}
	if !found.checked && len(found.bytes) != len(s.out) {
		return solution{} // without a CRC, the length is all there is to go by
	}
	return found
}

func (s *solver) appendFragment(index int) bool {
	for _, v := range s.views {
		if sp := v.at(index); sp.held {
			s.out = append(s.out, v.payload(sp)...)
			s.work += int64(sp.size) + 1
			return true
		}
	}
	return false
}

// gather undoes the interleaving for the first n bytes of a codeword, and lists
// those that no view holds in s.erasures.
func (s *solver) gather(word, n int) {
	s.work += int64(n)
	s.erasures = s.erasures[:0]
	start := word * (s.k + rs.ParitySize)

	first := s.views[0]
	index, row := start%first.count, start/first.count
	for i := range n {
		if sp := first.at(index); row < int(sp.size) {
			s.word[i] = first.arena[int(sp.offset)+row]
		} else if !s.gatherElsewhere(start+i, &s.word[i]) {
			s.erasures = append(s.erasures, uint8(i))
		}
		if index++; index == first.count {
			index, row = 0, row+1
		}
	}
}

func (s *solver) gatherElsewhere(position int, b *byte) bool {
	for _, v := range s.views[1:] {
		if sp, row := v.at(position%v.count), position/v.count; row < int(sp.size) {
			*b = v.arena[int(sp.offset)+row]
			return true
		}
	}
	return false
}

// bytesHeld is an upper bound on what the views hold.
func (s *solver) bytesHeld() (n int) {
	for _, v := range s.views {
		n += v.fragments() * (v.size + 1)
	}
	return n
}

// readHeader fetches the first codewords, sizes s.out by the AF header that
// they hold, and returns the number of codewords. The PFT headers cannot tell
// that number, because the interleaver's fill can be longer than a codeword.
func (s *solver) readHeader(fetch func(word int) bool) (words int, h af.Header, ok bool) {
	s.out = s.out[:0]
	for word := 0; len(s.out) < af.HeaderSize; word++ {
		if !fetch(word) {
			return 0, h, false
		}
		s.out = append(s.out, s.word[:s.k]...)
	}
	h, size, err := af.ParseHeader(s.out)
	if err != nil || size > int64(s.bytesHeld()) {
		return 0, h, false
	}
	if s.tooLarge = size > int64(s.maxPacket); s.tooLarge {
		return 0, h, false
	}
	words = ceilDiv(int(size), s.k)
	s.out = resize(s.out, words*s.k)
	return words, h, true
}

// unrepaired takes the data bytes and ignores the parity.
func (s *solver) unrepaired() solution {
	fetch := func(word int) bool {
		s.gather(word, s.k)
		return len(s.erasures) == 0
	}
	words, _, ok := s.readHeader(fetch)
	if !ok {
		return solution{}
	}
	for word := range words {
		if !fetch(word) {
			return solution{}
		}
		copy(s.out[word*s.k:], s.word[:s.k])
	}
	return s.accept()
}

// repair decodes every codeword.
func (s *solver) repair(minSpare int) solution {
	wordSize := s.k + rs.ParitySize
	leastSpare, undecoded := rs.ParitySize, false
	fetch := func(word int) bool {
		s.gather(word, wordSize)
		errors, ok := rs.Decode(s.word[:wordSize], s.erasures)
		if ok {
			leastSpare = min(leastSpare, rs.ParitySize-2*errors-len(s.erasures))
			return true
		}
		// The fault may lie in the parity alone. The AF CRC will tell.
		leastSpare, undecoded = 0, true
		return len(s.erasures) == 0 || int(s.erasures[0]) >= s.k
	}
	words, h, ok := s.readHeader(fetch)
	if !ok {
		return solution{}
	}

	withinReach := func(word int) bool {
		s.gather(word, wordSize)
		return len(s.erasures) <= rs.ParitySize-minSpare
	}
	decode := func(word int) bool {
		ok := fetch(word)
		copy(s.out[word*s.k:], s.word[:s.k])
		return ok
	}
	if !s.everyWord(words, withinReach) || !s.everyWord(words, decode) || undecoded && !h.CRC {
		return solution{}
	}
	found := s.accept()
	if found.bytes != nil {
		found.usedFEC, found.proven = true, leastSpare >= provingSpare
		found.checked = found.checked || found.proven
	}
	return found
}

// everyWord reports whether passes holds for all words.
func (s *solver) everyWord(words int, passes func(word int) bool) bool {
	hard := &s.views[0].hardWord
	for i := range words {
		if word := (*hard + i) % words; !passes(word) {
			*hard = word
			return false
		}
	}
	return true
}
