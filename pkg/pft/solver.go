package pft

import (
	"slices"

	"github.com/dcp/dcp/internal/arith/rs"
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

// smallBlock is a size of block that is quicker to join whole than to fetch one
// codeword from by bytes. DRM and DAB frames are below it.
const smallBlock = 16 << 10

// A solver turns views into a packet.
type solver struct {
	maxPacket int
	noRepair  bool
	tooLarge  bool // the last solve met a header past maxPacket

	block
	decoder rs.Decoder
	out     []byte
}

// A checkLevel is how much must vouch for a reading of the fragments.
type checkLevel uint8

const (
	// framingSuffices is for fragments that came together on one input.
	framingSuffices checkLevel = iota
	// needsCRCOrProof is for bytes that may stem from two packets: framing is not enough.
	needsCRCOrProof
	// needsParityToAgree is for bytes that may stem from two runs of the sender. A CRC
	// passes one splice in 65,536, so the parity, if any, must not contradict it.
	needsParityToAgree
)

// solve tries the views. Repairs that cannot leave minSpare are not tried.
func (s *solver) solve(views []view, minSpare int, level checkLevel) solution {
	found := s.read(views, minSpare, level == needsParityToAgree && !s.noRepair)
	if level >= needsCRCOrProof && !found.checked {
		return solution{}
	}
	return found
}

func (s *solver) read(views []view, minSpare int, heedParity bool) solution {
	s.open(views)
	s.tooLarge = false
	if s.k == 0 {
		return s.concatenate()
	}
	// Where every fragment has data of the first codeword, counting them can
	// settle an attempt.
	first, lacksData := views[0], false
	if missing := first.count - first.fragments(); len(views) == 1 && first.count <= s.k && missing > 0 {
		lacksData = true
		if s.noRepair || missing*(s.wordSize()/first.count) > rs.ParitySize {
			return solution{}
		}
	}
	if first.count*first.size <= smallBlock {
		s.join()
	}
	// The data bytes go first, as they stand: that is faster, and right even
	// when the sender's parity is wrong.
	if !lacksData && !heedParity {
		if plain := s.unrepaired(); plain.checked || s.noRepair {
			return plain
		}
	}
	return s.repair(minSpare, heedParity)
}

// accept checks the packet at the start of s.out.
func (s *solver) accept() solution {
	p, err := af.Parse(s.out)
	if err != nil {
		return solution{}
	}
	return solution{bytes: s.out[:p.Size()], header: p.Header, proven: true, checked: p.CRC}
}

// concatenate is for fragments without FEC.
func (s *solver) concatenate() solution {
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
	s.tooLarge = len(found.bytes) > s.maxPacket
	if s.tooLarge {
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

// readHeader fetches the data of the first codewords, sizes s.out by the AF
// header that they hold, and returns how many codewords it took and how many
// there are. The PFT headers cannot tell that number, because the interleaver's
// fill can be longer than a codeword.
func (s *solver) readHeader(fetch func(word int) []byte) (read, words int, h af.Header, ok bool) {
	for s.out = s.out[:0]; len(s.out) < af.HeaderSize; read++ {
		data := fetch(read)
		if data == nil {
			return 0, 0, h, false
		}
		s.out = append(s.out, data...)
	}
	h, size, err := af.ParseHeader(s.out)
	if err != nil || size > int64(s.bytesHeld()) {
		return 0, 0, h, false
	}
	s.tooLarge = size > int64(s.maxPacket)
	if s.tooLarge {
		return 0, 0, h, false
	}
	words = ceilDiv(int(size), s.k)
	s.out = slices.Grow(s.out, words*s.k-len(s.out))[:words*s.k]
	return read, words, h, true
}

// unrepaired takes the data bytes and ignores the parity.
func (s *solver) unrepaired() solution {
	read, words, _, ok := s.readHeader(func(word int) []byte { return s.data(word, s.k) })
	if !ok {
		return solution{}
	}
	if first := s.views[0]; first.fragments() == first.count {
		s.join()
	}
	for word := read; word < words; word++ {
		data := s.data(word, s.k)
		if data == nil {
			return solution{}
		}
		copy(s.out[word*s.k:], data)
	}
	return s.accept()
}

// repair decodes every codeword.
func (s *solver) repair(minSpare int, heedParity bool) solution {
	leastSpare, undecoded := rs.ParitySize, false
	fetch := func(word int) []byte {
		bytes := s.gather(word, s.wordSize())
		if errors, ok := s.decoder.Decode(bytes, s.erasures); ok {
			leastSpare = min(leastSpare, rs.ParitySize-2*errors-len(s.erasures))
			return bytes[:s.k]
		}
		// The fault may lie in the parity alone. The AF CRC will tell.
		leastSpare, undecoded = 0, true
		if len(s.erasures) > 0 && int(s.erasures[0]) < s.k {
			return nil
		}
		return bytes[:s.k]
	}
	read, words, h, ok := s.readHeader(fetch)
	if !ok || !s.withinReach(words, rs.ParitySize-minSpare) {
		return solution{}
	}
	s.join()
	decode := func(word int) bool { return word < read || copy(s.out[word*s.k:], fetch(word)) > 0 }
	if !s.everyWord(words, decode) || undecoded && (heedParity || !h.CRC) {
		return solution{}
	}
	found := s.accept()
	if found.bytes != nil {
		found.usedFEC = true
		found.proven = leastSpare >= provingSpare
		found.checked = found.checked || found.proven
	}
	return found
}

// withinReach reports whether no word has more erasures than the limit.
func (s *solver) withinReach(words, limit int) bool {
	passes := func(word int) bool { return s.countErasures(word) <= limit }
	if !passes(s.views[0].failedWord % words) {
		return false
	}
	s.survey()
	return s.mostErasures(words) <= limit || s.everyWord(words, passes)
}

// everyWord reports whether passes holds for all words. Words that lie as many
// apart as there are fragments lack the same positions, so it takes those in a
// row, for the decoder's sake.
func (s *solver) everyWord(words int, passes func(word int) bool) bool {
	first := s.views[0]
	start, period := first.failedWord%words, min(first.count, words)
	for group := range period {
		for word := start + group; word < start+words; word += period {
			at := word
			if at >= words {
				at -= words
			}
			if !passes(at) {
				first.failedWord = at
				return false
			}
		}
	}
	return true
}
