package timeline

// MaxRemembered keeps a stream's memory under half a wrap of SEQ, however fast the
// stream is.
const MaxRemembered = 1 << 15

// historyBuckets is the size of a history's index. A full history then has four
// packets in each bucket.
const historyBuckets = MaxRemembered / 4

// A History has the digests of the last MaxRemembered packets that were delivered,
// however long ago. It is a ring with a hash chain through it, since a map would take
// several times the memory.
type History struct {
	digests []uint64
	// back is, for each digest, how far before it the last of the same bucket lies,
	// or 0 if there is none.
	back []uint16
	// newest is, for each bucket, the count just after its last digest was added.
	newest []uint32
	count  uint32
}

// Add may push the oldest digest out.
func (h *History) Add(digest uint64) {
	if h.newest == nil {
		h.newest = make([]uint32, historyBuckets)
	}
	at := int(h.count % MaxRemembered)
	if at == len(h.digests) {
		h.digests = append(h.digests, 0)
		h.back = append(h.back, 0)
	}
	h.count++
	bucket := &h.newest[digest%historyBuckets]
	h.digests[at] = digest
	h.back[at] = 0
	if distance := h.count - *bucket; *bucket != 0 && distance < MaxRemembered {
		h.back[at] = uint16(distance)
	}
	*bucket = h.count
}

// Has reports whether a digest is remembered.
func (h *History) Has(digest uint64) bool {
	if h.newest == nil {
		return false
	}
	age := h.count - h.newest[digest%historyBuckets]
	for age < uint32(len(h.digests)) {
		at := (h.count - 1 - age) % MaxRemembered
		if h.digests[at] == digest {
			return true
		}
		if h.back[at] == 0 {
			break
		}
		age += uint32(h.back[at])
	}
	return false
}
