package mdi

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/arith/crc16"
	"github.com/dcp/dcp/internal/inspect/dab"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/tag"
)

func signalFrames(s Signal, count uint64) (all [][]byte) {
	for n := range count {
		all = append(all, testenv.Must(s.Frame(n).Append(nil)))
	}
	return all
}

// A filler must be the frame that the real multiplexer sent, but for its content.
func TestFillersAreTheLostFramesEmptied(t *testing.T) {
	streams := map[string][][]byte{"mode E": signalFrames(Signal{Mode: ModeE, Start: newYear}, 20)}
	for _, vector := range []string{"dream/bbc.expected.af", "odr/large.af", "odr/small.af", "carriers/audioenc-sti-af.af"} {
		streams[vector] = payloads(t, vector)
	}
	for name, frames := range streams {
		var filler Filler
		for _, frame := range frames[:4] {
			filler.Follow(frame)
		}
		for n, lost := range frames[4:] {
			made, ok := filler.Next()
			want, _ := Inspect(lost)
			want.Mark = MarkFiller
			if got, _ := Inspect(made); !ok || got != want {
				t.Fatalf("%s, filler %d: %+v, want %+v", name, n, got, want)
			}
			for _, item := range testenv.Must(tag.Parse(lost)).Items {
				if got := itemValue(made, item.Name); !isEmptied(got, item) {
					t.Fatalf("%s, filler %d: %q is %x, and was %x", name, n, item.Name, got, item.Value)
				}
			}
		}
	}
}

func isEmptied(got []byte, lost tag.Item) bool {
	keeps := func(head int) bool {
		return bytes.Equal(got, append(slices.Clone(lost.Value[:head]), make([]byte, len(lost.Value)-head)...))
	}
	switch name := lost.Name; {
	case strings.HasPrefix(name, "str"):
		return keeps(0)
	case strings.HasPrefix(name, "est"), strings.HasPrefix(name, "ss"):
		return keeps(3)
	case name == tag.NameDummy:
		return string(got) == "DCP-FILL"
	case strings.HasPrefix(name, "ODR"):
		return got == nil
	case name == "deti":
		fic := got[len(got)-96:]
		empty := fic[0] == 0xFF && crc16.Valid(fic[:32]) && bytes.Equal(fic, bytes.Repeat(fic[:32], 3))
		return empty && len(got) == len(lost.Value) && bytes.Equal(dab.SplitDETI(got).Head, dab.SplitDETI(lost.Value).Head)
	default:
		return bytes.Equal(got, lost.Value)
	}
}

func TestFillersCountDownToAReconfigurationAndStop(t *testing.T) {
	frame := signalFrames(Signal{}, 1)[0]
	fac := itemValue(frame, "fac_")
	fac[1] |= 1 // index 4
	var filler Filler
	filler.Follow(frame)
	var got []int
	for made, ok := filler.Next(); ok && len(got) < 20; made, ok = filler.Next() {
		item, _ := tag.Find(made, "fac_")
		testenv.Must(ParseFAC(item))
		got = append(got, int(item.Value[1]&1<<2|item.Value[2]>>6))
	}
	if want := []int{4, 4, 3, 3, 3, 2, 2, 2, 1, 1, 1}; !slices.Equal(got, want) {
		t.Errorf("the indices are %v, want %v", got, want)
	}
}

func TestNoFillerOpensASuperFrameWithoutAnSDC(t *testing.T) {
	var filler Filler
	filler.Follow(signalFrames(Signal{}, 3)[2])
	if made, ok := filler.Next(); ok {
		t.Errorf("got %.80x", made)
	}
}

func TestShift(t *testing.T) {
	for _, vector := range []string{"dream/bbc.expected.af", "odr/large.af", "carriers/audioenc-sti-af.af"} {
		for _, by := range []time.Duration{time.Millisecond, -time.Millisecond, 999 * time.Millisecond, -2500 * time.Millisecond, time.Hour} {
			original := payloads(t, vector)[1]
			frame := slices.Clone(original)
			var mover Mover
			want, _ := Inspect(frame)
			want.Time = want.Time.Add(by)
			mover.Shift(frame, by)
			got, _ := Inspect(frame)
			mover.Shift(frame, -by)
			if got != want || !bytes.Equal(frame, original) {
				t.Errorf("%s by %v: %+v, want %+v", vector, by, got, want)
			}
		}
	}
	if new(Mover).Shift(payloads(t, "dream/dream.expected.af")[0], time.Second) {
		t.Error("a frame without tist was shifted")
	}
}

func TestSTICounterAndStamp(t *testing.T) {
	const pointer = "2a707472 00000040 44535449 00000000 64737469 "
	for dsti, want := range map[string]time.Time{
		"00000010 0102":                           {},
		"00000050 4102 05 30e87585 000000":        newYear,
		"00000068 c102 ff1234 05 30e87585 7d0000": newYear.Add(time.Second / 2),
		"00000028 c102 ff1234":                    {},
	} {
		if got, _ := Inspect(testenv.Hex(pointer + dsti)); got.Protocol != ProtocolSTI || got.Period != periodDAB || got.Counter != 252 || got.CounterModulus != 5000 || !got.Time.Equal(want) {
			t.Errorf("%s: %+v", dsti, got)
		}
	}
}

func TestModeEWithoutRobm(t *testing.T) {
	for mode, want := range map[Mode]time.Duration{ModeB: periodDRM, ModeE: periodModeE} {
		frame := bytes.Replace(signalFrames(Signal{Mode: mode}, 1)[0], []byte("robm"), []byte("none"), 1)
		if got, _ := Inspect(frame); got.Period != want {
			t.Errorf("the period is %v, want %v", got.Period, want)
		}
	}
}

func TestRSCIHasDRMsPaceAndIsRestamped(t *testing.T) {
	frames, r := payloads(t, "drm/dream-rsci-q.af"), Restamper{Next: newYear.Add(-periodDRM)}
	// 2026-01-01 is day 61041.
	for n, want := range []string{"0000ee70 337f8860", "0000ee71 00000000", "0000ee71 00000fa0"} {
		r.Restamp(frames[0])
		got, _ := Inspect(frames[0])
		if fmjd := itemValue(frames[0], "fmjd"); got.Period != periodDRM || got.Counter != uint64(2051351999+n) || !bytes.Equal(fmjd, testenv.Hex(want)) {
			t.Errorf("frame %d: %+v, fmjd %x", n, got, fmjd)
		}
	}
}

func TestToneIsTheOneThatDreamPlays(t *testing.T) {
	stream := itemValue(signalFrames(Signal{Audio: AudioTone}, 1)[0], "str0")
	if len(stream) != 1048 || !bytes.Contains(testenv.ReadVector(t, "drm/good-tone.fio"), stream) {
		t.Errorf("the stream is %x", stream)
	}
}

func TestLabelMustFitTheMode(t *testing.T) {
	for signal, fits := range map[Signal]bool{
		{Label: "Sixteen letters."}: true, {Label: "Seventeen letters"}: false, {Label: "a\nb"}: false, {Label: "\xff"}: false,
		{Mode: ModeD, Label: strings.Repeat("é", 11)}: true, {Mode: ModeD, Label: strings.Repeat("é", 12)}: false,
	} {
		sdc := itemValue(signalFrames(signal, 1)[0], "sdc_")
		if err := signal.Check(); (err == nil) != fits || fits && !bytes.Contains(sdc, []byte(signal.Label+"\x04\x90")) || !crc16.Valid(sdc) {
			t.Errorf("%q: %v, SDC %x", signal.Label, err, sdc)
		}
	}
}

func FuzzFiller(f *testing.F) {
	f.Add(signalFrames(Signal{Mode: ModeE, Start: newYear}, 1)[0])
	f.Add([]byte("*ptr\x00\x00\x00\x40DETI\x00\x00\x00\x00deti\x00\x00\x00\x70\xC0\x01....\x05\x30\x00\x00\x00\x06\x00\x00"))
	f.Add([]byte("*ptr\x00\x00\x00\x40DSTI\x00\x00\x00\x00dsti\x00\x00\x00\x68\xC0\x01...\x05\x30\x00\x00\x00\x06\x00\x00"))
	f.Fuzz(func(t *testing.T, b []byte) {
		new(Mover).Shift(slices.Clone(b), -time.Millisecond)
		var filler Filler
		filler.Follow(b)
		before, _ := Inspect(b)
		for range 5 {
			made, ok := filler.Next()
			if !ok {
				return
			}
			after, _ := Inspect(made)
			if after.Protocol != before.Protocol || after.Counter != (before.Counter+1)%before.CounterModulus {
				t.Fatalf("%+v follows %+v", after, before)
			}
			before = after
		}
	})
}
