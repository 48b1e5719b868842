package relay

import (
	"fmt"
	"sync"

	"github.com/urfave/cli/v2"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/pkg/dcp"
)

// verification is the flag that checks test packets.
type verification struct {
	Verify   bool
	verifier *sharedVerifier
}

// A sharedVerifier can be read while it checks.
type sharedVerifier struct {
	gen.Verifier
	mu sync.Mutex
}

func (o *verification) flags() []cli.Flag {
	return []cli.Flag{&cli.BoolFlag{
		Name: "verify", Destination: &o.Verify, DisableDefaultText: true,
		Usage: "check every byte of a stream from gen:test, and fail on a wrong, repeated or misordered packet",
	}}
}

func (r *run) openVerification() error {
	if !r.Verify {
		return nil
	}
	verifier := &sharedVerifier{}
	r.verifier = verifier
	failing := fault.NewLasting(r.console.Log, "getting packets that fail --verify")
	r.observers = append(r.observers, observer{
		packet: func(p dcp.Packet) error {
			verifier.mu.Lock()
			defer verifier.mu.Unlock()
			if !verifier.Check(p.Packet) {
				failing.Add(1, func() string { return fmt.Sprint("SEQ ", p.Seq) })
			}
			return nil
		},
		finish: func() error {
			failing.Close()
			return r.judgeVerification(*r.verified())
		},
	})
	return nil
}

// verified returns the findings so far, or nil without --verify.
func (r *run) verified() *gen.Counts {
	if r.verifier == nil {
		return nil
	}
	r.verifier.mu.Lock()
	defer r.verifier.mu.Unlock()
	counts := r.verifier.Counts
	return &counts
}

func (r *run) judgeVerification(c gen.Counts) error {
	counts := fmt.Sprintf("%d packets right, %d wrong, %d repeated or out of order, %d missing; runs of the sender: %d", c.Right, c.Wrong, c.Misordered, c.Missing, c.Runs)
	switch {
	case c.Right == 0:
		return fmt.Errorf("--verify: none of %d packets is from gen:test with a size of %d or more", c.Wrong, gen.MinMarkedSize)
	case c.Wrong > 0 || c.Misordered > 0:
		return fmt.Errorf("--verify: %s", counts)
	default:
		r.console.Log.Info("verified: " + counts)
		return nil
	}
}
