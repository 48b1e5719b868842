// Package inet finds the innermost UDP datagram or TCP segment of a frame, through
// tags, tunnels and IP fragments, and puts TCP segments in order. It verifies no
// checksum, since those of loopback and of offloading interfaces are never filled in.
package inet

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

const (
	// maxHeaders is the most network and transport headers around one datagram.
	maxHeaders = 16

	typeIPv4, typeIPv6 = 0x0800, 0x86DD
	ethernetSize       = 14
)

var number = binary.BigEndian.Uint16

// A Packet is a UDP datagram or a TCP segment. Its payload is a view.
type Packet struct {
	Source, Dest netip.AddrPort
	Payload      []byte
	// Cut means that the frame ended before the payload did.
	Cut      bool
	TCP, SYN bool
	Seq      uint32
}

// A Decoder keeps IP fragments until their datagram is whole. The zero value is ready.
type Decoder struct {
	fragments fragments
	headers   int
	cut       bool
	// packet is the result, which is too large to be passed up from header to header.
	packet Packet
}

// KnowsLink reports whether frames of a capture's link type can be decoded.
func KnowsLink(link layers.LinkType) bool {
	return link == layers.LinkTypeIPv4 || link == layers.LinkTypeIPv6 || link.String() != "UnknownLinkType"
}

// Frame decodes a frame of a capture. The result lasts until the next call. Without a packet, it
// tells only whether the frame was Cut.
func (d *Decoder) Frame(link layers.LinkType, frame []byte) (p *Packet, ok bool) {
	d.headers, d.cut = 0, false
	switch {
	case link == layers.LinkTypeEthernet:
		ok = d.ethernet(frame)
	case link == layers.LinkTypeRaw || link == layers.LinkTypeIPv4 || link == layers.LinkTypeIPv6:
		ok = d.ip(frame)
	case link == layers.LinkTypeLinuxSLL && len(frame) >= 16:
		ok = d.typed(number(frame[14:]), frame[16:])
	case KnowsLink(link):
		ok = d.byLibrary(link, frame)
	}
	d.packet.Cut = d.cut
	return &d.packet, ok
}

// Typed decodes what follows an EtherType.
func (d *Decoder) Typed(etherType uint16, b []byte) (*Packet, bool) {
	d.headers, d.cut = 0, false
	ok := d.typed(etherType, b)
	d.packet.Cut = d.cut
	return &d.packet, ok
}

// byLibrary finds the IP header behind the rarer link layers.
func (d *Decoder) byLibrary(first gopacket.Decoder, b []byte) bool {
	network := gopacket.NewPacket(slices.Clip(b), first, gopacket.DecodeOptions{Lazy: true, NoCopy: true}).NetworkLayer()
	if network == nil {
		return false
	}
	header := network.LayerContents()
	return d.ip(header[:cap(header)])
}

func (d *Decoder) ethernet(frame []byte) bool {
	if len(frame) < ethernetSize {
		return false
	}
	const largestLength = 1500
	etherType := number(frame[ethernetSize-2:])
	if etherType <= largestLength {
		return d.byLibrary(layers.LayerTypeLLC, frame[ethernetSize:])
	}
	return d.typed(etherType, frame[ethernetSize:])
}

func (d *Decoder) typed(etherType uint16, b []byte) bool {
	const tagSize = 4
	for (etherType == 0x8100 || etherType == 0x88A8 || etherType == 0x9100) && len(b) >= tagSize {
		etherType, b = number(b[2:]), b[tagSize:]
	}
	switch kind := layers.EthernetType(etherType); kind {
	case typeIPv4, typeIPv6:
		return d.ip(b)
	case layers.EthernetTypeMPLSUnicast, layers.EthernetTypeMPLSMulticast, layers.EthernetTypePPPoESession, layers.EthernetTypePPP:
		return d.byLibrary(kind, b)
	default:
		return false
	}
}

// ip trusts the header's length, since padding or stuffing may follow.
func (d *Decoder) ip(b []byte) bool {
	const size4, size6, moreFlag, offsetMask = 20, 40, 0x2000, 0x1FFF
	d.headers++
	switch {
	case d.headers > maxHeaders || len(b) < size4:
		return false
	case b[0]>>4 == 6 && len(b) >= size6:
		key := datagramKey{source: netip.AddrFrom16([16]byte(b[8:])), dest: netip.AddrFrom16([16]byte(b[24:])), protocol: layers.IPProtocol(b[6])}
		return d.transport(key, d.limit(b[size6:], int(number(b[4:]))))
	case b[0]>>4 != 4:
		return false
	}
	header, flags := 4*int(b[0]&0x0F), number(b[6:])
	b = d.limit(b, int(number(b[2:])))
	if header < size4 || header > len(b) {
		return false
	}
	key := datagramKey{netip.AddrFrom4([4]byte(b[12:])), netip.AddrFrom4([4]byte(b[16:])), layers.IPProtocol(b[9]), uint32(number(b[4:]))}
	return d.piece(key, fragment{offset: 8 * int(flags&offsetMask), more: flags&moreFlag != 0, bytes: b[header:]})
}

// limit applies a length, which is 0 where the interface cuts up large packets itself.
func (d *Decoder) limit(b []byte, length int) []byte {
	d.cut = d.cut || length > len(b)
	if length == 0 || length > len(b) {
		return b
	}
	return b[:length]
}

func (d *Decoder) piece(key datagramKey, f fragment) bool {
	switch {
	case f.offset == 0 && (!f.more || d.cut):
		return d.transport(key, f.bytes)
	case d.cut:
		return false
	default:
		return d.transport(key, d.fragments.add(key, f))
	}
}

func (d *Decoder) transport(key datagramKey, b []byte) bool {
	const smallest, smallestTCP, synFlag = 8, 20, 0x02
	d.headers++
	if len(b) < smallest || d.headers > maxHeaders {
		return false
	}
	p := &d.packet
	p.Source, p.Dest = netip.AddrPortFrom(key.source, number(b)), netip.AddrPortFrom(key.dest, number(b[2:]))
	p.TCP, p.SYN, p.Seq = false, false, 0
	switch key.protocol {
	case layers.IPProtocolUDP:
		if length := int(number(b[4:])); length >= smallest && length < len(b) {
			b = b[:length]
		}
		p.Payload = slices.Clip(b[smallest:])
		if isVXLAN(p) {
			return d.ethernet(p.Payload[vxlanSize:])
		}
		if frame, mirrored := InTZSP(p.Payload); mirrored {
			return d.ethernet(frame)
		}
		return true
	case layers.IPProtocolTCP:
		if len(b) < smallestTCP || 4*int(b[12]>>4) < smallestTCP {
			return false
		}
		p.TCP, p.SYN, p.Seq, p.Payload = true, b[13]&synFlag != 0, binary.BigEndian.Uint32(b[4:]), after(b, 4*int(b[12]>>4))
		return true
	case layers.IPProtocolGRE:
		return d.gre(b)
	case layers.IPProtocolIPv4, layers.IPProtocolIPv6:
		return d.ip(b)
	case layers.IPProtocolIPv6Fragment:
		key.protocol, key.id = layers.IPProtocol(b[0]), binary.BigEndian.Uint32(b[4:])
		return d.piece(key, fragment{offset: int(number(b[2:]) &^ 7), more: b[3]&1 != 0, bytes: b[smallest:]})
	case layers.IPProtocolIPv6HopByHop, layers.IPProtocolIPv6Routing, layers.IPProtocolIPv6Destination:
		key.protocol = layers.IPProtocol(b[0])
		return d.transport(key, after(b, 8+8*int(b[1])))
	case layers.IPProtocolAH:
		key.protocol = layers.IPProtocol(b[0])
		return d.transport(key, after(b, 8+4*int(b[1])))
	default:
		return false
	}
}

func after(b []byte, n int) []byte { return b[min(n, len(b)):] }
