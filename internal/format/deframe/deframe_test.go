package deframe_test

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/format/deframe"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/tag"
)

type result struct {
	units   [][]byte
	faults  []string
	skipped int64
}

// run feeds the stream in writes of the given size.
func run(stream []byte, live, end bool, writeSize int) (r result) {
	d := deframe.New(deframe.Config{MaxPacket: 1 << 20, Live: live, OnFault: func(c fault.Cause, offset int64) {
		r.faults = append(r.faults, fmt.Sprintf("%s@%d", string(c), offset))
	}})
	drain := func() {
		for unit := d.Next(); unit != nil; unit = d.Next() {
			r.units = append(r.units, bytes.Clone(unit))
		}
	}
	for b := range slices.Chunk(stream, writeSize) {
		d.Write(b)
		drain()
	}
	if end {
		d.End()
		drain()
	}
	r.skipped = d.Skipped()
	return r
}

func equal(a, b [][]byte) bool { return slices.EqualFunc(a, b, bytes.Equal) }

func wrap(seq uint16, crc bool, payload []byte) []byte {
	p := af.New(seq, payload)
	p.CRC = crc
	return testenv.Must(p.Append(nil))
}

func packet(seq uint16) []byte {
	return wrap(seq, true, append(testenv.Noise(testenv.Rand(uint64(seq)), 80), "AFPF"...))
}

func fragments(config pft.Config, pseq uint16, packet []byte) [][]byte {
	wire, layout, err := (&pft.Encoder{Config: config}).Append(nil, pseq, packet)
	return slices.Collect(slices.Chunk(testenv.Must(wire, err), layout.FragmentSize))
}

func lyingPacket(length int, crc bool) []byte {
	return wrap(1, crc, make([]byte, length))[:af.HeaderSize]
}

func lyingFragment(length int) []byte {
	f := pft.Fragment{Header: pft.Header{Pseq: 999, Index: 1, Count: 2}, Payload: make([]byte, length)}
	return testenv.Must(f.Append(nil))[:f.Header.Size()]
}

// streams returns the units of some short streams of each kind.
func streams() map[string][][]byte {
	all := map[string][][]byte{}
	for seq := uint16(65533); seq != 4; seq++ {
		p := packet(seq)
		all["AF"] = append(all["AF"], p)
		all["AF without CRC"] = append(all["AF without CRC"], wrap(seq, false, make([]byte, 50)))
		for name, config := range map[string]pft.Config{"PFT": {MTU: 50}, "single PFT": {}, "FEC": {FEC: 2}, "single FEC": {FEC: pft.SinglePacketFEC}} {
			all[name] = append(all[name], fragments(config, seq, p)...)
		}
	}
	return all
}

func TestNothingGoodIsLostOrHeldUpBehindBadBytes(t *testing.T) {
	bad := map[string][]byte{
		"noise":              testenv.Noise(testenv.Rand(1), 3000),
		"sync words":         bytes.Repeat([]byte("AFPFAPPA"), 50),
		"LEN 2^32-1":         []byte("AF\xff\xff\xff\xff\x00\x01\x90T"),
		"long LEN":           lyingPacket(900_000, true),
		"long LEN, no CRC":   lyingPacket(900_000, false),
		"short LEN":          lyingPacket(30, true),
		"many lying lengths": bytes.Repeat(lyingPacket(5000, true), 100),
		"long Plen":          lyingFragment(16383),
		"many lying Plens":   bytes.Repeat(lyingFragment(9000), 100),
	}
	for kind, units := range streams() {
		for name, junk := range bad {
			for _, at := range []int{0, 1, len(units) - 2} {
				stream := slices.Concat(slices.Concat(units[:at]...), junk, slices.Concat(units[at:]...))
				for _, live := range []bool{false, true} {
					// A live stream gets no End to help it along.
					got := run(stream, live, !live, 7)
					if kind == "AF without CRC" && at == 0 && live && bytes.Contains(junk, []byte("\x90T")) {
						// Nothing vouches for those packets yet, so the length has to play out.
						got = run(stream, live, true, 7)
					}
					if !equal(got.units, units) || got.skipped != int64(len(junk)) || len(got.faults) == 0 {
						t.Errorf("%s, %s at unit %d, live %v: %d of %d units, %d of %d bytes skipped",
							kind, name, at, live, len(got.units), len(units), got.skipped, len(junk))
					}
				}
			}
		}
	}
}

func TestUnitCutAtAnyByteCostsNoOther(t *testing.T) {
	for kind, units := range streams() {
		for cut := 1; cut < len(units[2]); cut++ {
			stream := slices.Concat(units[0], units[1], units[2][:cut], slices.Concat(units[3:]...))
			for _, live := range []bool{false, true} {
				got := run(stream, live, true, 11).units
				if len(got) == len(units) && kind[:2] != "AF" {
					got = slices.Delete(got, 2, 3) // a fragment's payload is for the reassembler to judge
				}
				if !equal(got, slices.Concat(units[:2], units[3:])) {
					t.Errorf("%s cut at %d, live %v: %d of %d units", kind, cut, live, len(got), len(units))
				}
			}
		}
	}
}

func TestPacketInsideAPacket(t *testing.T) {
	for _, c := range []struct {
		innerSeq       uint16
		live, outerWon bool
	}{
		{11, false, true}, {11, true, false}, {74, true, false}, {75, true, true}, {10, true, true},
	} {
		inner := packet(c.innerSeq)
		outer := wrap(11, true, slices.Concat([]byte("head"), inner, []byte("tail")))
		want := [][]byte{packet(10), inner}
		if c.outerWon {
			want[1] = outer
		}
		if got := run(slices.Concat(packet(10), outer), c.live, true, 1000); !equal(got.units, want) {
			t.Errorf("%+v: got %x", c, got.units)
		}
	}
}

func TestChancePatternWithoutCRCIsNotAPacket(t *testing.T) {
	first, second := wrap(5000, false, nil), wrap(5001, false, nil)
	stream := slices.Concat(packet(1), []byte("junk"), first, second)
	if got := run(stream, false, true, 9); !equal(got.units, [][]byte{packet(1), second}) {
		t.Fatalf("got %x", got.units)
	}
}

func TestFragmentsThatCarryDCPAsData(t *testing.T) {
	data := slices.Concat(make([]byte, 150), packet(1), []byte("gap"), fragments(pft.Config{}, 0, packet(2))[0], make([]byte, 50))
	for _, config := range []pft.Config{{}, {MTU: 160}, {FEC: pft.SinglePacketFEC}} {
		units := slices.Concat(fragments(config, 0, wrap(0, true, data)), fragments(config, 1, wrap(1, true, data)))
		for _, live := range []bool{false, true} {
			if got := run(slices.Concat(units...), live, !live, 5); !equal(got.units, units) {
				t.Errorf("%+v, live %v: %d of %d units, %v", config, live, len(got.units), len(units), got.faults)
			}
		}
	}
}

func TestDataThatEndsWithItsFragment(t *testing.T) {
	outer := wrap(0, true, slices.Concat(packet(1), slices.Concat(fragments(pft.Config{MTU: 50}, 0, packet(2))...), packet(3)))
	for mtu := 30; mtu < 400; mtu++ {
		units := fragments(pft.Config{MTU: mtu}, 0, outer)
		for _, live := range []bool{false, true} {
			if got := run(slices.Concat(units...), live, !live, 5); !equal(got.units, units) {
				t.Errorf("MTU %d, live %v: %d of %d units, %v", mtu, live, len(got.units), len(units), got.faults)
			}
		}
	}
}

func TestFirstLivePacketMayCarryFragments(t *testing.T) {
	inner := slices.Concat(fragments(pft.Config{MTU: 50}, 0, packet(500))...)
	outer := wrap(0, true, testenv.Must(tag.Packet{Items: []tag.Item{tag.Dummy(3), tag.New("data", inner)}}.Append(nil)))
	if got := run(outer, true, false, 5); !equal(got.units, [][]byte{outer}) {
		t.Errorf("got %x", got.units)
	}
}

func TestFileWithoutCRCThatCarriesDCPAsData(t *testing.T) {
	var units [][]byte
	for seq := range uint16(3) {
		units = append(units, wrap(seq, false, packet(seq+1)))
	}
	if got := run(slices.Concat(units...), false, true, 5); !equal(got.units, units) {
		t.Errorf("got %x", got.units)
	}
}

func TestLengthThatLiesUpToTheEndOfAFileWithoutCRC(t *testing.T) {
	var units [][]byte
	for seq := range uint16(100) {
		units = append(units, wrap(seq+2, false, []byte("data")))
		stream := slices.Concat(units...)
		if got := run(slices.Concat(lyingPacket(len(stream)-2, false), stream), false, true, 5); !equal(got.units, units) {
			t.Fatalf("%d of %d units", len(got.units), len(units))
		}
	}
}

func TestWrongByteInASingleFragmentIsLeftToTheFEC(t *testing.T) {
	for at := range af.HeaderSize {
		unit := fragments(pft.Config{FEC: pft.SinglePacketFEC}, 0, packet(0))[0]
		unit[16+at] ^= 1
		for _, live := range []bool{false, true} {
			if got := run(unit, live, !live, 5); !equal(got.units, [][]byte{unit}) {
				t.Errorf("byte %d, live %v: %v", at, live, got.faults)
			}
		}
	}
}

func TestFaultsNameCauseAndOffset(t *testing.T) {
	damaged := packet(2)
	damaged[20] ^= 1
	got := run(slices.Concat([]byte("junk"), packet(1), damaged, packet(3), packet(4)[:30]), false, true, 64)
	if want := []string{"not_dcp@0", "af_crc@100", "truncated@292"}; !slices.Equal(got.faults, want) {
		t.Fatalf("got %v, want %v", got.faults, want)
	}
}

func floods() map[string][]byte {
	return map[string][]byte{
		"AF":                  []byte("AF"),
		"PF":                  []byte("PF"),
		"LEN":                 lyingPacket(1_000_000, true),
		"LEN no CRC":          lyingPacket(1_000_003, false),
		"Plen":                lyingFragment(16383),
		"LEN and far packets": slices.Concat(lyingPacket(1_000_000, true), wrap(30000, true, nil)),
	}
}

// Quadratic work on these would take hours, and so run into the test's timeout.
func TestMegabytesOfSyncWords(t *testing.T) {
	for name, pattern := range floods() {
		stream := slices.Concat(packet(0), bytes.Repeat(pattern, testenv.Size(300_000, 2_500_000)/len(pattern)), packet(1))
		for _, live := range []bool{false, true} {
			if got := run(stream, live, true, 1400).units; !bytes.Equal(got[len(got)-1], packet(1)) {
				t.Errorf("%s, live %v: the packet behind was lost", name, live)
			}
		}
	}
}

func BenchmarkFlood(b *testing.B) {
	for name, pattern := range floods() {
		for _, megabytes := range []int{4, 16} {
			stream := bytes.Repeat(pattern, megabytes<<20/len(pattern))
			b.Run(fmt.Sprintf("%s/%dMiB", name, megabytes), func(b *testing.B) {
				b.SetBytes(int64(len(stream)))
				for b.Loop() {
					run(stream, true, true, 65536)
				}
			})
		}
	}
}

func splitsAgree(stream []byte, live bool, writeSize int) error {
	whole, split := run(stream, live, true, len(stream)+1), run(stream, live, true, writeSize)
	if !equal(whole.units, split.units) || whole.skipped != split.skipped {
		return fmt.Errorf("in one write: %d units, %v; in writes of %d: %d units, %v",
			len(whole.units), whole.faults, writeSize, len(split.units), split.faults)
	}
	for _, unit := range whole.units {
		_, packetErr := af.Parse(unit)
		if _, fragmentErr := pft.Parse(unit); packetErr != nil && fragmentErr != nil {
			return fmt.Errorf("%x is no unit", unit)
		}
	}
	return nil
}

func TestSplitsAgree(t *testing.T) {
	pieces := [][]byte{{0, 0}, []byte("AF"), lyingPacket(200, true), lyingPacket(130, false), lyingFragment(96), lyingFragment(300)}
	for _, kind := range []string{"AF", "AF without CRC", "PFT", "single PFT", "FEC"} {
		pieces = append(pieces, streams()[kind][:5]...)
	}
	piece := rapid.Custom(func(t *rapid.T) []byte {
		b := rapid.SampledFrom(pieces).Draw(t, "piece")
		if rapid.Bool().Draw(t, "cut") {
			b = b[:rapid.IntRange(0, len(b)).Draw(t, "length")]
		}
		if rapid.IntRange(0, 9).Draw(t, "nest") == 9 {
			b = wrap(rapid.Uint16Range(0, 3).Draw(t, "seq"), true, b)
		}
		return b
	})
	for seed := range 2000 {
		stream := slices.Concat(rapid.SliceOfN(piece, 5, 20).Example(seed)...)
		if err := splitsAgree(stream, seed%2 == 0, 1+seed%5*seed%23); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
	}
}

func FuzzDeframer(f *testing.F) {
	for _, units := range streams() {
		f.Add(slices.Concat(lyingPacket(150, true), units[0], units[1][:20], lyingFragment(60), units[2], units[3]), true, uint8(0))
	}
	f.Fuzz(func(t *testing.T, stream []byte, live bool, writeSize uint8) {
		testenv.Check(t, splitsAgree(stream, live, int(writeSize)+1))
	})
}
