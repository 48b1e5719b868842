package relay

import (
	"time"

	"github.com/urfave/cli/v2"

	"github.com/dcp/dcp/internal/command"
	"github.com/dcp/dcp/pkg/dcp"
)

// redundancy is the flags for order, several paths and timing.
type redundancy struct {
	Wait time.Duration
}

func (o *redundancy) flags() []cli.Flag {
	return []cli.Flag{
		command.Flag("wait", "give up a live gap after `DURATION` (default: 250ms)", &o.Wait, parseWait),
	}
}

func (j Job) checkRedundancy() error { return nil }

func (o *redundancy) apply(config *dcp.ReceiverConfig) { config.Wait = o.Wait }

// parseWait makes 0 the shortest wait there is, since the library takes zero
// for its default.
func parseWait(text string) (time.Duration, error) {
	wait, err := command.Duration(0, time.Hour)(text)
	return max(wait, time.Nanosecond), err
}
