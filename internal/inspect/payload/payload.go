// Package payload spells out the TAG items of MDI (ETSI TS 102 820), EDI (ETSI TS 102 693),
// STI-D and RSCI (ETSI TS 102 349) for people to read, as the [Tree] of one packet.
//
// Text that comes from the wire is returned as it is, so callers must escape it.
package payload

import (
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/tag"
)

func describeStamp(n *Node, it tag.Item) bool {
	s := mdi.StampOf(it)
	if s.Valid {
		n.add(Spelt("timestamp", s.String()), Number("utco", s.LeapSeconds))
	}
	return s.Valid
}
