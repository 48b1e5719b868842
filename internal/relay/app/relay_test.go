package app

import (
	"bytes"
	"context"
	"encoding/json"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/cli/schema"
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/internal/relay/service"
	"github.com/dcp/dcp/internal/relay/settings"
	"github.com/dcp/dcp/internal/testenv"
)

func job(inputs, outputs string) relay.Job {
	read, _ := settings.StreamKeys.Read(schema.Texts{"in": strings.Fields(inputs), "out": strings.Fields(outputs)})
	return relay.Job{Stream: read}
}

func TestPipeIsPacedOnlyWithSpeed(t *testing.T) {
	for _, speed := range []*float64{nil, new(1.0)} {
		j := job(os.DevNull, "")
		j.Interval, j.GivenSpeed = time.Second, speed
		if err, given := validate(&j), speed != nil; (err == nil) != given || j.ReplayConfig().PacePipes != given {
			t.Errorf("with --speed %v: %v", given, err)
		}
	}
}

func TestDefaultPaceAndWhoWaits(t *testing.T) {
	for _, c := range []struct {
		inputs, outputs string
		flatOut         bool
		speed           float64
		drops           bool
	}{
		{"a.af", "b.af", false, 0, false},
		{"gen:mdi", "b.af udp://h:1", false, 1, true},
		{"a.af", "tcp://h:1", true, 0, false},
		{"udp://:1", "b.af", false, 0, false},
		{"udp://:1", "tcp://h:1", true, 0, true},
	} {
		j := job(c.inputs, c.outputs)
		if c.flatOut {
			j.GivenSpeed = new(0.0)
		}
		if j.Speed() != c.speed || j.Drops() != c.drops {
			t.Errorf("%+v: speed %v, drops %v", c, j.Speed(), j.Drops())
		}
	}
}

// start runs a job in this process, where the race detector sees it. It returns
// where the job listens, and a function that waits for its report.
func start(ctx context.Context, t *testing.T, j relay.Job) (listening func() string, wait func() report.Stream) {
	dir, done := t.TempDir(), make(chan error, 1)
	log := testenv.Must(os.Create(filepath.Join(dir, "log")))
	t.Cleanup(func() { _ = log.Close() })
	j.ReportPath = filepath.Join(dir, "report.json")
	go func() { done <- service.New(ctx, settings.Process{}, console.New(log, slog.LevelInfo)).RunOnce(j) }()
	listening = func() string {
		var match [][]byte
		testenv.Eventually(t, "a listener", func() bool {
			match = regexp.MustCompile(`listening on (\S+) `).FindSubmatch(testenv.Must(os.ReadFile(log.Name())))
			return match != nil
		})
		return string(match[1])
	}
	return listening, func() (r report.Stream) {
		testenv.Check(t, <-done)
		testenv.Check(t, json.Unmarshal(testenv.Must(os.ReadFile(j.ReportPath)), &r))
		return r
	}
}

func TestChainOfRelays(t *testing.T) {
	t.Chdir(t.TempDir())
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	defer cancel()
	counted := func(inputs, outputs string) relay.Job {
		j := job(inputs, outputs)
		j.Count, j.Wait = 10, testenv.Patience
		return j
	}
	last, waitForLast := start(ctx, t, counted("udp://127.0.0.1:0", "got.af"))
	first, waitForFirst := start(ctx, t, counted("gen:test?rate=500&seq=65530", "tcp://127.0.0.1:0 sent.af"))
	_, waitForMiddle := start(ctx, t, counted("tcp://"+first(), "dcp.udp.pft://"+last()+"?fec=2"))
	for _, wait := range []func() report.Stream{waitForFirst, waitForMiddle, waitForLast} {
		if r := wait(); r.Packets != (report.Packets{Delivered: 10}) || r.Outputs[0].Packets != 10 {
			t.Errorf("%+v", r)
		}
	}
	if !bytes.Equal(testenv.Must(os.ReadFile("got.af")), testenv.Must(os.ReadFile("sent.af"))) {
		t.Fatal("the stream has changed")
	}
}
