package iec_test

import (
	"bytes"
	"fmt"
	"reflect"
	"slices"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/legacy/iec"
)

type recorder struct {
	frames, singles [][]byte
	verdicts        []string
	places          []int64
}

func (r *recorder) handle(f iec.Frame, err error) {
	r.places = append(r.places, f.From, f.To)
	switch {
	case err != nil:
		r.verdicts = append(r.verdicts, testenv.VerdictName[iec.Verdict](err))
	case f.Single:
		r.singles = append(r.singles, []byte{byte(f.Start)})
	default:
		r.frames = append(r.frames, bytes.Clone(f.Data))
	}
}

func (r *recorder) expect(t *testing.T, link iec.Link, frames [][]byte, verdicts ...string) {
	t.Helper()
	if !slices.EqualFunc(r.frames, frames, bytes.Equal) || !slices.Equal(r.verdicts, verdicts) {
		t.Errorf("%+v: got %d frames and %q, want %d (or other ones) and %q", link, len(r.frames), r.verdicts, len(frames), verdicts)
	}
}

func decodeOctets(link iec.Link, line []byte, mostAtOnce int) *recorder {
	var r recorder
	d := testenv.Must(iec.NewDecoder(link, r.handle))
	testenv.InPieces(testenv.Rand(1), line, mostAtOnce, d.Write)
	d.Idle()
	return &r
}

func decodeBits(link iec.Link, line iec.Bits) *recorder {
	var r recorder
	d := testenv.Must(iec.NewBitDecoder(link, r.handle))
	d.WriteBits(line.Packed, line.Len)
	d.End()
	return &r
}

var links = []iec.Link{
	{Format: iec.FT11}, {Format: iec.FT12}, {Format: iec.FT2}, {Format: iec.FT3}, {Format: iec.DNP3},
	{Format: iec.FT12, Fixed: 3}, {Format: iec.FT2, Fixed: 30, Starts: [2]uint16{0x55, 0x33}}, {Format: iec.FT3, Fixed: 17},
	{Format: iec.FT2, Header: 15, SecondStart: true}, {Format: iec.FT3, Header: 16}, {Format: iec.FT3, Header: 4, MaxUser: 20},
}

func TestEveryLengthCrosses(t *testing.T) {
	rng := testenv.Rand(1)
	for _, link := range links {
		var frames [][]byte
		var octets []byte
		var line iec.Bits
		fewest, most := link.Limits()
		for size := fewest; size <= most; size++ {
			frames = append(frames, testenv.Noise(rng, size))
			frame := testenv.Must(link.Append(nil, frames[len(frames)-1]))
			octets = append(octets, frame...)
			line.AppendIdle(rng.IntN(2) * rng.IntN(20))
			line.Append(link.Format, frame)
		}
		decodeOctets(link, octets, 9000).expect(t, link, frames)
		decodeOctets(link, octets, 1).expect(t, link, frames)
		decodeBits(link, iec.Bits{Packed: line.Packed, Len: 8 * len(line.Packed)}).expect(t, link, frames)
	}
}

func TestEachBadFrameGetsOneVerdict(t *testing.T) {
	for _, link := range links[1:] {
		if link.Header >= 15 {
			continue // any block of the body can pass for a header
		}
		_, most := link.Limits()
		user := testenv.Noise(testenv.Rand(2), most)
		good := testenv.Must(link.Append(nil, user))
		bad, noStart := bytes.Clone(good), bytes.Clone(good)
		bad[len(bad)-3] ^= 1
		noStart[0] ^= 0x80
		line := slices.Concat(bad, bad, noStart, good, bad, good, good[:len(good)-1])
		decodeOctets(link, line, 50).expect(t, link, [][]byte{user, user}, "bad_check", "bad_check", "bad_start", "bad_check", "truncated")
	}
}

func TestDamagedHeadersInARowAreEachCounted(t *testing.T) {
	for link, header := range map[iec.Link]int{
		{Format: iec.FT12}: 4, {Format: iec.FT2}: 3, {Format: iec.FT3}: 5, {Format: iec.FT3, Header: 4}: 8, {Format: iec.DNP3}: 10,
	} {
		frame := func(size, wrong int) []byte {
			b := testenv.Must(link.Append(nil, bytes.Repeat([]byte{'a'}, size)))
			if wrong >= 0 {
				b[wrong] ^= 0x40
			}
			return b
		}
		for first := range header {
			for second := range header {
				line := slices.Concat(frame(200, first), frame(9, second), frame(30, first), frame(5, -1))
				if got := decodeOctets(link, line, 3); len(got.verdicts) != 3 || len(got.frames) != 1 {
					t.Errorf("%+v, octets %d and %d: %q and %d frames", link, first, second, got.verdicts, len(got.frames))
				}
			}
		}
	}
}

func TestTheIdleTimeAfterAnErrorIsExact(t *testing.T) {
	for want, link := range map[int]iec.Link{
		22: {Format: iec.FT11}, 33: {Format: iec.FT12}, 8 * 48: {Format: iec.FT2}, 8 * 54: {Format: iec.FT3},
		8 * (20 + 3): {Format: iec.FT2, MaxUser: 20}, 8 * (9 + 6): {Format: iec.FT3, Fixed: 9},
	} {
		user := []byte("nine octs")
		frame := testenv.Must(link.Append(nil, user))
		for idle := want - 1; idle <= want; idle++ {
			var line iec.Bits
			line.Append(link.Format, frame)
			line.Packed[(line.Len-3)/8] ^= 1 << ((line.Len - 3) % 8)
			line.AppendIdle(idle)
			line.Append(link.Format, frame)
			if got := decodeBits(link, line); len(got.frames) != idle-want+1 || len(got.verdicts) != 1 {
				t.Errorf("%+v after %d idle bits: %+v", link, idle, got)
			}
		}
	}
}

func TestBadCharacters(t *testing.T) {
	user := []byte("abc")
	for _, link := range links[:2] {
		var got recorder
		frame := testenv.Must(link.Append(nil, user))
		d := testenv.Must(iec.NewDecoder(link, got.handle))
		for _, at := range []int{0, len(frame) - 1} {
			testenv.Must(d.Write(frame[:at]))
			d.BadCharacter(iec.ErrParity)
			testenv.Must(d.Write(frame[at+1:]))
			if link.Format == iec.FT11 {
				testenv.Must(d.Write(frame)) // lost, since the line has not been idle
				d.Idle()
			}
			testenv.Must(d.Write(frame))
		}
		got.expect(t, link, [][]byte{user, user}, "bad_parity", "bad_parity")
	}
}

func TestLimitsAndImpossibleLinks(t *testing.T) {
	for _, link := range links[:5] {
		line := testenv.Must(link.Append(nil, make([]byte, 21)))
		link.MaxUser = 20
		decodeOctets(link, line, 1).expect(t, link, nil, "too_long")
	}
	for _, link := range []iec.Link{
		{}, {Format: iec.FT11, Fixed: 1}, {Format: iec.FT2, Fixed: 256}, {Format: iec.FT2, Header: 16}, {Format: iec.DNP3, Header: 6},
		{Format: iec.FT11, MaxUser: 128}, {Format: iec.FT12, SecondStart: true}, {Format: iec.FT2, Starts: [2]uint16{0x27, 0x94}},
	} {
		if _, err := link.Append(nil, []byte("12345")); err == nil || link.Validate() == nil {
			t.Errorf("%+v is accepted", link)
		}
	}
}

// Every bit of the frame may be wrong: start, length, parity and stop bits too.
func TestDistancesOnTheLine(t *testing.T) {
	for _, c := range []struct {
		link iec.Link
		user string
	}{
		{iec.Link{Format: iec.FT11}, "ab"}, {iec.Link{Format: iec.FT12, Fixed: 2}, "ab"}, {iec.Link{Format: iec.FT12}, "a"},
		{iec.Link{Format: iec.FT2, Fixed: 2}, "ab"}, {iec.Link{Format: iec.FT2}, "ab"}, {iec.Link{Format: iec.FT3, Fixed: 2}, "ab"},
	} {
		var line iec.Bits
		line.Append(c.link.Format, testenv.Must(c.link.Append(nil, []byte(c.user))))
		n, passed := line.Len, false
		line.AppendIdle(16)
		d := testenv.Must(iec.NewBitDecoder(c.link, func(_ iec.Frame, err error) { passed = passed || err == nil }))
		testenv.ExpectDistance(t, line.Packed, n, c.link.Format.Distance(), func() bool {
			passed = false
			d.WriteBits(line.Packed, line.Len)
			d.End()
			return passed
		})
	}
}

// The checks are linear, so an error passes when the syndromes of its bits add up
// to zero. That is quick to count for the longest block.
func TestWeightsOfFullBlocks(t *testing.T) {
	for _, c := range []struct {
		link           iec.Link
		user, lightest int // lightest is how many patterns of the distance's weight pass
	}{{iec.Link{Format: iec.FT2, Fixed: 15}, 15, 85344}, {iec.Link{Format: iec.FT3, Fixed: 16}, 16, 351533}} {
		checkOf := func(user []byte) (check uint16) {
			frame := testenv.Must(c.link.Append(nil, user))
			for _, octet := range frame[(len(frame)+len(user))/2:] {
				check = check<<8 | uint16(octet)
			}
			return check
		}
		var syndromes []uint16
		for bit := range 8 * c.user {
			user := make([]byte, c.user)
			user[bit/8] = 1 << (bit % 8)
			syndromes = append(syndromes, checkOf(user)^checkOf(make([]byte, c.user)))
		}
		for bit := range 8 * (c.user - 14) {
			syndromes = append(syndromes, 1<<bit)
		}
		distance := c.link.Format.Distance()
		patterns := make([][1 << 16]int64, distance+1) // by weight and syndrome
		patterns[0][0] = 1
		for _, syndrome := range syndromes {
			for weight := distance; weight > 0; weight-- {
				for sum, count := range &patterns[weight-1] {
					if count != 0 {
						patterns[weight][uint16(sum)^syndrome] += count
					}
				}
			}
		}
		for weight := 1; weight <= distance; weight++ {
			if got, want := patterns[weight][0], int64(c.lightest*(weight/distance)); got != want {
				t.Errorf("%s: %d patterns of weight %d pass, want %d", c.link.Format, got, weight, want)
			}
		}
	}
}

func FuzzDecoders(f *testing.F) {
	f.Add(testenv.Hex("E51049014A16680404686816E5107316A2 6806066801E502680303680801707916"))
	f.Add(testenv.Hex("056405C001000004E921 14104401714142434445464748494A4B4C4D4E4F6150B7"))
	f.Add(testenv.Noise(testenv.Rand(1), 10000))
	f.Fuzz(func(t *testing.T, noise []byte) {
		for _, link := range links {
			if whole, split := decodeOctets(link, noise, 1<<20), decodeOctets(link, noise, 1); !reflect.DeepEqual(whole, split) {
				t.Errorf("%+v:\n%+v\n%+v", link, whole, split)
			}
			_, most := link.Limits()
			user, line := make([]byte, most), iec.Bits{Packed: bytes.Clone(noise), Len: 8 * len(noise)}
			line.AppendIdle(8*320 + link.IdleBits()) // the rest of a frame, then the idle time
			line.Append(link.Format, testenv.Must(link.Append(nil, user)))
			if got := decodeBits(link, line).frames; len(got) == 0 || !bytes.Equal(got[len(got)-1], user) {
				t.Errorf("%+v does not recover", link)
			}
		}
	})
}

func BenchmarkCodec(b *testing.B) {
	data := testenv.Noise(testenv.Rand(1), 500*127)
	good := func(_ iec.Frame, err error) { testenv.Check(b, err) }
	for _, link := range links[:5] {
		var octets []byte
		var line iec.Bits
		encode := func() {
			octets = octets[:0]
			for user := range slices.Chunk(data, 127) {
				octets = testenv.Must(link.Append(octets, user))
			}
		}
		encodeBits := func() {
			encode()
			line = iec.Bits{Packed: line.Packed[:0]}
			line.Append(link.Format, octets)
		}
		encodeBits()
		d, bits := testenv.Must(iec.NewDecoder(link, good)), testenv.Must(iec.NewBitDecoder(link, good))
		testenv.BitRate(b, fmt.Sprint(link.Format, "/encode"), len(data), encode)
		testenv.BitRate(b, fmt.Sprint(link.Format, "/decode"), len(data), func() { testenv.Must(d.Write(octets)) })
		testenv.BitRate(b, fmt.Sprint(link.Format, "/encode-bits"), len(data), encodeBits)
		testenv.BitRate(b, fmt.Sprint(link.Format, "/decode-bits"), len(data), func() { testenv.Must(bits.Write(line.Packed)) })
	}
}
