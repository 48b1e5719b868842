package carrier

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/dcp/dcp/internal/arith/crc32mpeg"
	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/format/eti"
	"github.com/dcp/dcp/internal/format/gse"
	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/internal/twoway/control"
	"github.com/dcp/dcp/pkg/af"
)

// A rig is a Router, and all that has come out of it.
type rig struct {
	*Router
	got    [][]byte
	faults map[fault.Cause]int
}

func newRig(selector Selector) *rig {
	r := &rig{faults: map[fault.Cause]int{}}
	r.Router = NewRouter(Config{
		MaxPacket: 1 << 20, Live: true, Selector: selector, Choice: &Choice{}, OnOther: func(*Flow, []byte) {},
		OnFault: func(cause fault.Cause, _ *Flow) { r.faults[cause]++ }, OnSkip: func(cause fault.Cause, _ int64) { r.faults[cause]++ },
	})
	return r
}

func (r *rig) collect() {
	for _, u := range r.Take() {
		r.got = append(r.got, bytes.Clone(u.Bytes))
	}
}

func (r *rig) read(b []byte, size int) *rig {
	s := r.NewStream(netip.AddrPort{})
	for piece := range slices.Chunk(b, size) {
		s.Write(piece, time.Time{})
		r.collect()
	}
	s.End()
	r.collect()
	return r
}

func (r *rig) capture(frames ...[]byte) *rig {
	for _, frame := range frames {
		r.Frame(layers.LinkTypeRaw, frame, time.Unix(1, 0))
		r.collect()
	}
	r.End()
	r.collect()
	return r
}

func (r *rig) expect(t *testing.T, what string, want [][]byte) {
	t.Helper()
	if !slices.EqualFunc(r.got, want, bytes.Equal) {
		t.Errorf("%s: %d units, want %d, or other bytes; faults %v", what, len(r.got), len(want), r.faults)
	}
}

func packets(count, size int) (all [][]byte) {
	for n := range count {
		all = append(all, testenv.Must(gen.Wrap(uint16(n), gen.TestPacket(1, uint64(n), size))))
	}
	return all
}

func wrap(seq uint16, payload []byte) []byte { return testenv.Must(af.New(seq, payload).Append(nil)) }

var be = binary.BigEndian

func ip(protocol byte, body []byte) []byte {
	b := append([]byte{0x45, 0, 0, 0, 0, 0, 0, 0, 64, protocol, 0, 0, 192, 0, 2, 1, 239, 1, 1, 1}, body...)
	be.PutUint16(b[2:], uint16(len(b)))
	return b
}

func udp(port int, payload []byte) []byte {
	return ip(17, slices.Concat(be.AppendUint16(be.AppendUint16([]byte{1, 1}, uint16(port)), uint16(8+len(payload))), []byte{0, 0}, payload))
}

func tcp(port int, seq uint32, payload []byte) []byte {
	return ip(6, slices.Concat(be.AppendUint32(be.AppendUint16([]byte{1, 1}, uint16(port)), seq), []byte{0, 0, 0, 0, 0x50, 0x10, 0, 0, 0, 0, 0, 0}, payload))
}

func withCRC(b []byte) []byte { return be.AppendUint32(b, crc32mpeg.Sum(b)) }

// mpe begins each datagram's section in a packet of its own.
func mpe(pid int, datagrams ...[]byte) (stream []byte) {
	for _, d := range datagrams {
		section := withCRC(slices.Concat(be.AppendUint16([]byte{0x3E}, uint16(0xB000+13+len(d))), []byte{0, 0, 0xC1, 0, 0, 0, 0, 0, 0}, d))
		flags := 0x4000
		for part := range slices.Chunk(append([]byte{0}, section...), 184) {
			stream = append(be.AppendUint16(append(stream, 0x47), uint16(flags|pid)), 0x10|byte(len(stream)/188%16))
			stream = append(append(stream, part...), bytes.Repeat([]byte{0xFF}, 184-len(part))...)
			flags = 0
		}
	}
	return stream
}

func crc8(b []byte) (crc byte) {
	for _, next := range b {
		crc ^= next
		for range 8 {
			crc = crc<<1 ^ crc>>7*0xD5
		}
	}
	return crc
}

func baseband(isi byte, field []byte) []byte {
	header := append(be.AppendUint16([]byte{0x42, isi, 0, 0}, uint16(8*len(field))), 0, 0, 0)
	return slices.Concat(header, []byte{crc8(header)}, field)
}

func wholeGSE(datagram []byte) []byte {
	return slices.Concat(be.AppendUint16(nil, uint16(0xE000+2+len(datagram))), []byte{8, 0}, datagram)
}

func inUDP(port int, payloads [][]byte) (all [][]byte) {
	for _, p := range payloads {
		all = append(all, udp(port, p))
	}
	return all
}

func TestReadsOfAnySize(t *testing.T) {
	for _, name := range []string{
		"mpe-plain.ts", "mpe-packed.ts", "mpe-two-pids.ts", "mpe-options.ts", "mpe-damaged.ts", "mpe-192.m2ts", "mpe-204.ts",
		"gse.bbf", "gse-pseudo.ts", "a-raw.eti", "a-framed.eti", "b-streamed.eti",
	} {
		file := testenv.ReadVector(t, "carriers/"+name)
		whole := newRig(Selector{}).read(file, len(file))
		for _, size := range []int{1, 7, 188, 205, 4096} {
			r := newRig(Selector{}).read(file, size)
			r.expect(t, fmt.Sprint(name, " in reads of ", size), whole.got)
			if len(r.got) < 60 || fmt.Sprint(r.faults) != fmt.Sprint(whole.faults) {
				t.Errorf("%s in reads of %d: %d units, and faults %v for %v", name, size, len(r.got), r.faults, whole.faults)
			}
		}
	}
}

func TestTransportStreamMayBeginAnywhere(t *testing.T) {
	want := packets(10, 300)
	stream := mpe(0x47, inUDP(5004, want)...)
	for cut := 1; cut <= 2*188; cut++ {
		for _, size := range []int{5, 4096} {
			newRig(Selector{}).read(stream[cut:], size).expect(t, fmt.Sprint("from byte ", cut, " in reads of ", size), want[1:])
		}
	}
}

func TestDamageCostsOnlyWhatItTouches(t *testing.T) {
	all := packets(20, 300)
	stream, at := mpe(101, inUDP(5004, all)...), 21*188 // the second half of all[10]
	without := slices.Delete(slices.Clone(all), 10, 11)
	flipped := func(offset int, bits byte) []byte {
		b := bytes.Clone(stream)
		b[at+offset] ^= bits
		return b
	}
	for name, c := range map[string]struct {
		stream []byte
		want   [][]byte
		cause  fault.Cause
	}{
		"a wrong bit":    {flipped(50, 1), without, fault.BadSection},
		"an error flag":  {flipped(1, 0x80), without, fault.TSError},
		"a wrong sync":   {flipped(0, 1), without, fault.TSSync},
		"a lost packet":  {slices.Concat(stream[:at], stream[at+188:]), without, fault.TSContinuity},
		"lost bytes":     {slices.Concat(stream[:at+20], stream[at+50:]), without, fault.TSSync},
		"bytes between":  {slices.Concat(stream[:at], make([]byte, 77), stream[at:]), all, fault.TSSync},
		"a packet twice": {slices.Concat(stream[:at], stream[at-188:]), all, ""},
	} {
		r := newRig(Selector{}).read(c.stream, 100)
		r.expect(t, name, c.want)
		if c.cause != "" && r.faults[c.cause] != 1 || c.cause == "" && len(r.faults) > 0 {
			t.Errorf("%s: faults %v", name, r.faults)
		}
	}
}

func TestPayloadIsNotTakenForACarrier(t *testing.T) {
	inner := mpe(101, inUDP(5004, packets(5, 300))...)
	want := [][]byte{wrap(0, inner), wrap(1, inner)}
	for _, size := range []int{100, 1 << 16} {
		newRig(Selector{}).read(slices.Concat(want...), size).expect(t, "bare", want)
	}
}

// With this length and SEQ, the ten bytes after the first are a baseband header with a right CRC-8.
func TestAControlMessageIsNotTakenForABasebandFrame(t *testing.T) {
	const payloadSize, seq = 46, 8
	payload := make([]byte, payloadSize)
	copy(payload, "*ptr\x00\x00\x00\x402WAY\x00\x01\x00\x00")
	message := wrap(seq, payload)
	if _, certain := gse.InDatagram(message); !certain || !control.Is(message) {
		t.Fatal("the message no longer looks like both")
	}
	want := packets(1, 100)
	newRig(Selector{}).capture(udp(9998, message), udp(9998, want[0])).expect(t, "after the message", want)
}

func TestCarriersNest(t *testing.T) {
	want := packets(20, 300)
	inner := slices.Collect(slices.Chunk(mpe(7, inUDP(5004, want)...), 7*188))
	var datagrams [][]byte
	for _, d := range inUDP(4000, inner) {
		// Each frame is split over datagrams, the first with a prefix.
		datagrams = slices.AppendSeq(datagrams, slices.Chunk(slices.Concat([]byte{0xB8, 0, 0}, baseband(9, wholeGSE(d))), 500))
	}
	selector := Selector{PIDs: []uint16{7}, ISIs: []uint16{9}, Ports: []uint16{2000, 5004}}
	newRig(selector).capture(inUDP(2000, datagrams)...).expect(t, "MPE in GSE in UDP", want)
}

func TestCapturedTCP(t *testing.T) {
	want := packets(40, 700)
	stream := slices.Concat(want...)[300:]
	segments := func(first uint32) (all [][]byte) {
		for at := 0; at < len(stream); at += 500 {
			all = append(all, tcp(9000, first+uint32(at), stream[at:min(at+500, len(stream))]))
		}
		return all
	}
	for seed := range uint64(50) {
		rng, first := testenv.Rand(seed), ^uint32(0)-uint32(seed)*500
		frames := segments(first)
		for range 10 {
			at := rng.IntN(len(stream) - 900)
			frames = slices.Insert(frames, at/500+2, tcp(9000, first+uint32(at), stream[at:at+900]))
		}
		for i := 0; i+8 < len(frames); i += 8 {
			rng.Shuffle(8, func(a, b int) { frames[i+a], frames[i+b] = frames[i+b], frames[i+a] })
		}
		newRig(Selector{}).capture(frames...).expect(t, fmt.Sprint("seed ", seed), want[1:])
	}
	r := newRig(Selector{}).capture(slices.Delete(segments(0), 30, 31)...) // bytes 15300 to 15800
	r.expect(t, "a gap", slices.Concat(want[1:21], want[23:]))
	if r.faults[fault.TCPGap] != 1 {
		t.Errorf("faults %v", r.faults)
	}
}

func TestDamagedETIFrameIsALostPacket(t *testing.T) {
	file := testenv.ReadVector(t, "carriers/a-raw.eti")
	all := newRig(Selector{}).read(file, 4096).got
	file[5*eti.FrameSize+500] ^= 1
	r := newRig(Selector{}).read(file, 4096)
	r.expect(t, "a wrong bit", slices.Delete(all, 5, 6))
	if r.faults[fault.BadETI] != 1 {
		t.Errorf("faults %v", r.faults)
	}
}

// floods give the nth frame of a capture in which nothing is ever finished.
var floods = map[string]func(n int) []byte{
	"sections": func(n int) []byte {
		var b []byte
		for i := range 7 {
			b = append(be.AppendUint16(append(b, 0x47), uint16(0x4000+(7*n+i)%8000)), 0x10, 0, 0x3E, 0xBF, 0xFD)
			b = append(b, make([]byte, 180)...)
		}
		return udp(n/40, b)
	},
	"GSE fragments": func(n int) []byte {
		return udp(n>>13, baseband(byte(n>>8), append([]byte{0xA5, 0x14, byte(n), 0xFF, 0xFF}, make([]byte, 0x514-3)...)))
	},
	"IP fragments": func(n int) []byte {
		b := ip(17, make([]byte, 1400))
		be.PutUint32(b[4:], uint32(n)<<16|0x2000)
		return b
	},
	"TCP flows": func(n int) []byte { return tcp(n, 0, make([]byte, 1400)) },
	"TCP gaps":  func(n int) []byte { return tcp(n%100, uint32(n)*20, make([]byte, 1400)) },
}

func flood(next func(int) []byte, frames int) (mostHeap uint64) {
	r := newRig(Selector{})
	for n := range frames {
		r.Frame(layers.LinkTypeRaw, next(n), time.Time{})
		if n%(frames/4) == frames/4-1 {
			var stats runtime.MemStats
			runtime.GC()
			runtime.ReadMemStats(&stats)
			mostHeap = max(mostHeap, stats.HeapAlloc)
		}
	}
	return mostHeap
}

func TestFloodsStayWithinBounds(t *testing.T) {
	for name, next := range floods {
		if !testenv.Long() && !strings.HasSuffix(name, "fragments") {
			continue // the others take seconds
		}
		if heap := flood(next, testenv.Size(40_000, 400_000)); heap > 48<<20 {
			t.Errorf("%s: %d MiB", name, heap>>20)
		}
	}
}

func BenchmarkFlood(b *testing.B) {
	for name, next := range floods {
		for _, frames := range []int{30_000, 300_000} {
			b.Run(fmt.Sprint(name, "/", frames), func(b *testing.B) {
				b.SetBytes(int64(frames * len(next(0))))
				for b.Loop() {
					b.ReportMetric(float64(flood(next, frames)>>20), "heap-MiB")
				}
			})
		}
	}
}

// BenchmarkPickOneFeed takes one of 15 feeds on a PID that fills the stream.
func BenchmarkPickOneFeed(b *testing.B) {
	var datagrams [][]byte
	for n, p := range packets(15*64, 690) {
		datagrams = append(datagrams, udp(5000+n%15, p))
	}
	stream, r := mpe(101, datagrams...), newRig(Selector{Ports: []uint16{5007}})
	s, units := r.NewStream(netip.AddrPort{}), 0
	for b.Loop() {
		for piece := range slices.Chunk(stream, 64<<10) {
			s.Write(piece, time.Time{})
			units += len(r.Take())
		}
	}
	if units != 64*b.N {
		b.Fatalf("%d units of %d", units, 64*b.N)
	}
	b.ReportMetric(8*float64(len(stream)*b.N)/1e6/b.Elapsed().Seconds(), "Mbit/s")
}

func tinyEDI() []byte {
	return wrap(0, slices.Concat([]byte("deti"), testenv.Hex("00000030 0001ff400000"), []byte("est\x01"), testenv.Hex("00000058 040000 0102030405060708")))
}

func checkSize(t *testing.T, r *rig, input []byte) {
	if out := len(slices.Concat(r.got...)); out > 8*len(input) {
		t.Fatalf("%d bytes came out of %d", out, len(input))
	}
}

// FuzzStream reaches the framers of transport streams, .bbf and ETI, and all within.
func FuzzStream(f *testing.F) {
	datagrams := inUDP(1, packets(6, 60))
	f.Add(mpe(101, datagrams...), uint8(100))
	f.Add(bytes.Repeat(append([]byte{0xB8}, baseband(1, wholeGSE(datagrams[0]))...), 3), uint8(9))
	f.Add(append([]byte{0xB8}, bytes.Join(highEfficiency(datagrams, 150), []byte{0xB8})...), uint8(9))
	f.Add(testenv.Must(new(eti.Encoder).Encode(tinyEDI()))[:60], uint8(0))
	f.Fuzz(func(t *testing.T, b []byte, size uint8) { checkSize(t, newRig(Selector{}).read(b, 1+int(size)), b) })
}

// FuzzFrames reaches IP, tunnels, TCP and RTP.
func FuzzFrames(f *testing.F) {
	p := packets(1, 60)[0]
	f.Add(tcp(1, 0, p), tcp(1, 60, p))
	f.Add(udp(1, append(testenv.Hex("8021 0001 00000000 00000001"), mpe(1, udp(2, p))...)), udp(1, baseband(1, wholeGSE(udp(2, p)))))
	f.Add(ip(47, append(testenv.Hex("0000 0800"), udp(1, p)...)), udp(4789, slices.Concat([]byte{8}, make([]byte, 19), []byte{8, 0}, udp(1, p))))
	sliced := highEfficiency([][]byte{udp(2, p)}, 60)
	f.Add(udp(1, sliced[0]), udp(1, sliced[1]))
	f.Add(udp(1, sliced[0][:5]), udp(1, slices.Concat(testenv.Hex("01000001 01 020000000001 020000000002 0800"), udp(2, p))))
	f.Fuzz(func(t *testing.T, a, b []byte) {
		checkSize(t, newRig(Selector{}).capture(a, b, a), slices.Concat(a, b))
	})
}

// FuzzBehindChecks reaches what a CRC would otherwise keep from the fuzzer.
func FuzzBehindChecks(f *testing.F) {
	f.Add(wholeGSE(udp(2, packets(1, 60)[0])))
	f.Add(slices.Concat(testenv.Hex("a007 01 0004 0800 4500"), testenv.Hex("7005 01 00000000")))
	f.Add(tinyEDI()[10:])
	f.Fuzz(func(t *testing.T, b []byte) {
		b = b[:min(len(b), 4000)]
		checkSize(t, newRig(Selector{}).capture(udp(1, baseband(1, b)), udp(2, mpe(1, b))), b)
		frame, err := new(eti.Encoder).Encode(wrap(0, b))
		if err != nil {
			return
		}
		back := newRig(Selector{}).read(frame, len(frame)).got
		if len(back) == 1 && !bytes.Equal(testenv.Must(new(eti.Encoder).Encode(back[0])), frame) {
			t.Fatal("the frame changes on its way through EDI")
		}
	})
}
