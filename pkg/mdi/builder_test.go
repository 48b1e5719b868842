package mdi

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/tag"
)

func TestEncodersWriteWhatOthersWrote(t *testing.T) {
	for _, vector := range []string{"dream/bbc.expected.af", "dream/dream.expected.af"} {
		for n, payload := range payloads(t, vector) {
			item, _ := tag.Find(payload, "fac_")
			fac := testenv.Must(ParseFAC(item))
			layout := testenv.Must(testenv.Must(ParseMultiplex(itemValue(payload, "sdci"), fac.Channel)).Entity(fac.Channel))
			if !bytes.Equal(testenv.Must(fac.Item()).Value, item.Value) || !bytes.Equal(layout.Body, itemValue(payload, "sdci")) {
				t.Errorf("%s, frame %d: the FAC or sdci differs", vector, n)
			}
			if block := itemValue(payload, "sdc_"); len(block) > 0 && !bytes.Equal(testenv.Must(testenv.Must(ParseSDC(block)).Item()).Value, block) {
				t.Errorf("%s, frame %d: the SDC differs", vector, n)
			}
		}
	}
	// The BBC's multiplexer sent this in 2015.
	if got := TimeEntity(time.Date(2015, 3, 25, 20, 30, 59, 0, time.UTC)); !bytes.Equal(got.Body, testenv.Hex("86f8951e")) {
		t.Errorf("the time is %x", got.Body)
	}
}

func twoStreams(mode Robustness, services ...FACService) Builder {
	b := Builder{Mode: mode, Multiplex: Multiplex{ProtectionB: 1, Streams: []Stream{{PartB: 400}, {PartA: 10, PartB: 90}}}, Services: services, LeapSeconds: 5}
	if mode != RobustnessE {
		b.Channel.Occupancy = 3
	}
	return b
}

func TestBuiltFramesAreOnTheGridAndNameEveryService(t *testing.T) {
	for _, mode := range []Robustness{RobustnessA, RobustnessE} {
		for audio := range MaxStreams + 1 {
			for data := max(1-audio, 0); audio+data <= MaxStreams; data++ {
				b := twoStreams(mode)
				for i := range audio + data {
					b.Services = append(b.Services, FACService{ID: uint32(100 + i), ShortID: i, Audio: i < audio})
				}
				var decoder Decoder
				first := SlotAt(newYear, mode.Period(), 5)
				for slot := first; slot < first+4; slot++ {
					packet := testenv.Must(b.Frame(slot, make([]byte, 400), make([]byte, 100)))
					decoder.Decode(packet.Items)
					wire := testenv.Must(packet.Append(nil))
					placed := slices.Clone(wire)
					gotAudio, gotData := testenv.Must(ParseFAC(packet.Items[2])).Channel.ServiceCounts()
					if testenv.Must(new(Mover).Snap(placed)) != slot || !bytes.Equal(placed, wire) || gotAudio != audio || gotData != data {
						t.Fatalf("mode %s with %d+%d services: %+v, %d+%d", mode, audio, data, inspect(wire), gotAudio, gotData)
					}
				}
				if got := decoder.Content().Services; len(got) != audio+data {
					t.Errorf("mode %s with %d+%d services: %+v", mode, audio, data, got)
				}
			}
		}
	}
}

func TestBuilderRefusesWhatCannotGoOnAir(t *testing.T) {
	for want, spoil := range map[string]func(*Builder){
		"0 services":             func(b *Builder) { b.Services = nil },
		"no such channel":        func(b *Builder) { b.Channel.Occupancy = 7 },
		"4100 bytes, where":      func(b *Builder) { b.Multiplex.Streams[0].PartB = 4000 },
		"stream 0 has 400 bytes": func(b *Builder) { b.Multiplex.Streams[0].PartB = 401 },
		"a field of the FAC":     func(b *Builder) { b.Services[0].ID = 1 << 24 },
		"the SDC has room for":   func(b *Builder) { b.Entities = slices.Repeat([]Entity{TimeEntity(newYear)}, 20) },
	} {
		b := twoStreams(RobustnessB, FACService{ID: 1})
		spoil(&b)
		_, err := b.Frame(1, make([]byte, 400), make([]byte, 100))
		if !errors.Is(err, ErrSize) && !errors.Is(err, ErrValue) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAStreamOfTheWrongSizeIsNamed(t *testing.T) {
	for want, streams := range map[string][][]byte{
		"stream 1 has 99 bytes, where the multiplex gives it 100": {make([]byte, 400), make([]byte, 99)},
		"the number of streams is 1, where the multiplex has 2":   {make([]byte, 400)},
	} {
		_, err := twoStreams(RobustnessB, FACService{ID: 1}).Frame(1, streams...)
		if !errors.Is(err, ErrSize) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestSignalCarriesItsIDAndText(t *testing.T) {
	for _, mode := range []Mode{ModeB, ModeE} {
		for _, text := range []string{"x", "Sixteen letters.", "Wir sind gleich zurück – bitte bleiben Sie dran.", strings.Repeat("é", 64)} {
			signal := Signal{Mode: mode, Audio: AudioTone, ServiceID: 0xE1C238, Text: text}.From(2e9 + 7)
			testenv.Check(t, signal.Check())
			var decoder Decoder
			for n := range 2 * uint64(signal.LoopLength()) {
				decoder.Decode(signal.Frame(n).Items)
			}
			if got := decoder.Content().Services[0]; got.ID != 0xE1C238 || got.Text != text {
				t.Errorf("got %+v, want %q", got, text)
			}
		}
	}
	for _, signal := range []Signal{{Text: strings.Repeat("x", 129)}, {Text: "\xff"}, {ServiceID: 1 << 24}} {
		if signal.Check() == nil || !bytes.Equal(signalFrames(signal, 1)[0], signalFrames(Signal{}, 1)[0]) {
			t.Errorf("%+v passes, or is sent", signal)
		}
	}
}

func TestLayoutsTellConfigurationsApart(t *testing.T) {
	seen := map[Layout]bool{}
	for _, frames := range [][][]byte{
		payloads(t, "odr/small.af"), payloads(t, "odr/mid.af"), append(payloads(t, "grid/main.af"), payloads(t, "grid/spare.af")...),
		append(payloads(t, "dream/bbc.expected.af"), signalFrames(Signal{Label: "Other"}, 3)...), signalFrames(Signal{Mode: ModeE}, 4),
	} {
		first, ok := LayoutOf(frames[0])
		if !ok || seen[first] || slices.ContainsFunc(frames, func(b []byte) bool { l, _ := LayoutOf(b); return l != first }) {
			t.Errorf("%v is not this feed's alone, or not all of it", first)
		}
		seen[first] = true
	}
}

func TestALayoutIsInWords(t *testing.T) {
	frame := testenv.Must(twoStreams(RobustnessB, FACService{Audio: true}).Frame(0, make([]byte, 400), make([]byte, 100)))
	const want = "DRM mode B, 10 kHz, 64-QAM (MSC mode 0, SDC mode 0), long interleaver, 1 audio and 0 data services, " +
		"protection 0/1/0, streams of 0+400 10+90 bytes"
	if got, _ := LayoutOf(testenv.Must(frame.Append(nil))); got.String() != want {
		t.Error(got)
	}
}

func BenchmarkLayoutOf(b *testing.B) {
	frame := signalFrames(Signal{}, 1)[0]
	b.ReportAllocs()
	for b.Loop() {
		LayoutOf(frame)
	}
}
