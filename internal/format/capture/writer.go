package capture

import (
	"io"
	"net"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"
)

// MaxPayload is the most that a UDP datagram holds in IPv4.
const MaxPayload = 65507

// A Writer writes a pcap file of one flow from 127.0.0.1 to itself, in Ethernet
// frames with right checksums.
type Writer struct {
	file     *pcapgo.Writer
	frame    gopacket.SerializeBuffer
	ethernet layers.Ethernet
	ip       layers.IPv4
	udp      layers.UDP
}

// WriteHeader starts a file.
func WriteHeader(dst io.Writer) error {
	return pcapgo.NewWriter(dst).WriteFileHeader(maxFrame, layers.LinkTypeEthernet)
}

// NewWriter returns a Writer of the frames that follow a header.
func NewWriter(dst io.Writer, port uint16) (*Writer, error) {
	loopback, noMAC := net.IP{127, 0, 0, 1}, make(net.HardwareAddr, 6)
	w := &Writer{
		file:     pcapgo.NewWriter(dst),
		frame:    gopacket.NewSerializeBuffer(),
		ethernet: layers.Ethernet{SrcMAC: noMAC, DstMAC: noMAC, EthernetType: layers.EthernetTypeIPv4},
		ip:       layers.IPv4{Version: 4, TTL: 64, Protocol: layers.IPProtocolUDP, SrcIP: loopback, DstIP: loopback},
		udp:      layers.UDP{SrcPort: layers.UDPPort(port), DstPort: layers.UDPPort(port)},
	}
	return w, w.udp.SetNetworkLayerForChecksum(&w.ip)
}

// Write adds a datagram of at most MaxPayload bytes.
func (w *Writer) Write(at time.Time, payload []byte) error {
	w.ip.Id++
	options := gopacket.SerializeOptions{FixLengths: true, ComputeChecksums: true}
	if err := gopacket.SerializeLayers(w.frame, options, &w.ethernet, &w.ip, &w.udp, gopacket.Payload(payload)); err != nil {
		return err
	}
	frame := w.frame.Bytes()
	return w.file.WritePacket(gopacket.CaptureInfo{Timestamp: at, CaptureLength: len(frame), Length: len(frame)}, frame)
}
