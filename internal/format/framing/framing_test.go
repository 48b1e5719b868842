package framing_test

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/format/framing"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/legacy/hdlc"
	"github.com/dcp/dcp/legacy/iterative"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
)

type result struct {
	units   [][]byte
	faults  []fault.Cause
	skipped int64
}

func (r *result) decoder(c framing.Config) framing.Decoder {
	return testenv.Must(framing.NewDecoder(c, framing.Listener{
		MaxPacket: 1 << 16,
		OnUnit:    func(unit []byte, _ int64) { r.units = append(r.units, bytes.Clone(unit)) },
		OnFault:   func(cause fault.Cause, _ int64) { r.faults = append(r.faults, cause) },
	}))
}

func decode(c framing.Config, line []byte, mostAtOnce int) (r result) {
	d := r.decoder(c)
	testenv.InPieces(testenv.Rand(1), line, mostAtOnce, func(b []byte) (int, error) { d.Write(b); return len(b), nil })
	d.End()
	r.skipped = d.Skipped()
	return r
}

func encode(c framing.Config, units ...[]byte) []byte {
	return testenv.Must(testenv.Must(framing.NewEncoder(c)).Append(nil, slices.Values(units)))
}

func packet(seq int, payload []byte) []byte {
	return testenv.Must(af.New(uint16(seq), payload).Append(nil))
}

func fragments(rng *rand.Rand, count, size int) (units [][]byte) {
	for i := range count {
		f := pft.Fragment{Header: pft.Header{Index: i, Count: count, FEC: true, K: 100}, Payload: testenv.Noise(rng, size)}
		units = append(units, testenv.Must(f.Append(nil)))
	}
	return units
}

// configs has every framing, and then some with options.
var configs = func() (all []framing.Config) {
	for _, kind := range framing.Kinds[1:] {
		all = append(all, framing.Default(kind))
	}
	return append(all,
		framing.Config{Kind: framing.HDLC, FCS: hdlc.FCS32, Station: "\x02\x21", Control: "\x00\x01"},
		framing.Config{Kind: framing.FT11, Piece: framing.MinPiece},
		framing.Config{Kind: framing.FT2, Header: framing.MaxHeader, Piece: framing.MinPiece, Start: 0x14},
		framing.Config{Kind: framing.FT3, DNP3: true},
		framing.Config{Kind: framing.Iterative, Piece: 100, Text: iterative.Code{Sets: 3, Odd: true}},
	)
}()

func eachConfig(t *testing.T, test func(*testing.T, framing.Config)) {
	for i, c := range configs {
		t.Run(fmt.Sprint(i, c.Kind), func(t *testing.T) { test(t, c) })
	}
}

func TestUnitsOfEverySizeCross(t *testing.T) {
	eachConfig(t, func(t *testing.T, c framing.Config) {
		rng := testenv.Rand(1)
		var units [][]byte
		var line []byte
		for size := range 600 {
			// DCP as data starts at every offset of a frame in turn.
			inner := slices.Concat(make([]byte, size), packet(1, make([]byte, 300)), fragments(rng, 1, 9)[0])
			burst := append(fragments(rng, 2, size+1), packet(size, testenv.Noise(rng, size)), packet(size, inner))
			units, line = append(units, burst...), append(line, encode(c, burst...)...)
		}
		if got := decode(c, line, 999); !reflect.DeepEqual(got, result{units: units}) {
			t.Errorf("%d of %d units, faults %v, %d bytes skipped", len(got.units), len(units), got.faults, got.skipped)
		}
	})
}

func TestALiveUnitNeedsNothingAfterIt(t *testing.T) {
	eachConfig(t, func(t *testing.T, c framing.Config) {
		var got result
		d := got.decoder(c)
		d.Write(testenv.Hex("55 AA 01"))
		for i, unit := range fragments(testenv.Rand(1), 50, 200) {
			d.Write(encode(c, unit))
			if i > 0 && (len(got.units) == 0 || !bytes.Equal(got.units[len(got.units)-1], unit)) {
				t.Fatalf("unit %d is held back", i)
			}
		}
	})
}

func TestLayouts(t *testing.T) {
	unit := packet(1, nil)
	text := "\x02" + base64.StdEncoding.EncodeToString(unit) + "\x03"
	sum := byte(0)
	for _, b := range unit {
		sum += b
	}
	for kind, want := range map[framing.Kind][]byte{
		framing.FT11:      slices.Concat([]byte{24}, unit),
		framing.FT12:      slices.Concat([]byte{0x68, 12, 12, 0x68}, unit, []byte{sum, 0x16}),
		framing.Iterative: testenv.Must(iterative.Code{}.Append(nil, []byte(text))),
		framing.HDLCAsync: testenv.Must(testenv.Must(hdlc.NewAsyncEncoder(hdlc.Link{}, hdlc.AllControls)).Append(nil, slices.Concat([]byte{0xFF, 3}, unit))),
	} {
		if got := encode(framing.Default(kind), unit); !bytes.Equal(got, want) {
			t.Errorf("%s: got %X, want %X", kind, got, want)
		}
	}
}

func TestAnotherSenderMayCutElsewhere(t *testing.T) {
	unit := packet(1, testenv.Noise(testenv.Rand(1), 100))
	for _, size := range []int{1, 7, 13, 50} {
		for _, c := range configs[2:6] {
			var line []byte
			for piece := range slices.Chunk(unit, size) {
				line = testenv.Must(c.Link().Append(line, piece))
			}
			if got := decode(c, slices.Concat(line, line), 9); !reflect.DeepEqual(got, result{units: [][]byte{unit, unit}}) {
				t.Errorf("%s in pieces of %d: %v", c.Kind, size, got)
			}
		}
		var line []byte
		for piece := range slices.Chunk(base64.StdEncoding.AppendEncode(nil, unit), size) {
			line = testenv.Must(iterative.Code{}.Append(line, slices.Concat([]byte{iterative.STX}, piece, []byte{iterative.ETB})))
		}
		if got := decode(configs[6], line, 9); !reflect.DeepEqual(got.units, [][]byte{unit}) || got.faults != nil {
			t.Errorf("text in pieces of %d: %v", size, got)
		}
	}
}

// expectCost checks that no unit but the third and fourth is lost or changed.
func expectCost(t *testing.T, what string, units [][]byte, got result) {
	t.Helper()
	for i, unit := range units {
		if i != 2 && i != 3 && !slices.ContainsFunc(got.units, func(b []byte) bool { return bytes.Equal(b, unit) }) {
			t.Fatalf("%s costs unit %d of %d bytes; faults %v", what, i, len(unit), got.faults)
		}
	}
	if len(got.units) > len(units) || len(got.units) < len(units) && (len(got.faults) == 0 || got.skipped == 0) {
		t.Fatalf("%s: %d units, faults %v, %d bytes skipped", what, len(got.units), got.faults, got.skipped)
	}
}

func TestDamageCostsAtMostItsFragmentAndTheNext(t *testing.T) {
	eachConfig(t, func(t *testing.T, c framing.Config) {
		for _, size := range testenv.Size([]int{4, 60}, []int{4, 60, 290}) {
			units := fragments(testenv.Rand(uint64(size)), 4+400/size/10+2, size)
			before, own, after := encode(c, units[:2]...), encode(c, units[2]), encode(c, units[3:]...)
			for at := range own {
				if at < 2 && c.Kind == framing.HDLC {
					continue // a damaged flag or address may pass for idle line, which gives no verdict
				}
				for bit := at % 2; bit < 8; bit += 1 + size/290 {
					own[at] ^= 1 << bit
					expectCost(t, fmt.Sprint("a wrong bit ", bit, " in byte ", at), units, decode(c, slices.Concat(before, own, after), 5000))
					own[at] ^= 1 << bit
				}
				expectCost(t, fmt.Sprint("the loss of byte ", at), units, decode(c, slices.Concat(before, own[:at], own[at+1:], after), 5000))

				var got result
				d := got.decoder(c)
				d.Write(slices.Concat(before, own[:at]))
				d.BadCharacter(own[at] ^ 1)
				d.Write(slices.Concat(own[at+1:], after))
				d.End()
				got.skipped = d.Skipped()
				expectCost(t, fmt.Sprint("a bad character ", at), units, got)
			}
		}
	})
}

func TestAFrameThatVanishesCostsNoMore(t *testing.T) {
	for _, c := range configs[2:6] {
		_, most := c.PieceLimits()
		for _, size := range []int{3 * most, 3*most + 5} {
			units := fragments(testenv.Rand(1), 6, size-16)
			for lost := range 3 {
				line := encode(c, units[:2]...)
				for i, piece := range slices.Collect(slices.Chunk(units[2], most)) {
					if i != lost {
						line = testenv.Must(c.Link().Append(line, piece))
					}
				}
				// Two halves of fragments, joined, would cost FEC more than both being lost.
				got := decode(c, append(line, encode(c, units[3:]...)...), 99)
				if !reflect.DeepEqual(got.units, slices.Concat(units[:2], units[3:])) || len(got.faults) != 1 {
					t.Errorf("%s without frame %d of %d bytes: %d units, faults %v", c.Kind, lost, size, len(got.units), got.faults)
				}
			}
		}
	}
}

// FT1.1 without parity passes any damage, and no check covers an AF header alone.
func TestAWrongLengthInFT11DoesNotStallTheStream(t *testing.T) {
	c := framing.Default(framing.FT11)
	for _, size := range []int{24, 60, 127, 254} {
		var units [][]byte
		for seq := range 20 {
			units = append(units, packet(seq, make([]byte, size-12)))
		}
		before, own, after := encode(c, units[:2]...), encode(c, units[2]), encode(c, units[3:]...)
		for bit := range 8 * 7 { // the frame's length, SYNC and LEN
			own[bit/8] ^= 1 << (bit % 8)
			expectCost(t, fmt.Sprint("a wrong bit ", bit), units, decode(c, slices.Concat(before, own, after), 99))
			own[bit/8] ^= 1 << (bit % 8)
		}
		for at := 1; at < len(own); at++ {
			expectCost(t, fmt.Sprint("a cut at byte ", at), units, decode(c, slices.Concat(before, own[:at], after), 99))
		}
	}
}

func TestABadFrameIsCountedOnceByItsVerdict(t *testing.T) {
	units := fragments(testenv.Rand(1), 3, 700)
	for i, want := range []fault.Cause{"bad_check", "bad_check", "", "bad_check", "bad_check", "bad_check", "bad_parity"} {
		if line := encode(configs[i], units...); want != "" {
			line[len(line)/2] ^= 1
			if got := decode(configs[i], line, 99); !slices.Equal(got.faults, []fault.Cause{want}) || len(got.units) != 2 || want.Error() == "" {
				t.Errorf("%s: %d units, faults %v", configs[i].Kind, len(got.units), got.faults)
			}
		}
	}
	eachConfig(t, func(t *testing.T, c framing.Config) {
		line := encode(c, units...)
		if got := decode(c, line[:len(line)-9], 99); !slices.Equal(got.faults, []fault.Cause{fault.Truncated}) || len(got.units) != 2 {
			t.Errorf("cut short: %d units, faults %v", len(got.units), got.faults)
		}
	})
	other := framing.Default(framing.HDLC)
	other.Station = "\x05"
	if got := decode(configs[0], encode(other, units[0]), 99); !slices.Equal(got.faults, []fault.Cause{fault.OtherStation}) || got.units != nil {
		t.Errorf("for another station: %v", got)
	}
}

func TestHiddenXonXoffNeverAppears(t *testing.T) {
	units := fragments(testenv.Rand(1), 2000, 100)
	onlyParity, onlyXon := framing.Config{Kind: framing.Iterative, Text: iterative.Code{Sets: 1}}, framing.Default(framing.HDLCAsync)
	onlyXon.SendMap = 1 << 0x11
	for _, c := range append(slices.Clone(configs), onlyParity, onlyXon, framing.Default(framing.None)) {
		line := encode(c, units...)
		if seen := bytes.IndexByte(line, 0x11) >= 0 || bytes.IndexByte(line, 0x13) >= 0; seen && c.HidesXonXoff() || !seen && !c.HidesXonXoff() && c.Kind != framing.Iterative {
			t.Errorf("%+v: seen is %t", c, seen)
		}
	}
}

func FuzzDecoder(f *testing.F) {
	units := fragments(testenv.Rand(1), 3, 150)
	for i, c := range configs {
		f.Add(encode(c, units[0], packet(1, units[1])), uint8(i))
		f.Add(testenv.Noise(testenv.Rand(1), 5000), uint8(i))
	}
	f.Fuzz(func(t *testing.T, noise []byte, choice uint8) {
		c := configs[int(choice)%len(configs)]
		line := slices.Concat(noise, encode(c, units...), encode(c, units...))
		whole, split := decode(c, line, 1<<20), decode(c, line, 1)
		if !reflect.DeepEqual(whole, split) || whole.skipped > int64(len(line)) {
			t.Errorf("%s:\n%v\n%v", c.Kind, whole, split)
		}
		if len(whole.units) == 0 || !bytes.Equal(whole.units[len(whole.units)-1], units[2]) {
			t.Errorf("%s does not recover: %v", c.Kind, whole.faults)
		}
	})
}

func BenchmarkFraming(b *testing.B) {
	units := fragments(testenv.Rand(1), 100, 484)
	for _, c := range configs[:7] {
		line, e := encode(c, units...), testenv.Must(framing.NewEncoder(c))
		d := testenv.Must(framing.NewDecoder(c, framing.Listener{
			OnUnit: func([]byte, int64) {}, OnFault: func(cause fault.Cause, _ int64) { b.Fatal(cause) },
		}))
		testenv.BitRate(b, string(c.Kind)+"/encode", 100*500, func() { line = testenv.Must(e.Append(line[:0], slices.Values(units))) })
		testenv.BitRate(b, string(c.Kind)+"/decode", 100*500, func() { d.Write(line) })
	}
}
