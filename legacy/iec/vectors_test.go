package iec_test

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/legacy/iec"
)

func linkOf(v testenv.LineVector) iec.Link {
	if v.Params.DNP3 {
		return iec.Link{Format: iec.DNP3}
	}
	return iec.Link{
		Format: iec.Format(strings.ToUpper(v.Codec)), Fixed: v.Params.FixedLength, Header: v.Params.Header,
		SecondStart: v.Params.Start == "14" || v.Params.Start == "123D",
	}
}

func TestVectors(t *testing.T) {
	testenv.LineVectors(t, "ft", func(t *testing.T, v testenv.LineVector) {
		switch link := linkOf(v); v.Op {
		case "checksum":
			block, check := testenv.FromJSON[testenv.Line](v.Input).Octets(), testenv.FromJSON[testenv.Line](v.Expected).Octets()
			link.Fixed = len(block)
			if frame := testenv.Must(link.Append(nil, block)); !bytes.HasSuffix(frame, append(block, check...)) {
				t.Errorf("got %X", frame)
			}
		case "encode":
			expectEncoded(t, v)
		case "decode":
			expectDecoded(t, link, testenv.FromJSON[testenv.Line](v.Input), testenv.FromJSON[testenv.Decoded](v.Expected))
		case "figures":
			in := testenv.FromJSON[struct {
				P, Tolerance float64
				I, S         int
			}](v.Input)
			channel, want := iec.Unsupervised(in.P), testenv.FromJSON[struct{ R, E float64 }](v.Expected)
			if in.Tolerance != 0 {
				channel = iec.Supervised(in.P, in.Tolerance)
			}
			got := channel.Character()
			link.Fixed = in.I
			if in.I != 0 {
				got = link.Figures(channel, in.I)
			}
			if !near(got.Residual, want.R, 1e-4) || !near(got.Efficiency, want.E, 1e-4) {
				t.Errorf("got %+v, want %+v", got, want)
			}
		default:
			t.Fatalf("unknown operation %s", v.Op)
		}
	})
}

func expectEncoded(t *testing.T, v testenv.LineVector) {
	link, frames := linkOf(v), testenv.FromJSON[[]testenv.Line](v.Input)
	var octets []byte
	for _, frame := range frames {
		var err error
		octets, err = link.Append(octets, frame.Octets())
		if testenv.VerdictName[iec.Verdict](err) != v.Refusal() {
			t.Fatalf("got %v, want %q", err, v.Refusal())
		} else if err != nil {
			return
		}
	}
	want, line := testenv.FromJSON[testenv.Line](v.Expected), iec.Bits{Packed: octets, Len: 8 * len(octets)}
	if want.IsBits() {
		line = iec.Bits{}
		line.Append(link.Format, octets)
	}
	if !want.Equal(line.Packed, line.Len) {
		t.Errorf("got %X, want %s", line.Packed, want)
	}
	expectDecoded(t, link, want, testenv.Decoded{Frames: frames})
}

func expectDecoded(t *testing.T, link iec.Link, line testenv.Line, want testenv.Decoded) {
	packed, n := line.Unpack()
	got := decodeOctets(link, packed, 1000)
	if line.IsBits() {
		got = decodeBits(link, iec.Bits{Packed: packed, Len: n})
	}
	same := func(l testenv.Line, b []byte) bool { return bytes.Equal(l.Octets(), b) }
	if !slices.EqualFunc(want.Frames, got.frames, same) || !slices.EqualFunc(want.Singles, got.singles, same) ||
		append(got.verdicts, "")[0] != want.Error || len(got.verdicts) > 1 {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
