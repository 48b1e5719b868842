package app

import (
	"context"
	"io"
	"log/slog"
	"os"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/mdi"
)

func jobOf(t *testing.T, table string) relay.Job {
	t.Helper()
	plan, _, err := loadPlan(testenv.File(t, "dcp.toml", []byte("[stream.a]\n"+table)), "")
	testenv.Check(t, err)
	return plan.Streams[0].Job
}

func openRun(t *testing.T, j relay.Job) *relay.Run {
	t.Helper()
	r := relay.NewRun(j, relay.Console{Console: console.NewJSON(io.Discard, slog.LevelInfo), Log: slog.New(slog.DiscardHandler)})
	testenv.Check(t, r.Open(dcp.Orders{}, dcp.OpenSender))
	return r
}

// writeFeed records frames whose stamps begin that far from now.
func writeFeed(t *testing.T, path string, lead time.Duration, count int) {
	t.Helper()
	s := mdi.Signal{Audio: mdi.AudioTone}
	s = s.From(mdi.SlotAt(time.Now().Add(lead), s.Period(), mdi.LeapSeconds).WithPhase(0, s.SuperFrameLength()))
	var feed []byte
	for n := range count {
		feed = testenv.Must(af.New(uint16(n), testenv.Must(s.Frame(uint64(n)).Append(nil))).Append(feed))
	}
	testenv.Check(t, os.WriteFile(path, feed, 0o600))
}

func TestARecordingOfTheGridHasAnEvenPace(t *testing.T) {
	t.Chdir(t.TempDir())
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Hour)
		writeFeed(t, "main.af", 2*time.Second, 20)
		r := openRun(t, jobOf(t, "in = ['main.af', 'gen:mdi?offset=4s']\nout = 'out.fio'\nswitch = true\n"+
			"grid = true\nrelease = '-500ms'\nstandby = 'gen:mdi'\nfor = '20s'"))
		testenv.Check(t, r.Relay(t.Context()))

		recording := testenv.Must(dcp.NewReceiver(dcp.ReceiverConfig{}, "out.fio"))
		defer func() { testenv.Check(t, recording.Close()) }()
		for n := range 45 {
			p := testenv.Must(recording.Receive(context.Background()))
			if frame, _ := p.Frame(); frame.Time.Sub(p.Time) != 500*time.Millisecond {
				t.Fatalf("frame %d is recorded %v before its stamp", n, frame.Time.Sub(p.Time))
			}
		}
		if r.Stats().Switches != 1 {
			t.Errorf("%d switches", r.Stats().Switches)
		}
	})
}

func TestARunTellsWhileItsFirstFramesWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Hour)
		r := openRun(t, jobOf(t, "in = ['gen:mdi?offset=8s', 'gen:mdi?offset=8s']\nswitch = true\nspeed = 1\nrelease = '0s'\nfor = '20s'"))
		var calls atomic.Int64
		r.Awaiting = func() { calls.Add(1) }
		testenv.Check(t, r.Relay(t.Context()))
		if calls.Load() < 6 || calls.Load() > 10 {
			t.Errorf("%d calls in a wait of 8 s", calls.Load())
		}
	})
}

func TestAStandbyFileThatComesLateJoinsTheRun(t *testing.T) {
	t.Chdir(t.TempDir())
	const table = "in = 'udp://127.0.0.1:0'\ngrid = true\nrelease = '-500ms'\n"
	r := openRun(t, jobOf(t, table))
	ended := make(chan error)
	ctx, stop := context.WithCancel(t.Context())
	go func() { ended <- r.Relay(ctx) }()
	defer func() { stop(); testenv.Check(t, <-ended) }()

	writeFeed(t, "standby.af", 0, 30)
	next := jobOf(t, table+"standby = 'standby.af'")
	if !r.CanBecome(next) {
		t.Fatal("the inputs would be opened anew")
	}
	testenv.Check(t, r.Change(next, dcp.Orders{}))
	testenv.Eventually(t, "the standby programme", func() bool { return r.Stats().Standby > 0 })
	if r.CanBecome(jobOf(t, table+"standby = 'gen:mdi?label=OTHER'")) {
		t.Error("a programme is replaced as it plays")
	}
}
