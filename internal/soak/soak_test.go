package soak

import (
	"context"
	"log/slog"
	"os"
	"testing"

	"github.com/dcp/dcp/internal/console"
	"github.com/dcp/dcp/internal/testenv"
)

func soak(ctx context.Context, config Config) Report {
	config.MaxLoss = 1
	return testenv.Must(Run(ctx, config, console.New(os.Stderr, slog.LevelWarn)))
}

func TestDeliveredEqualsRecoverable(t *testing.T) {
	for _, config := range []Config{
		{Packets: 200, Size: 5084, FEC: "2", Loss: 0.15, Seed: 1},
		{Packets: 1000, Size: 96, FEC: "2", Loss: 0.3, Seed: 2},
		{Packets: 200, Size: 3000, FEC: "0", Loss: 0.1, Seed: 3},
		{Packets: 200, Size: 20, FEC: "sp", Loss: 0.1, Seed: 4},
	} {
		r := soak(t.Context(), config)
		if !r.Passed() || r.Sent != uint64(config.Packets) || r.Delivered != r.Recoverable || r.Delivered == r.Sent || r.Delivered < r.Sent/2 {
			t.Errorf("%+v", r)
		}
		if again := soak(t.Context(), config); again.DatagramsLost != r.DatagramsLost || again.Recoverable != r.Recoverable {
			t.Errorf("the same seed gave %+v and %+v", r, again)
		}
	}
}

func TestInterruptedSoakReports(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if r := soak(ctx, Config{Packets: 1000, Size: 100, FEC: "1"}); r.Sent != 0 || r.Missed != 0 {
		t.Fatalf("%+v", r)
	}
}
