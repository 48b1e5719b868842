package hdlc_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"reflect"
	"runtime"
	"slices"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/legacy/hdlc"
)

type recorder struct {
	frames   []hdlc.Frame
	verdicts []string
}

func (r *recorder) handle(f hdlc.Frame, err error) {
	if err != nil {
		r.verdicts = append(r.verdicts, testenv.VerdictName[hdlc.Verdict](err))
		return
	}
	f.Data = bytes.Clone(f.Data)
	r.frames = append(r.frames, f)
}

func (r *recorder) data() (frames [][]byte) {
	for _, f := range r.frames {
		frames = append(frames, f.Data)
	}
	return frames
}

func (r *recorder) expect(t *testing.T, frames [][]byte, verdicts ...string) {
	t.Helper()
	if !slices.EqualFunc(r.data(), frames, bytes.Equal) || !slices.Equal(r.verdicts, verdicts) {
		t.Fatalf("got %d frames and %q, want %d (or other ones) and %q", len(r.frames), r.verdicts, len(frames), verdicts)
	}
}

var generators = []hdlc.FCS{0x107, hdlc.FCS16, 0x1864CFB, hdlc.FCS32}

func TestFramesOfAnyLengthCrossAtAnyOffset(t *testing.T) {
	rng := testenv.Rand(1)
	for _, fcs := range generators {
		link := hdlc.Link{FCS: fcs, AnyBitLength: true, MaxFrame: 600}
		e := testenv.Must(hdlc.NewEncoder(link))
		var line []byte
		var frames [][]byte
		var lengths []int
		for i := range 500 {
			n := 16 + rng.IntN(1+(8*600-16)>>(i%12))
			frame := testenv.Noise(rng, (n+7)/8)
			for j := range frame {
				frame[j] |= []byte{0, 0x7E, 0xFF}[i%3]
			}
			frame[len(frame)-1] &= 0xFF >> (8*len(frame) - n)
			line = e.AppendFlags(e.AppendOnes(line, rng.IntN(2)*rng.IntN(20)), rng.IntN(3))
			line, frames, lengths = testenv.Must(e.AppendBits(line, frame, n)), append(frames, frame), append(lengths, n)
		}
		var got recorder
		testenv.InPieces(rng, e.Flush(line), 700, testenv.Must(hdlc.NewDecoder(link, got.handle)).Write)
		got.expect(t, frames)
		if !slices.EqualFunc(got.frames, lengths, func(f hdlc.Frame, n int) bool { return f.Bits == n }) {
			t.Errorf("%X: the lengths in bits differ", fcs)
		}
	}
}

// Sum divides bit by bit, and the encoders by table.
func TestEveryGeneratorIsSentAsSumGivesIt(t *testing.T) {
	frame := []byte("a frame of 19 bytes")
	for _, fcs := range generators {
		line := testenv.Must(testenv.Must(hdlc.NewAsyncEncoder(hdlc.Link{FCS: fcs}, 0)).Append(nil, frame))
		want := binary.LittleEndian.AppendUint32(nil, fcs.Sum(frame, 8*len(frame)))[:fcs.Degree()/8]
		if got := line[1+len(frame) : len(line)-1]; !bytes.Equal(got, want) {
			t.Errorf("%X: sent %X, want %X", fcs, got, want)
		}
	}
}

func TestAbortLimitAndRecovery(t *testing.T) {
	longest, small := bytes.Repeat([]byte{0xFF}, 300), hdlc.Link{FCS: hdlc.FCS32, MaxFrame: 300}
	tooLong := [][]byte{append(bytes.Clone(longest), 1), make([]byte, 5000)}
	sync := testenv.Must(hdlc.NewEncoder(hdlc.Link{FCS: small.FCS}))
	async := testenv.Must(hdlc.NewAsyncEncoder(hdlc.Link{FCS: small.FCS}, hdlc.AllControls))
	syncLine, asyncLine := sync.AppendAborted(nil, tooLong[1]), async.AppendAborted(nil, tooLong[1])
	for _, frame := range append(tooLong, longest) {
		syncLine, asyncLine = testenv.Must(sync.Append(syncLine, frame)), testenv.Must(async.Append(asyncLine, frame))
	}
	var got [2]recorder
	testenv.Must(testenv.Must(hdlc.NewDecoder(small, got[0].handle)).Write(sync.Flush(syncLine)))
	testenv.Must(testenv.Must(hdlc.NewAsyncDecoder(small, 0, got[1].handle)).Write(asyncLine))
	for _, r := range got {
		r.expect(t, [][]byte{longest}, "abort", "too_long", "too_long")
	}
}

func TestBadCharacterCostsItsFrame(t *testing.T) {
	var got recorder
	frame := []byte{0xFF, 3, 1}
	line := testenv.Must(testenv.Must(hdlc.NewAsyncEncoder(hdlc.Link{}, 0)).Append(nil, frame))
	d := testenv.Must(hdlc.NewAsyncDecoder(hdlc.Link{}, 0, got.handle))
	testenv.Must(d.Write(line[:2]))
	d.BadCharacter()
	testenv.Must(d.Write(append(line[2:], line...)))
	got.expect(t, [][]byte{frame}, "bad_framing")
}

func TestRefusals(t *testing.T) {
	for _, link := range []hdlc.Link{{FCS: 0x1021}, {FCS: 0x11020}, {FCS: 1}, {FCS: 1<<40 | 1}, {MaxFrame: -1}} {
		if _, err := hdlc.NewDecoder(link, nil); err == nil {
			t.Errorf("%+v is accepted", link)
		}
	}
	e := testenv.Must(hdlc.NewEncoder(hdlc.Link{MaxFrame: 4}))
	for n, want := range map[int]error{8: hdlc.ErrInput, 17: hdlc.ErrInput, 32: nil, 40: hdlc.ErrTooLong} {
		if _, err := e.AppendBits(nil, make([]byte, 5), n); !errors.Is(err, want) {
			t.Errorf("%d bits: %v, want %v", n, err, want)
		}
	}
	extended := hdlc.Layout{Addressing: hdlc.ECMAAddress}
	if _, err := extended.Split([]byte{2, 4, 6}); !errors.Is(err, hdlc.ErrShort) {
		t.Errorf("an address without end: %v", err)
	}
	if _, err := extended.Append(nil, hdlc.Fields{Address: []byte{1, 3}, Control: []byte{3}}); !errors.Is(err, hdlc.ErrInput) {
		t.Errorf("an address that ends early: %v", err)
	}
}

func TestAnEndlessFrameTakesNoMemory(t *testing.T) {
	var got recorder
	line := append([]byte{0x7E}, make([]byte, 8<<20)...)
	sync := testenv.Must(hdlc.NewDecoder(hdlc.Link{MaxFrame: 1000}, got.handle))
	async := testenv.Must(hdlc.NewAsyncDecoder(hdlc.Link{MaxFrame: 1000}, 0, got.handle))
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	testenv.Must(sync.Write(line))
	testenv.Must(async.Write(line))
	runtime.ReadMemStats(&after)
	if after.TotalAlloc-before.TotalAlloc > 1<<20 || !sync.InFrame() || !async.InFrame() {
		t.Errorf("%d bytes allocated", after.TotalAlloc-before.TotalAlloc)
	}
}

// With flags and escapes intact the FCS has distance 4.
func TestDistanceOfFCS16(t *testing.T) {
	frame := []byte{1, 3, 0x40, 0x41}
	line := testenv.Must(testenv.Must(hdlc.NewAsyncEncoder(hdlc.Link{}, 0)).Append(nil, frame))
	passed := false
	d := testenv.Must(hdlc.NewAsyncDecoder(hdlc.Link{}, 0, func(_ hdlc.Frame, err error) { passed = passed || err == nil }))
	content := line[1 : len(line)-1]
	testenv.ExpectDistance(t, content, 8*len(content), 4, func() bool {
		passed = false
		return !bytes.ContainsAny(content, "\x7D\x7E") && testenv.Must(d.Write(line)) > 0 && passed
	})
}

// One wrong bit can make a flag behind what happens to be a good FCS
// (IEC 60870-5-1 clause 6.2.7).
func TestDistanceOfTheLineIsOne(t *testing.T) {
	e := testenv.Must(hdlc.NewEncoder(hdlc.Link{}))
	frame := testenv.Hex("FF0341 DA79 7A 72657374")
	line := e.Flush(testenv.Must(e.Append(nil, frame)))
	testenv.ExpectDistance(t, line, 8*len(line), 1, func() bool {
		var got recorder
		testenv.Must(testenv.Must(hdlc.NewDecoder(hdlc.Link{}, got.handle)).Write(line))
		return len(got.frames) > 0 && !bytes.Equal(got.frames[0].Data, frame)
	})
}

// The table must agree with the bit-by-bit path, and no noise may cost a later frame.
func FuzzDecoders(f *testing.F) {
	f.Add(testenv.Hex("7E03136F6E65B3B07E031374776FBEDC14FCFC"))
	f.Add(testenv.Hex("7EFF7D237D5E4131EF7D7E7D237D336F6E65B3B07E"))
	f.Add(testenv.Noise(testenv.Rand(1), 20000))
	f.Fuzz(func(t *testing.T, noise []byte) {
		link, frame := hdlc.Link{FCS: 0x107, MaxFrame: 40, AnyBitLength: true}, []byte("good")
		e := testenv.Must(hdlc.NewEncoder(link))
		line := e.Flush(testenv.Must(e.Append(bytes.Clone(noise), frame)))
		var got [4]recorder
		testenv.Must(testenv.Must(hdlc.NewDecoder(link, got[0].handle)).Write(line))
		d := testenv.Must(hdlc.NewDecoder(link, got[1].handle))
		for i := range 8 * len(line) {
			d.WriteBits([]byte{line[i/8] >> (i % 8)}, 1)
		}
		line = testenv.Must(testenv.Must(hdlc.NewAsyncEncoder(link, hdlc.XonXoff)).Append(bytes.Clone(noise), frame))
		for i, most := range []int{1, 1000} {
			testenv.InPieces(testenv.Rand(1), line, most, testenv.Must(hdlc.NewAsyncDecoder(link, hdlc.XonXoff, got[2+i].handle)).Write)
		}
		for i := 0; i < len(got); i += 2 {
			if frames := got[i].data(); !reflect.DeepEqual(got[i], got[i+1]) || len(frames) == 0 || !bytes.Equal(frames[len(frames)-1], frame) {
				t.Errorf("%+v\n%+v", got[i], got[i+1])
			}
		}
	})
}

const benchmarkFrame = 256

func BenchmarkCodec(b *testing.B) {
	data := testenv.Noise(testenv.Rand(1), 256*benchmarkFrame)
	good := func(_ hdlc.Frame, err error) { testenv.Check(b, err) }
	sync, async := testenv.Must(hdlc.NewEncoder(hdlc.Link{})), testenv.Must(hdlc.NewAsyncEncoder(hdlc.Link{}, hdlc.AllControls))
	for _, c := range []struct {
		name   string
		append func(dst, frame []byte) ([]byte, error)
		write  func([]byte) (int, error)
	}{
		{"sync", sync.Append, testenv.Must(hdlc.NewDecoder(hdlc.Link{}, good)).Write},
		{"async", async.Append, testenv.Must(hdlc.NewAsyncDecoder(hdlc.Link{}, 0, good)).Write},
	} {
		var line []byte
		encode := func() {
			line = line[:0]
			async.Pause()
			for frame := range slices.Chunk(data, benchmarkFrame) {
				line = testenv.Must(c.append(line, frame))
			}
			line = sync.Flush(line)
		}
		encode()
		testenv.BitRate(b, c.name+"/encode", len(data), encode)
		testenv.BitRate(b, c.name+"/decode", len(data), func() { testenv.Must(c.write(line)) })
	}
}
