package compare

import (
	"fmt"
	"hash/maphash"
	"slices"
	"strconv"
	"strings"

	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/tag"
)

// maxItems is how many items of a frame are told apart, and named in a Difference.
const maxItems = 80

// An item is what is kept of one, so that a long recording fits in memory.
type item struct {
	name [4]byte
	hash uint32
}

// These stand for what has no name of its own.
var (
	namePayload = [4]byte{0, 0, 0, 1}
	nameFiller  = [4]byte{0, 0, 0, 2}
	nameStandby = [4]byte{0, 0, 0, 3}
)

// digest returns a packet's items, and a hash of them all that their order does not change.
func (c *Comparer) digest(p af.Packet) (items []item, sum uint64) {
	add := func(name [4]byte, bits uint32, value []byte) {
		type whole struct {
			name  [4]byte
			bits  uint32
			value uint64
		}
		hash := maphash.Comparable(c.seed, whole{name, bits, maphash.Bytes(c.seed, value)})
		sum += hash
		if len(items) < maxItems {
			items = append(items, item{name, uint32(hash)})
		}
	}
	packet, err := tag.Parse(p.Payload)
	if p.Type != af.TypeTAG || err != nil {
		add(namePayload, uint32(p.Type), p.Payload)
		return items, sum
	}
	items = make([]item, 0, min(len(packet.Items), maxItems))
	for _, it := range packet.Items {
		switch mark := mdi.MarkOf(it); {
		case mark == mdi.MarkFiller:
			add(nameFiller, 0, nil)
		case mark == mdi.MarkStandby:
			add(nameStandby, 0, nil)
		case it.Name != tag.NameDummy: // padding, or a signature
			add([4]byte([]byte(it.Name)), it.Bits, it.Value)
		}
	}
	return items, sum
}

// differingItems names those that are not the same in both.
func differingItems(a, b []item) (names []string) {
	for _, it := range slices.Concat(a, b) {
		if !slices.Contains(a, it) || !slices.Contains(b, it) {
			names = appendNew(names, it.String())
		}
	}
	if names == nil {
		return []string{"further items"}
	}
	return names
}

func appendNew(names []string, more ...string) []string {
	for _, name := range more {
		if len(names) < maxItems && !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names
}

// String returns printable ASCII.
func (it item) String() string {
	name, last := string(it.name[:]), it.name[3]
	switch {
	case it.name == namePayload:
		return "the payload"
	case it.name == nameFiller:
		return "the mark of a filler"
	case it.name == nameStandby:
		return "the mark of a standby frame"
	case strings.HasPrefix(name, "str") && last >= '0' && last <= '3':
		return fmt.Sprintf("stream %c (%s)", last, name)
	case strings.HasPrefix(name, "est"):
		return fmt.Sprintf("stream %d (est%[1]d)", last)
	default:
		quoted := strconv.QuoteToASCII(name)
		return quoted[1 : len(quoted)-1]
	}
}
