package relay

import (
	"fmt"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/dcp/dcp/internal/command"
	"github.com/dcp/dcp/internal/quantity"
	"github.com/dcp/dcp/pkg/dcp"
)

// replay is the flags for recording and playing files.
type replay struct {
	// Speed counts only if SpeedGiven.
	Speed      float64
	SpeedGiven bool
}

func (o *replay) flags() []cli.Flag {
	return []cli.Flag{
		command.Flag("speed", "play files and generators at `X` times their pace; 0 is flat out (default: 1 to a network, else 0)", &o.Speed, func(text string) (float64, error) {
			o.SpeedGiven = true
			return parseSpeed(text)
		}),
	}
}

func (j Job) checkReplay() error { return nil }

func (j Job) replayConfig() dcp.Replay { return dcp.Replay{Speed: j.speed(), PacePipes: j.SpeedGiven} }

func (r *run) openTap() error { return nil }

func (j Job) speed() float64 {
	if !j.SpeedGiven && slices.ContainsFunc(j.Outputs, isLink) {
		return 1
	}
	return j.Speed
}

func parseSpeed(text string) (float64, error) {
	const slowest = 0.001
	speed, err := quantity.Float(text, 0, 1e9)
	if err == nil && speed != 0 && speed < slowest {
		err = fmt.Errorf("the slowest is %v", slowest)
	}
	return speed, err
}
