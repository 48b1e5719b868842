package tag

import (
	"encoding/binary"
	"sync/atomic"
)

// recentNames spares an allocation for each item, since a feed has the same few names in
// every packet. A name has two places, so that two with one hash do not keep evicting each other.
var recentNames [1024][2]atomic.Pointer[string]

// nameAt returns the four bytes at the start of b as a string.
func nameAt(b []byte) string {
	const scatter = 2654435761 // Knuth's multiplicative hash
	places := &recentNames[binary.BigEndian.Uint32(b)*scatter>>22]
	for i := range places {
		if known := places[i].Load(); known != nil && *known == string(b[:nameSize]) {
			return *known
		}
	}
	name := string(b[:nameSize])
	places[1].Store(places[0].Swap(&name))
	return name
}
