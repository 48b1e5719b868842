package standby_test

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"io"
	"iter"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/format/signature"
	"github.com/dcp/dcp/internal/standby"
	standbysource "github.com/dcp/dcp/internal/standby/source"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/air"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/tag"
)

var noon = time.Date(2028, 6, 1, 12, 0, 0, 0, time.UTC)

func load(t *testing.T, source string) (*standby.Loop, error) {
	return standbysource.Load(source, func(source string) iter.Seq2[af.Packet, error] {
		return func(yield func(af.Packet, error) bool) {
			r := testenv.Must(dcp.NewReceiver(dcp.ReceiverConfig{}, source))
			defer func() { testenv.Check(t, r.Close()) }()
			for {
				p, err := r.Receive(t.Context())
				if errors.Is(err, io.EOF) || !yield(p.Packet, err) {
					return
				}
			}
		}
	})
}

func TestLoopsAreOneFitRunOnTheGrid(t *testing.T) {
	offAir := testenv.File(t, "behind-its-gap.eti", testenv.ReadVector(t, "offair/offair-slovenia.eti")[3*6144:])
	for source, length := range map[string]int{
		testenv.Vector(t, "grid/main.af"): 160, testenv.Vector(t, "carriers/b.af"): 40, testenv.Vector(t, "carriers/a-raw.eti"): 40,
		offAir: 40, testenv.Vector(t, "drm/good-untimed.fio"): 30,
		"gen:mdi": 3, "gen:mdi?mode=E&text=Sorry": 4, "gen:mdi?service=E1C238&text=We will be back in a moment": 12,
	} {
		loop, other := testenv.Must(load(t, source)), testenv.Must(load(t, source))
		if loop.Len() != length || loop.LeapSeconds != 5 {
			t.Errorf("%s has %d frames and UTCO %d", source, loop.Len(), loop.LeapSeconds)
		}
		var feed air.Feed
		first := mdi.SlotAt(noon, loop.Period, 6) + 1
		for slot := first; slot < first+400; slot++ {
			p := loop.Packet(slot, 6)
			feed.Take(air.Packet{Packet: p}, 0)
			frame, _ := mdi.Inspect(p.Payload)
			layout, _ := mdi.LayoutOf(p.Payload)
			placed := testenv.Must(mdi.OnGrid(p))
			if testenv.Must(frame.Slot()) != slot || frame.LeapSeconds != 6 || frame.Mark != mdi.MarkStandby || layout != loop.Layout ||
				placed.Seq != p.Seq || !bytes.Equal(placed.Payload, p.Payload) {
				t.Fatalf("%s, slot %d: %+v", source, slot, frame)
			}
			if slot%7 == 0 && !bytes.Equal(other.Packet(slot, 6).Payload, p.Payload) {
				t.Fatalf("%s: two sites differ in slot %d", source, slot)
			}
		}
		if tallies := feed.Tallies(); len(tallies) > 0 {
			t.Errorf("%s: %v", source, tallies)
		}
		if text := feed.Content().Services[0].Text; strings.Contains(source, "text=") && !strings.HasSuffix(source, "text="+text) {
			t.Errorf("%s says %q", source, text)
		}
	}
}

func TestEDIAndItsETIMakeTheSameLoop(t *testing.T) {
	edi, eti := testenv.Must(load(t, testenv.Vector(t, "carriers/a.af"))), testenv.Must(load(t, testenv.Vector(t, "carriers/a-raw.eti")+"?mnsc=swap"))
	first := mdi.SlotAt(noon, edi.Period, 5)
	for slot := first; slot < first+100; slot++ {
		got, want := eti.Packet(slot, 5).Payload, edi.Packet(slot, 5).Payload
		deti, _ := tag.Find(got, "deti")
		if !bytes.Equal(got, want) || slot%4 == 3 && !bytes.Equal(deti.Value[4:6], []byte{0x28, 0x06}) {
			t.Fatalf("slot %d: %.50x, want %.50x", slot, got, want)
		}
	}
}

func TestDablinPlaysThroughTheSeams(t *testing.T) {
	t.Parallel()
	loop := testenv.Must(load(t, testenv.Vector(t, "carriers/b.af")))
	var stream []byte
	for n := range mdi.Slot(100) {
		stream = testenv.Must(loop.Packet(mdi.SlotAt(noon, loop.Period, 5)+n, 5).Append(stream))
	}
	var log, sound bytes.Buffer
	player := exec.CommandContext(t.Context(), testenv.Program(t, "dablin"), "-f", "edi", "-p", "-s", "0x4F01")
	player.Stdin, player.Stderr, player.Stdout = bytes.NewReader(stream), &log, &sound
	testenv.Check(t, player.Run())
	if regexp.MustCompile(`(?i)crc|sync|\(FIB\)|ignored|unsupported`).Match(log.Bytes()) || sound.Len() < 300_000 {
		t.Errorf("dablin plays %d bytes, and says %s", sound.Len(), &log)
	}
}

func TestASignatureIsLeftOut(t *testing.T) {
	signer := testenv.Must(dcp.NewSigner(ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize)), ""))
	loop := testenv.Must(standby.New(func(yield func(af.Packet, error) bool) {
		for n := range uint64(3) {
			p := af.New(0, testenv.Must(mdi.Signal{Audio: mdi.AudioTone}.Frame(n).Append(nil)))
			signed := testenv.Must(signer.Sign(dcp.Packet{Packet: p, Bytes: testenv.Must(p.Append(nil))})).Packet
			if _, ok := signature.Find(signed); !ok {
				t.Fatal("the recording is not signed")
			}
			yield(signed, nil)
		}
	}))
	if got, want := loop.Packet(3e9, 5), testenv.Must(load(t, "gen:mdi")).Packet(3e9, 5); !bytes.Equal(got.Payload, want.Payload) {
		t.Errorf("got %d bytes, want %d", len(got.Payload), len(want.Payload))
	}
}

func TestWhatCannotGoOnAirIsRefused(t *testing.T) {
	frames := testenv.SplitAF(testenv.ReadVector(t, "grid/main.af"))
	for source, want := range map[string]string{
		"udp://127.0.0.1:0": "neither a recording nor gen:mdi", "gen:test": "neither a recording", "gen:mdi?audio=random": "unfit for air by rule 25",
		"gen:mdi?mode=D&label=" + strings.Repeat("é", 12):                          "room for 22",
		testenv.Vector(t, "odr/large.af"):                                          "needs 40 frames from phase 0 on, and it has 38",
		testenv.Vector(t, "drm/rule08-sdc-crc.fio"):                                "unfit for air by rule 8",
		testenv.Vector(t, "drm/rule11-no-audio-entity.fio"):                        "unfit for air by rule 11",
		testenv.Vector(t, "drm/good-change-announced.fio"):                         "configuration changes 8.4s into",
		testenv.Vector(t, "carriers/audioenc-sti-af.af"):                           "no MDI or EDI",
		testenv.File(t, "gap.af", slices.Concat(slices.Delete(frames, 51, 59)...)): "missing or out of order 1.2s into",
	} {
		if _, err := load(t, source); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", source, err, want)
		}
	}
}

func TestAnEndlessRecordingIsRefused(t *testing.T) {
	big := af.New(0, make([]byte, 1<<20))
	_, err := standby.New(func(yield func(af.Packet, error) bool) {
		for more := true; more; {
			more = yield(big, nil)
		}
	})
	if err == nil || !strings.Contains(err.Error(), "longer than 256 MiB") {
		t.Errorf("got %v", err)
	}
}
