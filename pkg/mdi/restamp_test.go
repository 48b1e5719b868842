package mdi

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
)

func TestRestampingIsPlacingOnTheGrid(t *testing.T) {
	for _, vector := range []string{"dream/bbc.expected.af", "odr/large.af", "grid/spare.af"} {
		want, frames := payloads(t, vector), payloads(t, vector)
		spoiler, restorer := Restamper{Next: newYear.AddDate(1, 0, 0)}, Restamper{Next: inspect(want[0]).Time}
		for n, frame := range frames {
			testenv.Must(new(Mover).Snap(want[n]))
			if !spoiler.Restamp(frame) || bytes.Equal(frame, want[n]) {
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
	start := newYear.Add(r.Wait(inspect(frame)))
	for n := range 5100 {
		r.Restamp(frame)
		// The slot of the first is 34,189,200,214, with phase 6.
		if got := inspect(frame); got.Counter != uint64(214+n)%5000 || got.Time.Sub(start) != time.Duration(n)*periodDAB {
			t.Fatalf("frame %d: %+v", n, got)
		}
	}
}

func TestRelativeAndAbsentStampsStaySo(t *testing.T) {
	const head = "2a707472 00000040 44455449 00000000  64657469 00000070 8001ff480000 "
	for before, after := range map[string]string{"00 00000000 000001": "00 00000000 960000", "05 00000007 ffffff": "05 00000007 ffffff"} {
		frame := testenv.Hex(head + before)
		(&Restamper{Next: newYear.Add(time.Second / 2)}).Restamp(frame)
		if !bytes.HasSuffix(frame, testenv.Hex(after)) {
			t.Errorf("%s became %x", before, frame[len(frame)-8:])
		}
	}
}

func TestPhase(t *testing.T) {
	var modeE [][]byte
	for n := range uint64(9) {
		modeE = append(modeE, testenv.Must(Signal{Mode: ModeE}.Frame(n).Append(nil)))
	}
	for length, stream := range map[int][][]byte{8: payloads(t, "carriers/a.af"), 3: payloads(t, "dream/bbc.expected.af"), 4: modeE} {
		for n, packet := range stream {
			if frame := inspect(packet); frame.Cycle != length || frame.Phase != n%length {
				t.Errorf("frame %d of %d: %+v", n, length, frame)
			}
		}
	}
}

func FuzzRestamp(f *testing.F) {
	f.Add(testenv.Must(Signal{Start: newYear}.Frame(0).Append(nil)))
	f.Add([]byte("*ptr\x00\x00\x00\x40DETI\x00\x00\x00\x00deti\x00\x00\x00\x70\x80\x01....\x05\x30\x00\x00\x00\x06\x00\x00"))
	f.Fuzz(func(t *testing.T, b []byte) {
		before, _ := Inspect(b)
		b = slices.Clone(b)
		r := Restamper{Next: newYear}
		want := newYear.Add(r.Wait(before))
		r.Restamp(b)
		if after, _ := Inspect(b); after.Period != before.Period || !before.Time.IsZero() && !after.Time.Equal(want) {
			t.Fatalf("%+v became %+v", before, after)
		}
	})
}
