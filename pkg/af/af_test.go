package af_test

import (
	"bytes"
	"errors"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
)

var workedExample = testenv.Hex(`4146 0000001a 1234 90 54
	2a707472 00000040 444d4449 0000 0000  74657374 0000000c abc0  5b5d`)

func TestWorkedExample(t *testing.T) {
	if got := testenv.Must(af.New(0x1234, workedExample[10:36]).Append(nil)); !bytes.Equal(got, workedExample) {
		t.Fatalf("got %x", got)
	}
}

func TestWithoutCRCAsDreamWritesIt(t *testing.T) {
	packet := testenv.Must(af.Parse(testenv.ReadVector(t, "dream/dream-raw.af")))
	packet.CRC = false
	if !bytes.HasPrefix(testenv.ReadVector(t, "dream/dream-raw-nocrc.af"), testenv.Must(packet.Append(nil))) {
		t.Fatal("differs from Dream's packet")
	}
}

func TestOtherTypesAndMinorRevisionsPass(t *testing.T) {
	want := af.Header{Seq: 0xFFFF, CRC: true, Major: 1, Minor: 15, Type: 'X'}
	if got := testenv.Must(af.Parse(testenv.Must(af.Packet{Header: want}.Append(nil)))); got.Header != want {
		t.Fatalf("got %+v", got)
	}
	for _, h := range []af.Header{{}, {Major: 2}, {Major: 1, Minor: 16}} {
		if _, err := (af.Packet{Header: h}).Append(nil); !errors.Is(err, af.ErrRevision) {
			t.Errorf("%+v: %v", h, err)
		}
	}
}

func TestEveryFlippedBitAndEveryCutIsRejected(t *testing.T) {
	for bit := range 8 * len(workedExample) {
		damaged := bytes.Clone(workedExample)
		damaged[bit/8] ^= 1 << (bit % 8)
		if _, err := af.Parse(damaged); err == nil {
			t.Errorf("bit %d went unnoticed", bit)
		}
	}
	for n := range workedExample {
		if _, err := af.Parse(workedExample[:n]); !errors.Is(err, af.ErrShort) {
			t.Errorf("%d bytes: %v", n, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(workedExample)
	f.Add([]byte("AF\xff\xff\xff\xff\x00\x00\x90T\x00\x00"))
	f.Add([]byte("AF\x00\x00\x00\x01\x00\x00\x10Tx\x00\x00"))
	f.Fuzz(func(t *testing.T, b []byte) {
		if packet, err := af.Parse(b); err == nil && !bytes.HasPrefix(b, testenv.Must(packet.Append(nil))) {
			t.Fatalf("%+v does not write back as it was read", packet)
		}
	})
}
