package hdlc_test

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"
	"strconv"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/legacy/hdlc"
)

func hexOr(digits, fallback string) uint64 {
	return testenv.Must(strconv.ParseUint(cmp.Or(digits, fallback), 16, 64))
}

func linkOf(v testenv.LineVector) hdlc.Link {
	return hdlc.Link{FCS: hdlc.FCS(hexOr(v.Params.Poly, "11021")), AnyBitLength: v.Params.AnyBitLength}
}

func TestVectors(t *testing.T) {
	testenv.LineVectors(t, "hdlc", func(t *testing.T, v testenv.LineVector) {
		switch v.Op {
		case "checksum":
			fcs := linkOf(v).FCS
			sum := fcs.Sum(testenv.FromJSON[testenv.Line](v.Input).Unpack())
			if !testenv.FromJSON[testenv.Line](v.Expected).Equal(binary.LittleEndian.AppendUint32(nil, sum), fcs.Degree()) {
				t.Errorf("got %X, want %s", sum, v.Expected)
			}
		case "encode":
			frames, line := testenv.FromJSON[[]testenv.Line](v.Input), testenv.FromJSON[testenv.Line](v.Expected)
			expectEncoded(t, v, frames, line)
			expectDecoded(t, v, line, testenv.Decoded{Frames: frames})
		case "decode":
			expectDecoded(t, v, testenv.FromJSON[testenv.Line](v.Input), testenv.FromJSON[testenv.Decoded](v.Expected))
		case "fields":
			expectFields(t, v)
		default:
			t.Fatalf("unknown operation %s", v.Op)
		}
	})
}

func expectEncoded(t *testing.T, v testenv.LineVector, frames []testenv.Line, want testenv.Line) {
	var line []byte
	sync := testenv.Must(hdlc.NewEncoder(linkOf(v)))
	async := testenv.Must(hdlc.NewAsyncEncoder(linkOf(v), hdlc.Map(hexOr(v.Params.SendMap, "FFFFFFFF"))))
	for _, frame := range frames {
		if packed, n := frame.Unpack(); v.Codec == "hdlc-sync" {
			line = testenv.Must(sync.AppendBits(line, packed, n))
		} else {
			line = testenv.Must(async.Append(line, packed))
		}
	}
	n := 8*len(line) + sync.Pending()
	line = sync.Flush(line)
	if !want.IsBits() {
		n = 8 * len(line)
	}
	if !want.Equal(line, n) {
		t.Errorf("got %X (%d bits), want %s", line, n, want)
	}
}

func expectDecoded(t *testing.T, v testenv.LineVector, line testenv.Line, want testenv.Decoded) {
	var got recorder
	packed, n := line.Unpack()
	if v.Codec == "hdlc-async" {
		d := testenv.Must(hdlc.NewAsyncDecoder(linkOf(v), hdlc.Map(hexOr(v.Params.ReceiveMap, "0")), got.handle))
		testenv.Must(d.Write(packed))
	} else {
		testenv.Must(hdlc.NewDecoder(linkOf(v), got.handle)).WriteBits(packed, n)
	}
	if !slices.EqualFunc(want.Frames, got.frames, func(l testenv.Line, f hdlc.Frame) bool {
		return l.Equal(f.Data, f.Bits) && bytes.Equal(l.Octets(), f.Data)
	}) || append(got.verdicts, "")[0] != want.Error {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if want.Idle == nil {
		return
	}
	d, active, idle := testenv.Must(hdlc.NewDecoder(linkOf(v), got.handle)), false, false
	for i := range n {
		d.WriteBits([]byte{packed[i/8] >> (i % 8)}, 1)
		active, idle = active || !d.Idle(), idle || active && d.Idle()
	}
	if idle != *want.Idle {
		t.Errorf("idle is %t", idle)
	}
}

func expectFields(t *testing.T, v testenv.LineVector) {
	layout := hdlc.Layout{
		Addressing:      map[string]hdlc.Addressing{"ecma": hdlc.ECMAAddress, "gost": hdlc.GOSTAddress}[v.Params.Address],
		ExtendedControl: v.Params.Control == 2,
	}
	frame := testenv.FromJSON[testenv.Line](v.Input).Octets()
	want := testenv.FromJSON[struct{ Address, Control, Information testenv.Line }](v.Expected)
	got := testenv.Must(layout.Split(frame))
	if !bytes.Equal(got.Address, want.Address.Octets()) || !bytes.Equal(got.Control, want.Control.Octets()) ||
		!bytes.Equal(got.Information, want.Information.Octets()) || !bytes.Equal(testenv.Must(layout.Append(nil, got)), frame) {
		t.Errorf("got %X, want %s", got, want)
	}
}
