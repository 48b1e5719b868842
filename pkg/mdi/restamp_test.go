package mdi

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
)

// A real multiplexer's frames show what each field must become.
func TestRestampingRestoresWhatTheMultiplexerWrote(t *testing.T) {
	for _, vector := range []string{"dream/bbc.expected.af", "dream/dream.expected.af", "odr/large.af", "odr/small.af"} {
		want, frames := payloads(t, vector), payloads(t, vector)
		first, _ := Inspect(want[0])
		spoiler, restorer := Restamper{Next: newYear.AddDate(1, 0, 0), counting: true, counter: 4990, phase: 5}, Restamper{Next: first.Time}
		for n, frame := range frames {
			if n > 0 && (!spoiler.Restamp(frame) || bytes.Equal(frame, want[n])) {
				t.Fatalf("%s: frame %d is unchanged", vector, n)
			}
			restorer.Restamp(frame)
			if !bytes.Equal(frame, want[n]) {
				t.Fatalf("%s: frame %d is %.60x, want %.60x", vector, n, frame, want[n])
			}
		}
	}
}

func TestRestampedCounterWraps(t *testing.T) {
	frame, r := payloads(t, "odr/large.af")[0], Restamper{Next: newYear}
	for n := range 5100 {
		r.Restamp(frame)
		if got, _ := Inspect(frame); got.Counter != uint64(22+n)%5000 || got.Time.Sub(newYear) != time.Duration(n)*periodDAB {
			t.Fatalf("frame %d: %+v", n, got)
		}
	}
}

func TestRelativeAndAbsentStampsStaySo(t *testing.T) {
	const head = "2a707472 00000040 44455449 00000000  64657469 00000070 8001ff480000 "
	for before, after := range map[string]string{"00 00000000 000001": "00 00000000 7d0000", "05 00000007 ffffff": "05 00000007 ffffff"} {
		frame := testenv.Hex(head + before)
		(&Restamper{Next: newYear.Add(time.Second / 2)}).Restamp(frame)
		if !bytes.Equal(frame, testenv.Hex(head+after)) {
			t.Errorf("%s became %x", before, frame[len(frame)-8:])
		}
	}
}

func TestSuperFrame(t *testing.T) {
	var modeE [][]byte
	for n := range uint64(9) {
		modeE = append(modeE, testenv.Must(Signal{Mode: ModeE}.Frame(n).Append(nil)))
	}
	for length, stream := range map[int][][]byte{0: payloads(t, "odr/small.af"), 3: payloads(t, "dream/bbc.expected.af"), 4: modeE} {
		for n, packet := range stream {
			if first, frames := SuperFrame(packet); frames != length || first != (length != 0 && n%length == 0) {
				t.Errorf("frame %d of %d: %v, %d", n, length, first, frames)
			}
		}
	}
}

func FuzzRestamp(f *testing.F) {
	f.Add(testenv.Must(Signal{Start: newYear}.Frame(0).Append(nil)))
	f.Add([]byte("*ptr\x00\x00\x00\x40DETI\x00\x00\x00\x00deti\x00\x00\x00\x70\x80\x01....\x05\x30\x00\x00\x00\x06\x00\x00"))
	f.Fuzz(func(t *testing.T, b []byte) {
		SuperFrame(b)
		before, _ := Inspect(b)
		b = slices.Clone(b)
		(&Restamper{Next: newYear}).Restamp(b)
		if after, _ := Inspect(b); after.Period != before.Period || !before.Time.IsZero() && !after.Time.Equal(newYear) {
			t.Fatalf("%+v became %+v", before, after)
		}
	})
}
