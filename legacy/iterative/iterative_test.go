package iterative_test

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/legacy/iterative"
)

func decode(code iterative.Code, line []byte, mostAtOnce int) (blocks, verdicts []string) {
	d := testenv.Must(iterative.NewDecoder(code, func(b iterative.Block, err error) {
		if err != nil {
			verdicts = append(verdicts, testenv.VerdictName[iterative.Verdict](err))
		} else {
			blocks = append(blocks, string(b.Text))
		}
	}))
	testenv.InPieces(testenv.Rand(1), line, mostAtOnce, d.Write)
	d.End()
	return blocks, verdicts
}

func TestVectors(t *testing.T) {
	testenv.LineVectors(t, "iterative", func(t *testing.T, v testenv.LineVector) {
		code := iterative.Code{Sets: v.Params.Sets, Odd: v.Params.Parity == "odd"}
		var line []byte
		var want testenv.Decoded
		if v.Op == "decode" {
			line, want = testenv.FromJSON[testenv.Line](v.Input).Octets(), testenv.FromJSON[testenv.Decoded](v.Expected)
		} else {
			want.Frames = testenv.FromJSON[[]testenv.Line](v.Input)
			var err error
			line, err = code.Append(nil, want.Frames[0].Octets())
			if testenv.VerdictName[iterative.Verdict](err) != v.Refusal() {
				t.Fatalf("got %v, want %q", err, v.Refusal())
			} else if err != nil {
				return
			}
			if !testenv.FromJSON[testenv.Line](v.Expected).Equal(line, 8*len(line)) {
				t.Errorf("got %X, want %s", line, v.Expected)
			}
		}
		blocks, verdicts := decode(code, line, 3)
		if !slices.EqualFunc(want.Frames, blocks, func(l testenv.Line, b string) bool { return string(l.Octets()) == b }) ||
			append(verdicts, "")[0] != want.Error {
			t.Errorf("got %X and %q, want %+v", blocks, verdicts, want)
		}
	})
}

func TestControlCharacters(t *testing.T) {
	for block, want := range map[string]error{
		"\x02\x03": nil, "\x01h\x17": nil, "\x01h\x16\x02t\x16\x16\x03": nil, "\x02long\x03": iterative.ErrTooLong,
		"": iterative.ErrInput, "\x02": iterative.ErrInput, "t\x03": iterative.ErrInput, "\x02t": iterative.ErrInput,
		"\x02\x02\x03": iterative.ErrInput, "\x01\x02\x02\x03": iterative.ErrInput, "\x02\x01\x03": iterative.ErrInput, "\x02\x17\x03": iterative.ErrInput,
	} {
		code := iterative.Code{Sets: 3, MaxBlock: 5}
		line, err := code.Append(nil, []byte(block))
		if !errors.Is(err, want) || err != nil && line != nil {
			t.Errorf("%q: %v, want %v", block, err, want)
		}
		if blocks, _ := decode(code, line, 1); err == nil && !slices.Equal(blocks, []string{strings.ReplaceAll(block, "\x16", "")}) {
			t.Errorf("%q comes back as %q", block, blocks)
		}
	}
}

func TestEachBadBlockGetsOneVerdict(t *testing.T) {
	const block = "\x01head\x02text\x17"
	code := iterative.Code{MaxBlock: len(block)}
	good, long := testenv.Must(code.Append(nil, []byte(block))), testenv.Must(iterative.Code{}.Append(nil, []byte("\x02far too long\x03")))
	badHeading := bytes.Clone(good)
	badHeading[2] ^= 4
	blocks, verdicts := decode(code, slices.Concat([]byte("AAA"), good, badHeading, long, good[:8], good, good[:len(good)-1]), 5)
	if want := []string{"bad_start", "bad_parity", "too_long", "truncated", "truncated"}; !slices.Equal(blocks, []string{block, block}) || !slices.Equal(verdicts, want) {
		t.Errorf("got %q and %q", blocks, verdicts)
	}
}

func TestDistances(t *testing.T) {
	for _, c := range []struct{ sets, n, distance, patterns int }{
		{1, 9, 2, 28 * 8}, {2, 3, 4, 0}, {3, 3, 6, 0}, {3, 7, 4, 0},
	} {
		code := iterative.Code{Sets: c.sets, Odd: c.n%2 == 0}
		line := testenv.Must(code.Append(nil, []byte("\x02"+"xyzxyzxy"[:c.n-1]+"\x03")))
		passed := false
		d := testenv.Must(iterative.NewDecoder(code, func(b iterative.Block, err error) {
			passed = passed || err == nil && len(b.Text) == c.n+1
		}))
		passes := func() bool {
			passed = false
			testenv.Must(d.Write(line))
			d.End()
			return passed
		}
		if code.Distance(c.n) != c.distance {
			t.Errorf("%+v: the distance is given as %d", c, code.Distance(c.n))
		}
		testenv.ExpectDistance(t, line[1:], 8*len(line[1:]), c.distance, passes)
		if c.patterns == 0 {
			continue
		}
		count := 0 // among the characters between the limits
		testenv.AnyErrorPattern(line[1:], 8*(c.n-1), c.distance, func() bool {
			if passes() {
				count++
			}
			return false
		})
		if count != c.patterns {
			t.Errorf("%+v: %d patterns pass", c, count)
		}
	}
}

func FuzzDecoder(f *testing.F) {
	f.Add(testenv.Hex("161602C1165483169D 8244C350A0C6C5C54403F624"), uint8(2))
	f.Add(testenv.Noise(testenv.Rand(1), 10000), uint8(1))
	f.Fuzz(func(t *testing.T, noise []byte, choice uint8) {
		const block = "\x01h\x02t\x03"
		code := iterative.Code{Sets: 1 + int(choice%3), Odd: choice > 127, MaxBlock: 20}
		// The noise may end where two check characters are due.
		line := testenv.Must(code.Append(append(bytes.Clone(noise), code.Character(iterative.SYN), code.Character(iterative.SYN)), []byte(block)))
		blocks, verdicts := decode(code, line, 1<<20)
		splitBlocks, splitVerdicts := decode(code, line, 1)
		if !reflect.DeepEqual(blocks, splitBlocks) || !reflect.DeepEqual(verdicts, splitVerdicts) || len(blocks) == 0 || blocks[len(blocks)-1] != block {
			t.Fatalf("%q %q\n%q %q", blocks, verdicts, splitBlocks, splitVerdicts)
		}
		for _, b := range blocks {
			testenv.Must(code.Append(nil, []byte(b)))
		}
	})
}

func BenchmarkCodec(b *testing.B) {
	block := testenv.Noise(testenv.Rand(1), 256)
	for i := range block {
		block[i] = '0' + block[i]%64
	}
	block[0], block[255] = iterative.STX, iterative.ETX
	for sets := 1; sets <= 3; sets++ {
		code := iterative.Code{Sets: sets}
		line := testenv.Must(code.Append(nil, block))
		d := testenv.Must(iterative.NewDecoder(code, func(_ iterative.Block, err error) { testenv.Check(b, err) }))
		testenv.BitRate(b, fmt.Sprint(sets, "/encode"), len(block)*7/8, func() { line = testenv.Must(code.Append(line[:0], block)) })
		testenv.BitRate(b, fmt.Sprint(sets, "/decode"), len(block)*7/8, func() { testenv.Must(d.Write(line)) })
	}
}
