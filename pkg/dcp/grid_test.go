package dcp_test

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/mdi"
)

func recording(t *testing.T, packets ...[]byte) string {
	path := filepath.Join(t.TempDir(), "in.af")
	testenv.Check(t, os.WriteFile(path, slices.Concat(packets...), 0o600))
	return path
}

// signalFrames returns the first frames of a signal that begins two seconds from now.
func signalFrames(s mdi.Signal, count int) [][]byte {
	return encoded(s.From(mdi.SlotAt(time.Now().Add(2*time.Second), s.Period(), mdi.LeapSeconds).WithPhase(0, s.SuperFrameLength())), count)
}

func encoded(s mdi.Signal, count int) (packets [][]byte) {
	for n := range count {
		packets = append(packets, testenv.Must(af.New(uint16(n), testenv.Must(s.Frame(uint64(n)).Append(nil))).Append(nil)))
	}
	return packets
}

// takeRun receives up to count packets. kinds has r, f or s for each real one, filler and
// standby frame, and | where the run of slots is broken.
func takeRun(t *testing.T, r *dcp.Receiver, count int) (packets []dcp.Packet, kinds string) {
	t.Helper()
	var last mdi.Slot
	for len(packets) < count {
		p, err := r.Receive(t.Context())
		if errors.Is(err, io.EOF) {
			break
		}
		testenv.Check(t, err)
		frame, _ := mdi.Inspect(p.Payload)
		slot, _ := frame.Slot()
		onGrid := p.Seq == slot.Seq() && frame.Counter == uint64(slot)%frame.CounterModulus && frame.Time.Equal(slot.Time(frame.Period, frame.LeapSeconds))
		if packets != nil && slot != last+1 || !onGrid {
			kinds += "|"
		}
		kinds += map[mdi.Mark]string{mdi.Unmarked: "r", mdi.MarkFiller: "f", mdi.MarkStandby: "s"}[frame.Mark]
		if p.Standby != (frame.Mark == mdi.MarkStandby) || p.Filler != (frame.Mark != mdi.Unmarked) {
			t.Errorf("packet %d is marked %q, with Filler %v and Standby %v", len(packets), frame.Mark, p.Filler, p.Standby)
		}
		if p.Standby != (p.Input == "") {
			t.Errorf("packet %d is marked %q, and from %q", len(packets), frame.Mark, p.Input)
		}
		packets, last = append(packets, p), slot
	}
	return packets, kinds
}

func TestGridJoinsTwoRealMultiplexers(t *testing.T) {
	main, spare := testenv.SplitAF(testenv.ReadVector(t, "grid/main.af")), testenv.SplitAF(testenv.ReadVector(t, "grid/spare.af"))
	config := dcp.ReceiverConfig{Continuity: dcp.Continuity{Grid: true}, Fill: 10}
	// The spare's slots are five later at equal places in the files.
	for from, want := range map[int]string{
		100: strings.Repeat("r", 100) + "fffff" + strings.Repeat("r", 100),
		90:  strings.Repeat("r", 205),
	} {
		packets, kinds := takeRun(t, newReceiver(t, config, recording(t, slices.Concat(main[:100], spare[from:])...)), 1000)
		if kinds != want || packets[0].Seq != 38463 {
			t.Errorf("with the spare from %d, SEQ %d begins %s", from, packets[0].Seq, kinds)
		}
	}
	once := receiveAll(t, newReceiver(t, config, recording(t, main...)))
	if twice := receiveAll(t, newReceiver(t, config, recording(t, once))); !bytes.Equal(once, twice) {
		t.Error("frames that were on the grid have changed")
	}
}

func TestStandbyClosesAGapInAFile(t *testing.T) {
	frames := signalFrames(mdi.Signal{Audio: mdi.AudioTone}, 1030)
	config := dcp.ReceiverConfig{
		Continuity: dcp.Continuity{Grid: true, Standby: testenv.Must(dcp.LoadStandby("gen:mdi"))},
		Fill:       2, Sources: dcp.Sources{SwitchHold: 2 * time.Second},
	}
	r := newReceiver(t, config, recording(t, slices.Concat(frames[:5], frames[7:10], frames[1000:])...))
	// The hold time is over at frame 1005, which begins a super frame.
	want := "rrrrrffrrrff" + strings.Repeat("s", 993) + strings.Repeat("r", 25)
	if _, kinds := takeRun(t, r, 2000); kinds != want || r.Stats().Standby != 993 || r.Stats().Grid.Mismatch != "" {
		t.Errorf("got %s, %+v", kinds, r.Stats())
	}
}

func TestSitesWithoutAFeedPlayTheSameBytes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Hour)
		config := dcp.ReceiverConfig{
			Continuity: dcp.Continuity{Grid: true, Standby: testenv.Must(dcp.LoadStandby("gen:mdi")), LeapSeconds: new(7)},
			Timing:     dcp.Timing{Release: true}, Sources: dcp.Sources{Switch: true},
		}
		// The stamps of this feed are long past.
		const stale = "gen:mdi?offset=-1h"
		first := newReceiver(t, config, stale)
		time.Sleep(1300 * time.Millisecond)
		second := newReceiver(t, config, stale)
		early, kinds := takeRun(t, first, 30)
		late, _ := takeRun(t, second, 10)
		frame, _ := mdi.Inspect(late[9].Payload)
		if kinds != strings.Repeat("s", 30) || frame.LeapSeconds != 7 || !slices.ContainsFunc(early, func(p dcp.Packet) bool { return bytes.Equal(p.Bytes, late[9].Bytes) }) {
			t.Errorf("got %s, and %+v from the second site", kinds, frame)
		}
	})
}

// A feed that cannot carry the run on must not be kept off the air for good.
func TestStandbyGivesWayToAFeedOfAnotherKind(t *testing.T) {
	for name, c := range map[string]struct {
		standby  string
		utco     int
		stamped  bool
		mismatch bool
	}{
		"system":    {"gen:mdi?mode=E", mdi.LeapSeconds, true, true},
		"UTCO":      {"gen:mdi", 0, true, false},
		"no stamps": {"gen:mdi", mdi.LeapSeconds, false, false},
	} {
		synctest.Test(t, func(t *testing.T) {
			time.Sleep(time.Hour)
			feed := "gen:mdi"
			if !c.stamped {
				feed = recording(t, encoded(mdi.Signal{}, 400)...)
			}
			r := newReceiver(t, dcp.ReceiverConfig{
				Continuity: dcp.Continuity{Grid: true, Standby: testenv.Must(dcp.LoadStandby(c.standby)), LeapSeconds: &c.utco},
				Timing:     dcp.Timing{Release: true}, Sources: dcp.Sources{Switch: true},
			}, feed)
			time.Sleep(5 * time.Second) // a generator begins with the first Receive
			_, kinds := takeRun(t, r, 300)
			standby, rest, _ := strings.Cut(kinds, "|")
			grid := r.Stats().Grid
			if len(standby) < 25 || strings.Trim(standby, "s") != "" || rest == "" || strings.Trim(rest, "r|") != "" ||
				strings.Contains(rest, "|") == c.stamped || (grid.Unplaced == 0) != c.stamped || (grid.Mismatch != "") != c.mismatch {
				t.Errorf("%s: got %s, %+v", name, kinds, grid)
			}
		})
	}
}

func TestDRMChangesItsConfigurationWithASuperFrame(t *testing.T) {
	for dies, want := range map[int]string{9: "rrrrrrrrrrrr", 10: "rrrrrrrrrrff", 11: "rrrrrrrrrrrf"} {
		synctest.Test(t, func(t *testing.T) {
			time.Sleep(time.Hour)
			main, spare := signalFrames(mdi.Signal{Mode: mdi.ModeB}, dies), signalFrames(mdi.Signal{Mode: mdi.ModeA}, 20)
			r := newReceiver(t, dcp.ReceiverConfig{
				Continuity: dcp.Continuity{Grid: true}, Fill: 3, Timing: dcp.Timing{Release: true}, Sources: dcp.Sources{Switch: true},
			}, recording(t, main...), recording(t, spare...))
			if _, kinds := takeRun(t, r, 20); kinds != want+"rrrrrrrr" {
				t.Errorf("with %d frames of the main, got %s", dies, kinds)
			}
		})
	}
}

func TestDeadAudioIsLeftOnlyForLiveAudio(t *testing.T) {
	live, dead := mdi.Signal{Audio: mdi.AudioTone}, mdi.Signal{Audio: mdi.AudioRandom}
	for _, c := range []struct {
		on          dcp.SwitchCauses
		main, spare mdi.Signal
		switches    uint64
	}{
		{0, dead, live, 1},
		{0, dead, dead, 0},
		{0, live, dead, 0},
		{dcp.SwitchOnSilence | dcp.SwitchOnLate | dcp.SwitchOnLoss, dead, live, 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			time.Sleep(time.Hour)
			r := newReceiver(t, dcp.ReceiverConfig{Sources: dcp.Sources{Switch: true, SwitchOn: c.on}},
				recording(t, signalFrames(c.main, 100)...), recording(t, signalFrames(c.spare, 100)...))
			if got := testenv.SplitAF(receiveAll(t, r)); len(got) != 100 || r.Stats().Switches != c.switches {
				t.Errorf("%+v: %d frames and %d switches", c, len(got), r.Stats().Switches)
			}
		})
	}
}

func TestAForcedChangeFallsOnPhaseZero(t *testing.T) {
	main, spare := testenv.Vector(t, "grid/main.af"), testenv.Vector(t, "grid/spare.af")
	for before := 20; before < 28; before++ {
		synctest.Test(t, func(t *testing.T) {
			r := newReceiver(t, dcp.ReceiverConfig{Continuity: dcp.Continuity{Grid: true}, Sources: dcp.Sources{Switch: true}}, main, spare)
			first, _ := takeRun(t, r, before)
			testenv.Check(t, r.Force(1))
			packets, kinds := takeRun(t, r, 40)
			change := slices.IndexFunc(packets, func(p dcp.Packet) bool { return p.NewRun })
			if kinds != strings.Repeat("r", 40) || packets[0].Seq != first[before-1].Seq+1 || change < 0 || packets[change].Seq%8 != 0 {
				t.Errorf("after %d frames: got %s from SEQ %d, with the change at %d", before, kinds, packets[0].Seq, change)
			}
			if a := r.Stats().Inputs[0].Alignment; !a.Aligned {
				t.Errorf("the main is %+v", a)
			}
		})
	}
}

func TestAStandbyThatIsAddedCostsNoFrame(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Hour)
		timing := dcp.Timing{Release: true}
		r := newReceiver(t, dcp.ReceiverConfig{Continuity: dcp.Continuity{Grid: true}, Timing: timing, Sources: dcp.Sources{Switch: true}},
			recording(t, signalFrames(mdi.Signal{Audio: mdi.AudioTone}, 20)...), "gen:mdi?offset=-1h")
		testenv.Check(t, r.Disable(1))
		before, _ := takeRun(t, r, 10)
		testenv.Check(t, r.Adjust(dcp.Adjustment{Timing: timing, Standby: testenv.Must(dcp.LoadStandby("gen:mdi"))}))
		after, kinds := takeRun(t, r, 15)
		if kinds != "rrrrrrrrrrsssss" || after[0].Seq != before[9].Seq+1 {
			t.Errorf("got %s from SEQ %d, after %d", kinds, after[0].Seq, before[9].Seq)
		}
	})
}
