package app

import (
	"time"

	"github.com/urfave/cli/v2"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/receive/fill"
	"github.com/dcp/dcp/internal/relay"
)

// onAir is the flags that change a feed for its modulator.
type onAir struct {
	Fill  int64
	Shift time.Duration
}

func (o *onAir) Flags() []cli.Flag {
	const maxShift = 24 * time.Hour
	return []cli.Flag{
		command.Flag("fill", "put empty frames in the place of up to `N` lost ones in a row (default: 0)", &o.Fill, command.Int(0, fill.MaxInARow)),
		command.Flag("shift", "move each timestamp by `DURATION`, such as 20ms or -1s", &o.Shift, command.Duration(-maxShift, maxShift)),
	}
}

func (o *onAir) Check(relay.Job) error { return nil }

func (o *onAir) Apply(j *relay.Job) {
	j.Fill = int(o.Fill)
	if o.Shift != 0 {
		j.Steps[relay.Shift] = relay.ShiftStamps(o.Shift)
	}
}
