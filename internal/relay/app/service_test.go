package app

import (
	"io"
	"log/slog"
	"sync"
	"testing"

	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/relay/service"
	"github.com/dcp/dcp/internal/relay/settings"
	"github.com/dcp/dcp/internal/testenv"
)

// This runs in the test's own process, where the race detector sees the supervisor.
func TestStreamFollowsEachPlanWhileItIsWatched(t *testing.T) {
	t.Chdir(t.TempDir())
	s := service.New(t.Context(), settings.Process{}, console.NewJSON(io.Discard, slog.LevelInfo))
	done := make(chan struct{})
	var watching sync.WaitGroup
	watching.Go(func() {
		testenv.Eventually(t, "the end", func() bool {
			s.Report()
			select {
			case <-done:
				return true
			default:
				return false
			}
		})
	})
	defer func() { s.Stop(); close(done); watching.Wait() }()

	const signal, link = "in = 'gen:test?rate=500'\nspeed = 1\n", "in = ['udp://127.0.0.1:0'"
	for _, step := range []struct {
		table           string
		state           report.State
		inputs, outputs int
	}{
		{signal + "out = 'tcp://127.0.0.1:0'", report.Starting, 1, 1},
		{signal + "out = 'udp://127.0.0.1:0?end=server'\nwait = '1s'", report.Starting, 1, 1},
		{signal + "out = 'a.af'", report.Running, 1, 1},
		{signal + "out = ['a.af', 'b.fio']", report.Running, 1, 2},
		{signal + "count = 3", report.Finished, 1, 0},
		{link + "]\nout = 'no/such/directory.af'", report.Failed, 0, 0},
		{link + "]", report.Starting, 1, 0},
		{link + ", 'tcp://127.0.0.1:0?end=server']\nout = 'b.fio'", report.Starting, 2, 1},
	} {
		plan, _, err := loadPlan(testenv.File(t, "dcp.toml", []byte("[stream.a]\n"+step.table)), "")
		testenv.Check(t, err)
		s.Apply(plan)
		testenv.Eventually(t, step.table, func() bool {
			got := s.Report().Streams[0]
			if got.State == report.Silent { // on a busy machine
				got.State = report.Starting
			}
			return got.State == step.state && len(got.Inputs) == step.inputs && len(got.Outputs) == step.outputs
		})
	}
}
