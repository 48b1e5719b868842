package inet

import "math/bits"

const vxlanSize = 8

// isVXLAN knows the header of RFC 7348 on any port, since Linux has another by default.
func isVXLAN(p *Packet) bool {
	const port, hasVNI = 4789, 0x08
	b := p.Payload
	return len(b) >= vxlanSize+ethernetSize && b[0]&hasVNI != 0 &&
		(p.Dest.Port() == port || string(b[:4]) == "\x08\x00\x00\x00" && b[7] == 0)
}

// InTZSP returns the Ethernet frame in a datagram of TZSP, by which MikroTik's routers mirror
// a port. It goes by the header, since the UDP port can be set.
func InTZSP(b []byte) (frame []byte, ok bool) {
	const (
		received, sent = "\x01\x00\x00\x01", "\x01\x01\x00\x01" // version, type, Ethernet
		padding, end   = 0, 1
	)
	if len(b) < len(received) || string(b[:4]) != received && string(b[:4]) != sent {
		return nil, false
	}
	for tags := b[len(received):]; len(tags) > ethernetSize; {
		switch tags[0] {
		case end:
			return tags[1:], true
		case padding:
			tags = tags[1:]
		default:
			tags = after(tags, 2+int(tags[1]))
		}
	}
	return nil, false
}

// gre reads RFC 2890, and ERSPAN within it.
func (d *Decoder) gre(b []byte) bool {
	const (
		checksum, key, sequence  = 0x8000, 0x2000, 0x1000
		bridged, erspan, erspan3 = 0x6558, 0x88BE, 0x22EB
		size2, size3, subheader  = 8, 12, 8
	)
	flags, protocol := number(b), number(b[2:])
	b = after(b, 4+4*bits.OnesCount16(flags&(checksum|key|sequence)))
	switch {
	case protocol == bridged:
		return d.ethernet(b)
	case protocol == erspan && flags&sequence == 0 && (len(b) == 0 || b[0]>>4 != 1):
		return d.ethernet(b) // type I has no header
	case protocol == erspan:
		return d.ethernet(after(b, size2))
	case protocol == erspan3 && len(b) >= size3:
		return d.ethernet(after(b, size3+subheader*int(b[size3-1]&1)))
	default:
		return d.typed(protocol, b)
	}
}
