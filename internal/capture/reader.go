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
	// maxGap is the most that is read in search of the next frame. It keeps a
	// lying block length from pulling the rest of a file into memory.
	maxGap = 16 << 20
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
	source    io.LimitedReader
	readFrame func() ([]byte, gopacket.CaptureInfo, layers.LinkType, error)

	ip4       *ip4defrag.IPv4Defragmenter
	ip6       *ip6defrag.IPv6Defragmenter
	fragments int
	lastSweep time.Time
}

// NewReader reads the file header.
func NewReader(source io.Reader) (*Reader, error) {
	head := make([]byte, MagicSize)
	if _, err := io.ReadFull(source, head); err != nil {
		return nil, err
	}
	r := &Reader{
		source: io.LimitedReader{R: io.MultiReader(bytes.NewReader(head), source), N: maxGap},
		ip4:    ip4defrag.NewIPv4Defragmenter(),
		ip6:    ip6defrag.NewIPv6Defragmenter(),
	}
	if binary.BigEndian.Uint32(head) == magicNG {
		return r, r.openNG()
	}
	classic, err := pcapgo.NewReader(&r.source)
	if err != nil {
		return nil, err
	}
	classic.SetSnaplen(maxFrame)
	r.readFrame = func() ([]byte, gopacket.CaptureInfo, layers.LinkType, error) {
		frame, info, err := classic.ZeroCopyReadPacketData()
		if errors.Is(err, io.EOF) && info.CaptureLength > 0 {
			err = io.ErrUnexpectedEOF
		}
		return frame, info, classic.LinkType(), err
	}
	return r, nil
}

func (r *Reader) openNG() error {
	r.source.R = &blockFilter{source: bufio.NewReader(r.source.R)}
	// Without this option, frames of all but the first link type vanish.
	ng, err := pcapgo.NewNgReader(&r.source, pcapgo.NgReaderOptions{WantMixedLinkType: true})
	r.readFrame = func() ([]byte, gopacket.CaptureInfo, layers.LinkType, error) {
		frame, info, err := ng.ZeroCopyReadPacketData()
		if err != nil {
			return nil, info, 0, err
		}
		link, _ := info.AncillaryData[0].(layers.LinkType)
		return frame, info, link, nil
	}
	return err
}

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
		r.source.N = maxGap
		frame, info, link, err := r.readFrame()
		if err != nil {
			return Datagram{}, err
		}
		if d, ok := r.decode(frame, link); ok {
			d.Time = info.Timestamp
			return d, nil
		}
	}
}

func decodeLazily(b []byte, first gopacket.Decoder) gopacket.Packet {
	return gopacket.NewPacket(b, first, gopacket.DecodeOptions{Lazy: true, NoCopy: true})
}

func (r *Reader) decode(frame []byte, link layers.LinkType) (Datagram, bool) {
	var first gopacket.Decoder = link
	switch link {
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
		if udp, ok = r.defragment(packet).(*layers.UDP); !ok {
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
	if r.fragments++; r.fragments%sweepEvery == 0 {
		r.ip4.DiscardOlderThan(r.lastSweep)
		r.ip6.DiscardOlderThan(r.lastSweep)
		r.lastSweep = time.Now()
	}
}
