package mdi

import (
	"bytes"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/arith/crc16"
	"github.com/dcp/dcp/internal/arith/crc8"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/tag"
)

var newYear = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

func payloads(t *testing.T, vector string) (all [][]byte) {
	for rest := testenv.ReadVector(t, vector); len(rest) > 0; {
		p := testenv.Must(af.Parse(rest))
		all, rest = append(all, p.Payload), rest[p.Size():]
	}
	return all
}

func TestModeBIsTheSignalOfTheBBCMultiplexer(t *testing.T) {
	for n, payload := range payloads(t, "dream/bbc.expected.af") {
		want, got := testenv.Must(tag.Parse(payload)).Items, Signal{Start: newYear}.Frame(uint64(n)).Items
		if len(got) != len(want) {
			t.Fatalf("frame %d has %d items, want %d", n, len(got), len(want))
		}
		for i, item := range want {
			free := item.Name == "str0" || item.Name == "dlfc"
			if got[i].Name != item.Name || got[i].Bits != item.Bits || !free && !bytes.Equal(got[i].Value, item.Value) {
				t.Errorf("frame %d: got %q %x, want %q %x", n, got[i].Name, got[i].Value, item.Name, item.Value)
			}
		}
	}
}

func TestModeE(t *testing.T) {
	if got := crc8.Sum([]byte("123456789")); got != 0x4B {
		t.Fatalf("CRC-8 check value is %02X", got)
	}
	for n, channel := range []string{"10c80", "30c82", "30c80", "50c82", "10c80"} {
		packet := testenv.Must(Signal{Mode: ModeE}.Frame(uint64(n)).Append(nil))
		value := func(name string) []byte { item, _ := tag.Find(packet, name); return item.Value }
		fac := testenv.Hex(channel + " 1234560a000 1234560a000 0")
		if !bytes.Equal(value("fac_"), append(fac, crc8.Sum(fac))) {
			t.Errorf("frame %d: FAC %x", n, value("fac_"))
		}
		if sdc := value("sdc_"); (n%4 == 0) != (len(sdc) == 116 && crc16.Valid(sdc)) {
			t.Errorf("frame %d: SDC %x", n, sdc)
		}
		if !bytes.Equal(value("sdci"), testenv.Hex("03 0003a3")) || len(value("str0")) != 931 || value("robm")[0] != 4 {
			t.Errorf("frame %d: sdci %x, robm %x", n, value("sdci"), value("robm"))
		}
	}
}

func TestInspectRealStreams(t *testing.T) {
	for vector, want := range map[string]struct {
		period  time.Duration
		stamped bool
	}{
		"dream/bbc.expected.af":   {400 * time.Millisecond, true},
		"dream/dream.expected.af": {400 * time.Millisecond, false},
		"odr/large.af":            {24 * time.Millisecond, true},
		"odr/small.af":            {24 * time.Millisecond, false},
	} {
		all := payloads(t, vector)
		first, _ := Inspect(all[0])
		for n, payload := range all {
			frame, ok := Inspect(payload)
			if !ok || frame.Period != want.period || frame.Counter != (first.Counter+uint64(n))%frame.CounterModulus ||
				frame.Time.IsZero() == want.stamped || want.stamped && frame.Time.Sub(first.Time) != time.Duration(n)*want.period {
				t.Fatalf("%s, packet %d: %+v after %+v", vector, n, frame, first)
			}
		}
	}
	if frame, _ := Inspect(payloads(t, "dream/bbc.expected.af")[0]); !frame.Time.Equal(newYear) || frame.Counter != 1000 {
		t.Fatalf("got %+v", frame)
	}
}

func FuzzInspect(f *testing.F) {
	f.Add(testenv.Must(Signal{Start: newYear}.Frame(0).Append(nil)))
	f.Add([]byte("*ptr\x00\x00\x00\x40DETI\x00\x00\x00\x00deti\x00\x00\x00\x70\x80\x01....\x05\x30\x00\x00\x00\x06\x00\x00"))
	f.Fuzz(func(t *testing.T, b []byte) {
		if frame, ok := Inspect(b); ok != (frame.Period > 0) {
			t.Fatalf("%+v, %v", frame, ok)
		}
	})
}
