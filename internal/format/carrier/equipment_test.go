package carrier

import (
	"bytes"
	"fmt"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/testenv"
)

func (r *rig) datagrams(all ...[]byte) *rig {
	for _, d := range all {
		r.Datagram(d, netip.AddrPort{}, time.Unix(1, 0))
		r.collect()
	}
	r.End()
	r.collect()
	return r
}

func (r *rig) expectClean(t *testing.T, what string, want [][]byte) {
	t.Helper()
	r.expect(t, what, want)
	if len(r.faults) > 0 {
		t.Errorf("%s: faults %v", what, r.faults)
	}
}

// expectInTshark checks that Wireshark finds the payloads to port 5004 in frames that a test has made.
func expectInTshark(t *testing.T, link layers.LinkType, frames, want [][]byte, options ...string) {
	t.Helper()
	tshark := testenv.Program(t, "tshark")
	var file bytes.Buffer
	w := pcapgo.NewWriter(&file)
	testenv.Check(t, w.WriteFileHeader(1<<16, link))
	for _, frame := range frames {
		testenv.Check(t, w.WritePacket(gopacket.CaptureInfo{CaptureLength: len(frame), Length: len(frame)}, frame))
	}
	options = append(options, "-r", testenv.File(t, "made.pcap", file.Bytes()),
		"-Y", "udp.dstport == 5004", "-T", "fields", "-E", "occurrence=l", "-e", "udp.payload")
	out, err := exec.CommandContext(t.Context(), tshark, options...).Output()
	testenv.Check(t, err)
	got := strings.Fields(string(out))
	if !slices.EqualFunc(got, want, func(digits string, p []byte) bool { return digits == fmt.Sprintf("%x", p) }) {
		t.Errorf("tshark finds %d datagrams, want %d, or other bytes", len(got), len(want))
	}
}

// twoFragments cuts a datagram in half. Its total length is wrong by excess, under a good CRC.
func twoFragments(datagram []byte, excess int) (start, end []byte) {
	b := withCRC(slices.Concat(be.AppendUint16(nil, uint16(2+len(datagram)+excess)), []byte{8, 0}, datagram))
	fragment := func(flags int, part []byte) []byte {
		return slices.Concat(be.AppendUint16(nil, uint16(flags+1+len(part))), []byte{7}, part)
	}
	return fragment(0xA000, b[:len(b)/2]), fragment(0x7000, b[len(b)/2:])
}

func TestTheCRCOutranksTheTotalLength(t *testing.T) {
	want := packets(5, 300)
	for _, excess := range []int{-2, 2} {
		var frames [][]byte
		for _, d := range inUDP(5004, want) {
			start, end := twoFragments(d, excess)
			frames = append(frames, udp(2000, baseband(1, start)), udp(2000, baseband(1, end)))
		}
		newRig(Selector{}).capture(frames...).expectClean(t, fmt.Sprint("off by ", excess), want)
		t.Run(fmt.Sprint("tshark, off by ", excess), func(t *testing.T) {
			expectInTshark(t, layers.LinkTypeRaw, frames, want, "--enable-heuristic", "dvb_s2_udp",
				"-o", "dvb-s2_modeadapt.decode_df:TRUE", "-o", "dvb-s2_modeadapt.full_decode:TRUE")
		})

		frames[3][100] ^= 1
		r := newRig(Selector{}).capture(frames...)
		r.expect(t, "a wrong bit", slices.Delete(slices.Clone(want), 1, 2))
		if r.faults[fault.BadGSE] != 1 {
			t.Errorf("faults %v", r.faults)
		}
	}
}

func TestABasebandHeaderMayBeSplitAnywhere(t *testing.T) {
	want := packets(6, 300)
	for _, prefix := range [][]byte{nil, {0xB8}, {0xB8, 1, 2, 3}} {
		for first := 1; first < 20; first++ {
			for _, size := range []int{1, 3, 510} {
				var pieces [][]byte
				for _, d := range inUDP(5004, want) {
					frame := slices.Concat(prefix, baseband(1, wholeGSE(d)))
					pieces = slices.AppendSeq(append(pieces, frame[:first]), slices.Chunk(frame[first:], size))
				}
				what := fmt.Sprintf("prefix %x, %d bytes and then %d at a time", prefix, first, size)
				newRig(Selector{}).capture(inUDP(2000, pieces)...).expectClean(t, what, want)
			}
		}
	}
}

// highEfficiency returns the frames of GSE-HEM, with data fields of that size.
func highEfficiency(datagrams [][]byte, size int) (frames [][]byte) {
	var stream []byte
	var starts []int
	for _, d := range datagrams {
		starts, stream = append(starts, len(stream)), append(stream, wholeGSE(d)...)
	}
	for field := range slices.Chunk(stream, size) {
		at, syncd := len(frames)*size, 0xFFFF
		next, _ := slices.BinarySearch(starts, at)
		if next < len(starts) && starts[next] < at+len(field) {
			syncd = 8 * (starts[next] - at)
		}
		header := be.AppendUint16(append(be.AppendUint16([]byte{0xB2, 0, 0, 0}, uint16(8*len(field))), 0), uint16(syncd))
		frames = append(frames, slices.Concat(header, []byte{crc8(header) ^ 1}, field))
	}
	return frames
}

// The header is one that the decoder dvb-gse is tested with.
func TestHighEfficiencyHeaderOfAnotherDecoder(t *testing.T) {
	const fieldSize = 94
	want := packets(1, 60)
	packet := wholeGSE(udp(5004, want[0]))
	frame := slices.Concat(testenv.Hex("b2 00 0000 02f0 00 0000 87"), packet, make([]byte, fieldSize-len(packet)))
	newRig(Selector{}).datagrams(frame).expectClean(t, "one frame", want)
}

func TestHighEfficiencyMode(t *testing.T) {
	want := packets(20, 300)
	datagrams := inUDP(5004, want)
	for _, size := range []int{50, len(wholeGSE(datagrams[0])), len(wholeGSE(datagrams[0])) + 1, 1000, 7000} {
		frames := highEfficiency(datagrams, size)
		newRig(Selector{}).datagrams(frames...).expectClean(t, fmt.Sprint("fields of ", size), want)
		file := append([]byte{0xB8}, bytes.Join(frames, []byte{0xB8})...)
		newRig(Selector{}).read(file, 100).expectClean(t, fmt.Sprint("a file with fields of ", size), want)
	}
	// The third frame has the end of one packet, two whole ones and the start of a fourth.
	r := newRig(Selector{}).datagrams(slices.Delete(highEfficiency(datagrams, 1000), 2, 3)...)
	size := len(wholeGSE(datagrams[0]))
	r.expect(t, "a lost frame", slices.Concat(want[:2000/size], want[3000/size+1:]))
	if r.faults[fault.BadGSE] != 1 {
		t.Errorf("faults %v", r.faults)
	}
}

func TestACapturedTransportStream(t *testing.T) {
	const link = 243
	want := packets(5, 300)
	frames := slices.Collect(slices.Chunk(mpe(101, inUDP(5004, want)...), 188))
	r := newRig(Selector{})
	for _, frame := range frames {
		r.Frame(link, frame, time.Unix(1, 0))
		r.collect()
	}
	r.expectClean(t, "link type 243", want)
	expectInTshark(t, link, frames, want)
}

func TestARoutersMirror(t *testing.T) {
	const port = 37008
	want := packets(5, 300)
	var mirrored [][]byte
	for _, d := range inUDP(5004, want) {
		// The tags are padding, a count of packets and the end.
		mirrored = append(mirrored, slices.Concat(testenv.Hex("01000001 00 280400000007 01 020000000001 020000000002 0800"), d))
	}
	newRig(Selector{}).datagrams(mirrored...).expectClean(t, "live", want)
	newRig(Selector{}).capture(inUDP(port, mirrored)...).expectClean(t, "captured", want)
	expectInTshark(t, layers.LinkTypeRaw, inUDP(port, mirrored), want, "-d", fmt.Sprintf("udp.port==%d,tzsp", port))
}
