package inet

import (
	"bytes"
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket/layers"
)

const (
	// A partial datagram is dropped at the second sweep after its first fragment.
	// Sweeps go by count and bytes, because a capture's timestamps may stand still.
	sweepFragments, sweepBytes = 1024, 4 << 20
	maxDatagram                = 64 << 10
)

type datagramKey struct {
	source, dest netip.Addr
	protocol     layers.IPProtocol
	id           uint32
}

type fragment struct {
	offset int
	more   bool
	bytes  []byte
}

// fragments has the pieces of each partial datagram, in order.
type fragments struct {
	young, old   map[datagramKey][]fragment
	count, bytes int
}

// add returns the payload of the datagram that f completes, if any.
func (t *fragments) add(key datagramKey, f fragment) []byte {
	if f.offset+len(f.bytes) > maxDatagram {
		return nil
	}
	if t.young == nil || t.count >= sweepFragments || t.bytes >= sweepBytes {
		*t = fragments{young: map[datagramKey][]fragment{}, old: t.young}
	}
	t.count++
	t.bytes += len(f.bytes)
	table := t.young
	if t.old[key] != nil {
		table = t.old
	}
	pieces := table[key]
	f.bytes = bytes.Clone(f.bytes)
	at, known := slices.BinarySearchFunc(pieces, f.offset, func(p fragment, offset int) int { return p.offset - offset })
	switch {
	case !known:
		pieces = slices.Insert(pieces, at, f)
	case !bytes.Equal(pieces[at].bytes, f.bytes):
		pieces = []fragment{f} // the identification has come round again
	}
	table[key] = pieces
	whole := join(pieces)
	if whole != nil {
		delete(table, key)
	}
	return whole
}

func join(pieces []fragment) []byte {
	if pieces[len(pieces)-1].more {
		return nil
	}
	end := 0
	for _, p := range pieces {
		if p.offset > end {
			return nil
		}
		end = max(end, p.offset+len(p.bytes))
	}
	whole := make([]byte, end)
	for _, p := range pieces {
		copy(whole[p.offset:], p.bytes)
	}
	return whole
}
