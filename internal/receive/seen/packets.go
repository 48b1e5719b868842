// Package seen remembers which packets a stream has brought, and which it has left out.
package seen

// Remembered is how many live packets are known again. It is under half a wrap of SEQ,
// however fast the stream is.
const Remembered = 1 << 15

// Packets has the digests of the last packets, however long ago they came, each with a tag.
// It is a ring with a hash chain through it, since a map would take several times the memory.
type Packets struct {
	// Limit is a power of two up to Remembered, which is also the default.
	Limit   uint32
	entries []entry
	// newest is, for each bucket, the count just after its last digest was added.
	newest []uint32
	count  uint32
}

type entry struct {
	// The digest is in halves, so that an entry needs no padding.
	high, low uint32
	tag       uint16
	// back is how far before it the last entry of the same bucket lies, or 0.
	back uint16
}

// Add may push the oldest digest out.
func (p *Packets) Add(digest uint64, tag uint16) {
	if p.newest == nil {
		const perBucket = 4
		if p.Limit == 0 {
			p.Limit = Remembered
		}
		p.newest = make([]uint32, p.Limit/perBucket)
	}
	at := int(p.count & (p.Limit - 1))
	if at == len(p.entries) {
		p.entries = append(p.entries, entry{})
	}
	p.count++
	bucket := p.bucket(digest)
	p.entries[at] = entry{high: uint32(digest >> 32), low: uint32(digest), tag: tag}
	if distance := p.count - *bucket; *bucket != 0 && distance < p.Limit {
		p.entries[at].back = uint16(distance)
	}
	*bucket = p.count
}

func (p *Packets) bucket(digest uint64) *uint32 { return &p.newest[digest&uint64(len(p.newest)-1)] }

// Find returns the tag that a digest was last added with.
func (p *Packets) Find(digest uint64) (tag uint16, found bool) {
	if p.newest == nil {
		return 0, false
	}
	for age := p.count - *p.bucket(digest); age < uint32(len(p.entries)); {
		e := &p.entries[(p.count-1-age)&(p.Limit-1)]
		if e.low == uint32(digest) && e.high == uint32(digest>>32) {
			return e.tag, true
		}
		if e.back == 0 {
			break
		}
		age += uint32(e.back)
	}
	return 0, false
}

// Forget forgets all.
func (p *Packets) Forget() { *p = Packets{Limit: p.Limit} }
