// Package payload decodes the TAG items of MDI (ETSI TS 102 820), EDI
// (ETSI TS 102 693), STI-D and RSCI (ETSI TS 102 349) for people to read. [Tree] spells
// out one packet, and a [Reader] follows a stream at speed.
//
// Text that comes from the wire is returned as it is, so callers must escape it.
package payload

import (
	"time"

	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/tag"
)

// A Family is a protocol whose items this package knows.
type Family string

// The families. That of any other protocol is empty.
const (
	MDI  Family = "MDI"
	EDI  Family = "EDI"
	RSCI Family = "RSCI"
	STI  Family = "STI-D"
)

// MaxItems is the most items of one packet that are decoded.
const MaxItems = 4096

// split appends the first MaxItems items of a TAG packet to dst. rest is what
// follows the last whole item: padding, or 8 bytes and more if an item is cut.
func split(dst []tag.Item, packet []byte) (items []tag.Item, omitted int, rest []byte) {
	for len(packet) > tag.MaxPadding {
		it, err := tag.ParseItem(packet)
		if err != nil {
			break
		}
		packet = packet[it.Size():]
		if len(dst) < MaxItems {
			dst = append(dst, it)
		} else {
			omitted++
		}
	}
	return dst, omitted, packet
}

// protocolOf prefers RSCI, since a monitoring receiver may name MDI beside it.
func protocolOf(items []tag.Item) (protocol tag.Protocol, family Family) {
	for _, it := range items {
		if p, ok := it.Protocol(); ok && (protocol.Name == "" || p.Name == mdi.ProtocolRSCI) {
			protocol = p
		}
	}
	switch protocol.Name {
	case mdi.ProtocolMDI:
		family = MDI
	case mdi.ProtocolEDI:
		family = EDI
	case mdi.ProtocolRSCI:
		family = RSCI
	case mdi.ProtocolSTI:
		family = STI
	}
	return protocol, family
}

// A Stamp is the time that a frame carries.
type Stamp struct {
	Valid bool
	// Relative means that there is only a Fraction, counted from a one-second pulse.
	Relative bool
	// Seconds count from the start of 2000, with the Leap seconds since then.
	Seconds, Leap int64
	Fraction      time.Duration
}

// Time returns an absolute stamp in UTC.
func (s Stamp) Time() time.Time {
	const year2000 = 946684800
	return time.Unix(year2000+s.Seconds-s.Leap, int64(s.Fraction)).UTC()
}

// Sub returns the time from earlier to s, which leap seconds do not disturb.
func (s Stamp) Sub(earlier Stamp) time.Duration {
	s.Leap, earlier.Leap = 0, 0
	return s.Time().Sub(earlier.Time())
}

func (s Stamp) String() string {
	if s.Relative {
		return "+" + s.Fraction.String()
	}
	return s.Time().Format("2006-01-02T15:04:05.000Z")
}

func describeStamp(n *Node, s Stamp) bool {
	if s.Valid {
		n.add(Spelt("timestamp", s.String()), Number("utco", s.Leap))
	}
	return s.Valid
}
