package replay

import (
	"hash/maphash"
	"iter"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/pft"
)

const (
	// A file is known to others by its first headPackets, within headBytes.
	headPackets, headBytes = 256, 64 << 20
	// All packets of a file's first searchPackets are compared with those heads, and
	// later ones only where their numbers suggest it.
	searchPackets = 2048
	// halfWrap is how many packets are searched whatever their times say.
	halfWrap = 1 << 15
	// maxSkew is how far the clocks of two paths may differ, besides a fixed offset.
	maxSkew = time.Minute
)

// A File is what Plan needs to know of an input.
type File struct {
	// Units reads it from the start, with the times if it has them.
	Units iter.Seq2[[]byte, time.Time]
	// Source is the same for inputs that come from one tap.
	Source string
}

// A landmark is where a packet lies in its file.
type landmark struct {
	position int64
	time     time.Time
}

// A head is the start of a file.
type head struct {
	packets   map[uint64]landmark // by identity
	seqs      map[uint16]bool
	low, high int64
	time      time.Time
}

type survey struct {
	files     []File
	maxPacket int
	byCounter bool
	seed      maphash.Seed
	heads     []head
	paths     []Path
	group     []int // of each file, as the first file in it
}

// Plan sorts files into streams, which play one after the other. Files that share a
// packet are paths of one stream. With byCounter all are, and a packet is known by
// its frame counter.
func Plan(files []File, maxPacket int, byCounter bool) (streams []Stream) {
	s := survey{files: files, maxPacket: maxPacket, byCounter: byCounter, seed: maphash.MakeSeed(), heads: make([]head, len(files))}
	for i, f := range files {
		s.paths = append(s.paths, Path{Input: i})
		s.group = append(s.group, slices.IndexFunc(files, func(other File) bool { return other.Source == f.Source }))
	}
	if slices.Max(s.group) > 0 {
		s.compare()
	}
	for first := range files {
		stream := Stream{byTime: true}
		for i, group := range s.group {
			if group == first {
				stream.Paths = append(stream.Paths, s.paths[i])
				stream.byTime = stream.byTime && (byCounter || files[i].Source == files[first].Source)
			}
		}
		if stream.Paths != nil {
			streams = append(streams, stream)
		}
	}
	return streams
}

func (s *survey) compare() {
	for i := range s.files {
		s.readHead(i)
	}
	for i := range s.files {
		s.search(i)
	}
	// Paths may each be too damaged to give a packet, or have lost just the others'.
	for b, later := range s.heads {
		for a, earlier := range s.heads[:b] {
			wraps := earlier.low + int64(seqnum.Ahead(uint16(later.low), uint16(earlier.low))) - later.low
			if s.byCounter || min(earlier.high, later.high+wraps) > max(earlier.low, later.low+wraps) && !conflict(earlier, later) {
				s.link(a, b, landmark{position: wraps}, landmark{})
			}
		}
	}
}

// conflict reports whether files without a common packet have a common SEQ.
func conflict(a, b head) bool {
	for seq := range a.seqs {
		if b.seqs[seq] {
			return true
		}
	}
	return false
}

func (s *survey) identity(p pft.Packet) uint64 {
	if frame, _ := mdi.Inspect(Payload(p.Bytes)); s.byCounter && frame.CounterModulus != 0 {
		return frame.Counter
	}
	return maphash.Bytes(s.seed, Payload(p.Bytes)) + uint64(p.Header.Seq)
}

// scan reads a file for as long as next says, and decodes the units that it asks for.
func (s *survey) scan(file int, next func(c counter, at time.Time, size int) (decode, more bool), found func(pft.Packet, landmark)) {
	var c counter
	d := newDecoder(s.maxPacket)
	report := func(packets []pft.Packet) {
		for _, p := range packets {
			number := p.Header.Seq
			if p.Fragmented {
				number = p.Pseq
			}
			found(p, landmark{c.positionOf(number), p.Time})
		}
	}
	for unit, at := range s.files[file].Units {
		if !c.step(unit) {
			continue
		}
		decode, more := next(c, at, len(unit))
		if !more {
			break
		}
		if decode {
			report(d.push(unit, at))
		}
	}
	report(d.flush())
}

func (s *survey) readHead(file int) {
	h, bytes := head{packets: map[uint64]landmark{}, seqs: map[uint16]bool{}}, 0
	s.scan(file, func(c counter, at time.Time, size int) (bool, bool) {
		if bytes == 0 {
			h.low, h.high, h.time = c.position, c.position, at
		}
		bytes, h.high = bytes+size, max(h.high, c.position)
		return true, c.packets <= headPackets && len(h.packets) < headPackets && bytes < headBytes
	}, func(p pft.Packet, at landmark) {
		h.packets[s.identity(p)], h.seqs[p.Header.Seq] = at, true
	})
	s.heads[file] = h
}

// search looks through a file for the heads of the others.
func (s *survey) search(file int) {
	s.scan(file, func(c counter, at time.Time, _ int) (decode, more bool) {
		for other, h := range s.heads {
			if s.group[other] == s.group[file] || len(h.packets) == 0 {
				continue
			}
			if c.packets <= searchPackets {
				return true, true
			}
			passed := c.packets > halfWrap && !at.IsZero() && !h.time.IsZero() && at.Sub(h.time) > maxSkew
			more = more || !passed && !s.byCounter
			decode = decode || uint16(c.position-h.low) < headPackets
		}
		return decode, more
	}, func(p pft.Packet, here landmark) {
		identity := s.identity(p)
		for other, h := range s.heads {
			if there, shared := h.packets[identity]; shared {
				s.link(file, other, here, there)
			}
		}
	})
}

// link joins the groups of two files, given one packet's place in each.
func (s *survey) link(a, b int, inA, inB landmark) {
	if s.group[a] > s.group[b] {
		a, b, inA, inB = b, a, inB, inA
	}
	if s.group[a] == s.group[b] {
		return
	}
	shift, skew := s.paths[a].shift-s.paths[b].shift+inA.position-inB.position, s.paths[a].skew-s.paths[b].skew
	if !inA.time.IsZero() && !inB.time.IsZero() {
		skew += inA.time.Sub(inB.time)
	}
	joining := s.group[b]
	for i := range s.paths {
		if s.group[i] == joining {
			s.group[i], s.paths[i].shift, s.paths[i].skew = s.group[a], s.paths[i].shift+shift, s.paths[i].skew+skew
		}
	}
}
