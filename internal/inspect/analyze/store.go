package analyze

import "slices"

const (
	// Packets of more fragments, or of more bytes with their parity, are counted
	// but not examined.
	maxFragments = 1 << 14
	maxBlock     = 8 << 20
	// maxRows bounds the payloads that wait for their parity to be checked. Past
	// it, packets go unchecked.
	maxRows = 16 << 20
	// maxBookkeeping is where runs begin to close their packets early.
	maxBookkeeping = 16 << 20
	groupCost      = 192
)

// A store makes the groups of all links, and bounds their memory.
type store struct {
	rows, bookkeeping int
	// One of each is kept for the next packet, which is all that a sound link needs.
	spareRows  []byte
	spareGroup *group
}

func (s *store) tight() bool { return s.bookkeeping > maxBookkeeping }

func (s *store) newGroup(shape geometry, number uint16, at place) *group {
	g := s.spareGroup
	s.spareGroup = nil
	if g == nil || cap(g.digests) > 2*shape.count+8 {
		g = &group{}
	}
	*g = group{place: at, number: number, shape: shape, digests: resize(g.digests, shape.count)}
	clear(g.digests)
	s.bookkeeping += groupCost + 4*cap(g.digests)
	if size := shape.count * shape.size; shape.words() > 0 && s.rows+size <= maxRows {
		g.rows = resize(s.spareRows, size)
		s.spareRows = nil
		s.rows += cap(g.rows)
	}
	return g
}

func (s *store) dropRows(g *group) {
	if g.rows != nil {
		s.rows -= cap(g.rows)
		s.spareRows = g.rows
		g.rows = nil
	}
}

func (s *store) release(g *group) {
	s.dropRows(g)
	s.bookkeeping -= groupCost + 4*cap(g.digests)
	s.spareGroup = g
}

// resize returns n elements with any content, reusing b if it can.
func resize[T byte | uint32 | int](b []T, n int) []T { return slices.Grow(b[:0], n)[:n] }
