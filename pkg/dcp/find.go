package dcp

import (
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/tag"
)

// Find returns the first top-level TAG item of that name, as a view of the packet.
// It reports false if there is none, or the payload is not a TAG packet.
func (p Packet) Find(name string) (tag.Item, bool) {
	if p.Type != af.TypeTAG {
		return tag.Item{}, false
	}
	return tag.Find(p.Payload, name)
}
