package gen

import (
	"bytes"
	"encoding/binary"

	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/tag"
)

// A Verifier checks the packets of gen:test by themselves: each carries the seed
// and the number that all its bytes follow from. The zero value is ready to use.
type Verifier struct {
	Counts
	seed, next uint64
	// unreadable is how many wrong packets have come since the last right one.
	unreadable uint64
}

// Counts are the findings of a Verifier.
type Counts struct {
	// Right packets are as the generator made them, and Wrong ones are not.
	Right uint64 `json:"right"`
	Wrong uint64 `json:"wrong"`
	// Misordered is how many right ones came twice, or after a later one.
	Misordered uint64 `json:"misordered"`
	// Missing is the numbers that were skipped within a run.
	Missing uint64 `json:"missing"`
	// Runs is how many runs of the generator there have been.
	Runs uint64 `json:"runs"`
}

// Check takes the next packet, and reports whether it is right and in order.
func (v *Verifier) Check(p af.Packet) bool {
	seed, n, right := identify(p)
	if !right {
		v.Wrong++
		v.unreadable++
		return false
	}
	v.Right++
	switch {
	case v.Runs == 0 || seed != v.seed:
		v.Runs++
	case n < v.next:
		v.Misordered++
		return false
	default:
		v.Missing += n - v.next - min(v.unreadable, n-v.next)
	}
	v.seed = seed
	v.next = n + 1
	v.unreadable = 0
	return true
}

func identify(p af.Packet) (seed, n uint64, right bool) {
	item, found := tag.Find(p.Payload, testItem)
	if p.Type != af.TypeTAG || !found || len(item.Value) < markSize {
		return 0, 0, false
	}
	seed, n = binary.BigEndian.Uint64(item.Value), binary.BigEndian.Uint64(item.Value[8:])
	want, err := TestPacket(seed, n, p.Size()).Append(nil)
	return seed, n, err == nil && bytes.Equal(p.Payload, want)
}
