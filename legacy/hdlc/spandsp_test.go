package hdlc_test

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/legacy/hdlc"
)

// buildSpandsp returns a function that runs testdata/spandsp.c.
func buildSpandsp(tb testing.TB) func(input []byte, args ...string) []byte {
	program := filepath.Join(tb.TempDir(), "spandsp")
	cc := exec.CommandContext(tb.Context(), testenv.Program(tb, "cc"), "-O2", "-o", program, "testdata/spandsp.c", "-lspandsp")
	if output, err := cc.CombinedOutput(); err != nil {
		testenv.Missing(tb, "libspandsp-dev is not installed: "+string(output))
	}
	return func(input []byte, args ...string) []byte {
		run := exec.CommandContext(tb.Context(), program, args...)
		run.Stdin = bytes.NewReader(input)
		return testenv.Must(run.Output())
	}
}

func mirrored(line []byte) []byte {
	for i, octet := range line {
		line[i] = bits.Reverse8(octet)
	}
	return line
}

func withLengths(frames [][]byte) (list []byte) {
	for _, frame := range frames {
		list = append(binary.BigEndian.AppendUint16(list, uint16(len(frame))), frame...)
	}
	return list
}

func TestSpandspBothWays(t *testing.T) {
	spandsp, rng := buildSpandsp(t), testenv.Rand(1)
	var frames [][]byte
	for size := 2; size <= 400; size++ { // spandsp takes no more
		frames = append(frames, testenv.Noise(rng, size), bytes.Repeat([]byte{byte(size)}, 2+size%7), bytes.Repeat([]byte{0xFF}, size))
	}
	for _, fcs := range []hdlc.FCS{hdlc.FCS16, hdlc.FCS32} {
		link, degree := hdlc.Link{FCS: fcs}, strconv.Itoa(fcs.Degree())
		var got recorder
		d := testenv.Must(hdlc.NewDecoder(link, got.handle))
		testenv.Must(d.Write(mirrored(spandsp(withLengths(frames), "encode", degree))))
		got.expect(t, frames)

		var line []byte
		e := testenv.Must(hdlc.NewEncoder(link))
		for _, frame := range frames {
			line = testenv.Must(e.Append(line, frame))
			switch rng.IntN(8) {
			case 0:
				line = e.AppendFlags(line, 3)
			case 1:
				line = e.AppendAborted(line, frame)
			case 2:
				line = e.AppendOnes(line, 15)
			case 3:
				line = e.Flush(line)
			}
		}
		if theirs := spandsp(mirrored(e.Flush(line)), "decode", degree); !bytes.Equal(theirs, withLengths(frames)) {
			t.Errorf("FCS-%s: spandsp reads %d bytes of frames, want %d", degree, len(theirs), len(withLengths(frames)))
		}
	}
}

// BenchmarkSpandsp uses the frames of BenchmarkCodec.
func BenchmarkSpandsp(b *testing.B) {
	spandsp, data := buildSpandsp(b), testenv.Noise(testenv.Rand(1), 256*benchmarkFrame)
	frames := withLengths(slices.Collect(slices.Chunk(data, benchmarkFrame)))
	for operation, input := range map[string][]byte{"encode": frames, "decode": spandsp(frames, "encode", "16")} {
		b.Run(operation, func(b *testing.B) {
			seconds := testenv.Must(strconv.ParseFloat(string(spandsp(input, operation, "16", strconv.Itoa(b.N))), 64))
			b.ReportMetric(8*float64(len(data))*float64(b.N)/seconds/1e6, "Mbit/s")
		})
	}
}
