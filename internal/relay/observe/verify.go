package observe

import (
	"fmt"
	"log/slog"
	"sync"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/pkg/dcp"
)

// A sharedVerifier can be read while it checks.
type sharedVerifier struct {
	gen.Verifier
	mu sync.Mutex
}

// Verify checks test packets.
func Verify(r *relay.Run, _ *relay.Job) (relay.Hooks, error) {
	verifier := &sharedVerifier{}
	failing := fault.NewLasting(r.Console.Log, "getting packets that fail --verify")
	return relay.Hooks{
		Report: func(s *report.Stream) { s.Verify = new(verifier.counts()) },
		Packet: func(p dcp.Packet) error {
			verifier.mu.Lock()
			defer verifier.mu.Unlock()
			if !verifier.Check(p.Packet) {
				failing.Add(1, func() string { return fmt.Sprint("SEQ ", p.Seq) })
			}
			return nil
		},
		Finish: func() error {
			failing.Close()
			return judgeVerification(verifier.counts(), r.Console.Log)
		},
	}, nil
}

func (v *sharedVerifier) counts() gen.Counts {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.Counts
}

func judgeVerification(c gen.Counts, log *slog.Logger) error {
	counts := fmt.Sprintf("%d packets right, %d wrong, %d repeated or out of order, %d missing; runs of the sender: %d", c.Right, c.Wrong, c.Misordered, c.Missing, c.Runs)
	switch {
	case c.Right == 0:
		return fmt.Errorf("--verify: none of %d packets is from gen:test with a size of %d or more", c.Wrong, gen.MinMarkedSize)
	case c.Wrong > 0 || c.Misordered > 0:
		return fmt.Errorf("--verify: %s", counts)
	default:
		log.Info("verified: " + counts)
		return nil
	}
}
