package relay

import (
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/pkg/dcp"
)

// verification is the flag that checks test packets.
type verification struct {
	Verify bool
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
	var verifier gen.Verifier
	var throttle fault.Throttle
	r.observers = append(r.observers, observer{
		packet: func(p dcp.Packet) error {
			if !verifier.Check(p.Packet) && throttle.Allow() {
				r.console.Log.Error(fmt.Sprintf("--verify: SEQ %d fails (so far %d wrong, %d repeated or out of order)", p.Seq, verifier.Wrong, verifier.Misordered))
			}
			return nil
		},
		finish: func() error { return r.judgeVerification(verifier.Counts) },
	})
	return nil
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
