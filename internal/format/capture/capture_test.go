package capture_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/dcp/dcp/internal/format/capture"
	"github.com/dcp/dcp/internal/format/inet"
	"github.com/dcp/dcp/internal/testenv"
)

var (
	payload  = testenv.Noise(testenv.Rand(1), 3000)
	datagram = slices.Concat(testenv.Hex("1111 270e 0bc0 0000"), payload)
)

func ipv4(flagsAndOffset int, body []byte) []byte {
	return slices.Concat(testenv.Hex(fmt.Sprintf("4500 %04x 0007 %04x 4011 0000 c0000201 ef010203", 20+len(body), flagsAndOffset)), body)
}

func ipv6(next int, body []byte) []byte {
	return slices.Concat(testenv.Hex(fmt.Sprintf(`60000000 %04x %02x 40
		20010db8000000000000000000000001 ff150000000000000000000000000003`, len(body), next)), body)
}

func ipv6Fragment(offsetAndMore int, body []byte) []byte {
	return ipv6(44, slices.Concat(testenv.Hex(fmt.Sprintf("1100 %04x 00000007", offsetAndMore)), body))
}

func ethernet(types string, body []byte) []byte {
	return slices.Concat(make([]byte, 12), testenv.Hex(types), body)
}

type frames struct {
	link layers.LinkType
	all  [][]byte
}

func info(frame []byte, iface int) gopacket.CaptureInfo {
	return gopacket.CaptureInfo{Timestamp: time.Unix(5, 6000), CaptureLength: len(frame), Length: len(frame), InterfaceIndex: iface}
}

func (f frames) pcap(tb testing.TB) []byte {
	var file bytes.Buffer
	w := pcapgo.NewWriterNanos(&file)
	testenv.Check(tb, w.WriteFileHeader(65535, f.link))
	for _, frame := range f.all {
		testenv.Check(tb, w.WritePacket(info(frame, 0), frame))
	}
	return file.Bytes()
}

// pcapng puts the frames on a second interface, of another type than the first.
func (f frames) pcapng(tb testing.TB) []byte {
	var file bytes.Buffer
	w := testenv.Must(pcapgo.NewNgWriter(&file, layers.LinkTypePPP))
	iface := testenv.Must(w.AddInterface(pcapgo.NgInterface{LinkType: f.link, TimestampResolution: 9}))
	for _, frame := range f.all {
		testenv.Check(tb, w.WritePacket(info(frame, iface), frame))
	}
	testenv.Check(tb, w.Flush())
	return file.Bytes()
}

var cases = map[string]frames{
	"Ethernet behind ARP": {layers.LinkTypeEthernet, [][]byte{ethernet("0806", make([]byte, 28)), ethernet("0800", ipv4(0, datagram))}},
	"VLAN":                {layers.LinkTypeEthernet, [][]byte{ethernet("8100 0064 0800", ipv4(0x4000, datagram))}},
	"two VLANs, IPv6":     {layers.LinkTypeEthernet, [][]byte{ethernet("88a8 0001 8100 0064 86dd", ipv6(17, datagram))}},
	"a 9100 tag":          {layers.LinkTypeEthernet, [][]byte{ethernet("9100 0001 8100 0064 0800", ipv4(0, datagram))}},
	"MPLS":                {layers.LinkTypeEthernet, [][]byte{ethernet("8847 00001140", ipv4(0, datagram))}},
	"SLL2":                {layers.LinkTypeLinuxSLL2, [][]byte{slices.Concat(testenv.Hex("0800 0000 00000001 0001 00 06 0000000000000000"), ipv4(0, datagram))}},
	"fragments in GRE": {layers.LinkTypeRaw, [][]byte{
		gre("2000 0800 00000001", ipv4(185, datagram[1480:])), gre("2000 0800 00000001", ipv4(0x2000, datagram[:1480])),
	}},
	"ERSPAN III with a subheader": {layers.LinkTypeRaw, [][]byte{
		gre("1000 22eb 00000001 20000001 00000000 00000001 0000000000000000", ethernet("0800", ipv4(0, datagram))),
	}},
	"raw, IPv6":     {layers.LinkTypeRaw, [][]byte{ipv6(17, datagram)}},
	"link type 228": {layers.LinkTypeIPv4, [][]byte{ipv4(0, datagram)}},
	"link type 229": {layers.LinkTypeIPv6, [][]byte{ipv6(17, datagram)}},
	"BSD loopback":  {layers.LinkTypeNull, [][]byte{slices.Concat(binary.LittleEndian.AppendUint32(nil, 2), ipv4(0, datagram))}},
	"IPv4 fragments": {layers.LinkTypeRaw, [][]byte{
		ipv4(0x2000|185, datagram[1480:2960]), ipv4(370, datagram[2960:]), ipv4(0x2000, datagram[:1480]),
	}},
	"IPv6 fragments": {layers.LinkTypeRaw, [][]byte{
		ipv6Fragment(1, datagram[:1448]), ipv6Fragment(2896, datagram[2896:]), ipv6Fragment(1448|1, datagram[1448:2896]),
	}},
}

type timedPacket struct {
	inet.Packet
	Time time.Time
}

// next returns the next datagram of a capture.
func next(r *capture.Reader) (timedPacket, error) {
	var decoder inet.Decoder
	for {
		frame, err := r.Next()
		if err != nil {
			return timedPacket{}, err
		}
		if p, ok := decoder.Frame(frame.Link, frame.Bytes); ok {
			return timedPacket{*p, frame.Time}, nil
		}
	}
}

// gre puts a header and a body into IPv4 between other hosts.
func gre(header string, body []byte) []byte {
	packet := ipv4(0, slices.Concat(testenv.Hex(header), body))
	packet[9], packet[16] = 47, 10
	return packet
}

func TestLinksAndFragments(t *testing.T) {
	for name, c := range cases {
		for _, file := range [][]byte{c.pcap(t), c.pcapng(t)} {
			r := testenv.Must(capture.NewReader(bytes.NewReader(file)))
			d, err := next(r)
			if !capture.Recognise(file) || err != nil || !bytes.Equal(d.Payload, payload) || !d.Time.Equal(time.Unix(5, 6000)) ||
				d.Source.Port() != 0x1111 || d.Dest.Port() != 9998 || !d.Dest.Addr().IsMulticast() {
				t.Errorf("%s: %d bytes from %v to %v at %v: %v", name, len(d.Payload), d.Source, d.Dest, d.Time, err)
			}
			if _, err := next(r); !errors.Is(err, io.EOF) {
				t.Errorf("%s ends with %v", name, err)
			}
		}
	}
}

func TestCutFrameIsNotACleanEnd(t *testing.T) {
	file := cases["VLAN"].pcap(t)
	for _, size := range []int{30, 40, 100} {
		if _, err := next(testenv.Must(capture.NewReader(bytes.NewReader(file[:size])))); !errors.Is(err, io.ErrUnexpectedEOF) {
			t.Errorf("cut at %d: %v", size, err)
		}
	}
}

func TestBlocksThatHoldNoFrame(t *testing.T) {
	file := cases["VLAN"].pcapng(t)
	section := binary.LittleEndian.Uint32(file[4:])
	with := func(block string) error {
		blocks := bytes.Repeat(testenv.Hex(block), 1_000_000)
		r := testenv.Must(capture.NewReader(bytes.NewReader(slices.Concat(file[:section], blocks, file[section:]))))
		_, err := next(r)
		return err
	}
	if err := with("04000000 1c000000 0100 0600 7f000001 6100 0000 00000000 1c000000"); err != nil {
		t.Errorf("behind host names: %v", err)
	}
	if err := with("01000000 14000000 0100 0000 00000000 14000000"); err == nil || !strings.Contains(err.Error(), "interface descriptions") {
		t.Errorf("behind endless interfaces: %v", err)
	}
}

func TestReadingGoesOnBehindDamage(t *testing.T) {
	frame := ethernet("0800", ipv4(0, datagram))
	of := func(n int) frames { return frames{layers.LinkTypeEthernet, slices.Repeat([][]byte{frame}, n)} }
	for _, write := range []func(frames, testing.TB) []byte{frames.pcap, frames.pcapng} {
		for _, junk := range [][]byte{make([]byte, 5000), testenv.Noise(testenv.Rand(2), 777)} {
			file, at := write(of(5), t), len(write(of(2), t))
			r := testenv.Must(capture.NewReader(bytes.NewReader(slices.Concat(file[:at], junk, file[at:]))))
			var damage []int64
			r.OnDamage = func(offset, size int64) { damage = append(damage, offset, size) }
			for n := range 5 {
				if d, err := next(r); err != nil || !bytes.Equal(d.Payload, payload) {
					t.Fatalf("frame %d: %v", n, err)
				}
			}
			if _, err := next(r); !errors.Is(err, io.EOF) || !slices.Equal(damage, []int64{int64(at), int64(len(junk))}) {
				t.Errorf("%v, with damage at %v, want %d", err, damage, at)
			}
		}
	}
}

func FuzzReader(f *testing.F) {
	for _, c := range cases {
		f.Add(c.pcap(f))
		f.Add(c.pcapng(f))
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		r, err := capture.NewReader(bytes.NewReader(file))
		for err == nil {
			var d timedPacket
			d, err = next(r)
			if len(d.Payload) > len(file) {
				t.Fatalf("%d bytes came out of %d", len(d.Payload), len(file))
			}
		}
	})
}
