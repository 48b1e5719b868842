// Package capture reads UDP datagrams from pcap and pcapng files, and writes pcap.
package capture

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/ip4defrag"
	"github.com/gopacket/gopacket/ip6defrag"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

const (
	// MagicSize is how many bytes Recognise needs.
	MagicSize = 4

	magicNG = 0x0A0D0D0A
	// maxFrame is the largest snap length of tcpdump and Wireshark.
	maxFrame = 256 << 10
	// sweepEvery is how many IP fragments pass between sweeps. A partial datagram
	// is dropped at the second sweep that finds it idle.
	sweepEvery = 512
)

// Recognise reports whether a file that starts with head is a capture.
func Recognise(head []byte) bool {
	if len(head) < MagicSize {
		return false
	}
	switch binary.BigEndian.Uint32(head) {
	case magicNG, 0xA1B2C3D4, 0xD4C3B2A1, 0xA1B23C4D, 0x4D3CB2A1:
		return true
	default:
		return false
	}
}

// A Datagram is a UDP datagram, whole if the capture's snap length allowed.
type Datagram struct {
	Time         time.Time
	Source, Dest netip.AddrPort
	Payload      []byte
}

// A Reader yields the UDP datagrams of a capture. It verifies no checksum,
// since those of loopback and of offloading interfaces are never filled in.
type Reader struct {
	// OnDamage, if set, is told of each stretch of bytes that is skipped.
	OnDamage func(offset, size int64)

	source    scanner
	readFrame func() ([]byte, time.Time, layers.LinkType, error)

	ip4       *ip4defrag.IPv4Defragmenter
	ip6       *ip6defrag.IPv6Defragmenter
	fragments int
	lastSweep time.Time
}

// NewReader reads the file header.
func NewReader(source io.Reader) (*Reader, error) {
	r := &Reader{ip4: ip4defrag.NewIPv4Defragmenter(), ip6: ip6defrag.NewIPv6Defragmenter()}
	r.source = scanner{Reader: bufio.NewReaderSize(source, 2*maxFrame), onDamage: func(offset, size int64) {
		if r.OnDamage != nil {
			r.OnDamage(offset, size)
		}
	}}
	head, err := r.source.peek(MagicSize)
	switch {
	case err != nil:
		return nil, err
	case !Recognise(head):
		return nil, errors.New("not a capture")
	case binary.BigEndian.Uint32(head) == magicNG:
		return r, r.openNG()
	}
	file, err := newClassic(&r.source)
	if err != nil {
		return nil, err
	}
	r.readFrame = file.readFrame
	return r, nil
}

func (r *Reader) openNG() error {
	// Without this option, frames of all but the first link type vanish.
	options := pcapgo.NgReaderOptions{WantMixedLinkType: true}
	blocks := &io.LimitedReader{R: &blockFilter{scanner: &r.source, order: binary.LittleEndian}, N: maxIgnored}
	ng, err := pcapgo.NewNgReader(blocks, options)
	r.readFrame = func() ([]byte, time.Time, layers.LinkType, error) {
		blocks.N = maxIgnored
		frame, info, err := ng.ZeroCopyReadPacketData()
		if err != nil {
			return nil, time.Time{}, 0, err
		}
		link, _ := info.AncillaryData[0].(layers.LinkType)
		return frame, info.Timestamp, link, nil
	}
	return err
}

// Offset returns how far the file has been read: after an error, up to the frame
// that caused it.
func (r *Reader) Offset() int64 { return r.source.offset }

// Next returns the next datagram, whose payload lasts until the next call. The
// error is io.EOF at a clean end and io.ErrUnexpectedEOF in a cut frame.
func (r *Reader) Next() (d Datagram, err error) {
	defer func() {
		// On 32-bit machines the library takes a huge length for a negative one.
		if p := recover(); p != nil {
			err = fmt.Errorf("impossible frame length: %v", p)
		}
	}()
	for {
		frame, at, link, err := r.readFrame()
		if err != nil {
			return Datagram{}, err
		}
		if d, ok := r.decode(frame, link); ok {
			d.Time = at
			return d, nil
		}
	}
}

func decodeLazily(b []byte, first gopacket.Decoder) gopacket.Packet {
	return gopacket.NewPacket(b, first, gopacket.DecodeOptions{Lazy: true, NoCopy: true})
}

// decodePlain takes the usual frame, a whole UDP datagram in IPv4 on Ethernet,
// without the library's allocations.
func decodePlain(frame []byte) (Datagram, bool) {
	const ethernet, ipHeader, udpHeader, moreOrOffset = 14, 20, 8, 0x3FFF
	if len(frame) < ethernet+ipHeader+udpHeader || string(frame[12:15]) != "\x08\x00\x45" {
		return Datagram{}, false
	}
	ip, udp, number := frame[ethernet:], frame[ethernet+ipHeader:], binary.BigEndian.Uint16
	size := int(number(udp[4:]))
	if layers.IPProtocol(ip[9]) != layers.IPProtocolUDP || number(ip[6:])&moreOrOffset != 0 || size < udpHeader || size > len(udp) || int(number(ip[2:])) != ipHeader+size {
		return Datagram{}, false
	}
	return Datagram{
		Source:  netip.AddrPortFrom(netip.AddrFrom4([4]byte(ip[12:])), number(udp)),
		Dest:    netip.AddrPortFrom(netip.AddrFrom4([4]byte(ip[16:])), number(udp[2:])),
		Payload: udp[udpHeader:size:size],
	}, true
}

func (r *Reader) decode(frame []byte, link layers.LinkType) (Datagram, bool) {
	var first gopacket.Decoder = link
	switch link {
	case layers.LinkTypeEthernet:
		if d, ok := decodePlain(frame); ok {
			return d, true
		}
	case layers.LinkTypeIPv4:
		first = layers.LayerTypeIPv4
	case layers.LinkTypeIPv6:
		first = layers.LayerTypeIPv6
	default:
	}
	packet := decodeLazily(frame, first)
	network := packet.NetworkLayer()
	if network == nil {
		return Datagram{}, false
	}
	udp, ok := packet.Layer(layers.LayerTypeUDP).(*layers.UDP)
	if !ok {
		udp, ok = r.defragment(packet).(*layers.UDP)
		if !ok {
			return Datagram{}, false
		}
	}
	source, dest := network.NetworkFlow().Endpoints()
	return Datagram{Source: endpoint(source, udp.SrcPort), Dest: endpoint(dest, udp.DstPort), Payload: udp.Payload}, true
}

func endpoint(host gopacket.Endpoint, port layers.UDPPort) netip.AddrPort {
	address, _ := netip.AddrFromSlice(host.Raw())
	return netip.AddrPortFrom(address, uint16(port))
}

// defragment returns the UDP layer if packet completes a fragmented datagram.
// The defragmenters keep payloads, which are views of a buffer that is reused.
func (r *Reader) defragment(packet gopacket.Packet) gopacket.Layer {
	switch ip := packet.NetworkLayer().(type) {
	case *layers.IPv4:
		if ip.Protocol != layers.IPProtocolUDP || ip.NextLayerType() != gopacket.LayerTypeFragment {
			return nil
		}
		r.sweep()
		ip.Payload = bytes.Clone(ip.Payload)
		if whole, err := r.ip4.DefragIPv4(ip); err == nil && whole != nil {
			return decodeLazily(whole.Payload, layers.LayerTypeUDP).Layer(layers.LayerTypeUDP)
		}
	case *layers.IPv6:
		fragment, ok := packet.Layer(layers.LayerTypeIPv6Fragment).(*layers.IPv6Fragment)
		if !ok {
			return nil
		}
		r.sweep()
		fragment.Payload = bytes.Clone(fragment.Payload)
		if whole := r.ip6.DefragIPv6(ip, fragment); whole != nil {
			return decodeLazily(whole.Payload, whole.NextHeader).Layer(layers.LayerTypeUDP)
		}
	}
	return nil
}

// sweep ages partial datagrams by the fragments read since, because a capture's
// own timestamps may stand still. The library stamps them with the wall clock.
func (r *Reader) sweep() {
	r.fragments++
	if r.fragments%sweepEvery == 0 {
		r.ip4.DiscardOlderThan(r.lastSweep)
		r.ip6.DiscardOlderThan(r.lastSweep)
		r.lastSweep = time.Now()
	}
}
