package app

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/internal/relay/observe"
	"github.com/dcp/dcp/internal/text/quantity"
	"github.com/dcp/dcp/internal/text/setting"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/transport"
)

// defaultOffset is how far restamped frames lie ahead of the clock, as for gen:mdi.
const defaultOffset = 2 * time.Second

// replay is the flags for recording and playing files.
type replay struct {
	// Speed counts only if SpeedGiven.
	Speed      float64
	SpeedGiven bool
	Interval   time.Duration
	From, To   dcp.Moment
	Loop       bool
	Restamp    restamp
	// Tap is the zero Address if there is none.
	Tap transport.Address
}

func (o *replay) Flags() []cli.Flag {
	return []cli.Flag{
		command.Flag("speed", "play files and generators at `X` times their pace; 0 is flat out (default: 1 to a network, else 0)", &o.Speed, func(text string) (float64, error) {
			o.SpeedGiven = true
			return parseSpeed(text)
		}),
		command.Flag("interval", "play one packet every `DURATION` (default: as recorded, or the frame period)", &o.Interval, command.Duration(time.Microsecond, time.Hour)),
		command.Flag("from", "start a file at `PLACE`: an offset such as 90s, or a UTC time such as 14:32 or 2026-01-31T14:32:05", &o.From, parseMoment),
		command.Flag("to", "end a file before `PLACE`, written as for --from", &o.To, func(text string) (dcp.Moment, error) {
			m, err := parseMoment(text)
			if err == nil && m == (dcp.Moment{}) {
				err = errors.New("nothing lies before the start")
			}
			return m, err
		}),
		&cli.BoolFlag{Name: "loop", Usage: "play files again and again, with SEQ counting on", Destination: &o.Loop, DisableDefaultText: true},
		command.BareFlag{GenericFlag: &cli.GenericFlag{Name: "restamp", Usage: "play a recording as a live feed, with timestamps 2s ahead of the clock; --restamp=5s sets another offset", Value: &o.Restamp}},
		command.Flag("tap", "record what each input brings, exactly as it comes, to `FILE`, or pass it on to a udp:// address", &o.Tap, transport.ParseAddress),
	}
}

// restamp is the value of --restamp, which may be left out.
type restamp struct {
	on     bool
	offset time.Duration
}

func (r *restamp) IsBoolFlag() bool { return true }
func (r *restamp) String() string   { return "" }

func (r *restamp) Set(text string) (err error) {
	const limit = 24 * time.Hour
	switch strings.ToLower(strings.TrimSpace(text)) {
	case "true":
		*r = restamp{true, defaultOffset}
	case "false":
		*r = restamp{}
	default:
		r.on = true
		r.offset, err = command.Duration(-limit, limit)(text)
	}
	return err
}

func (o *replay) Apply(j *relay.Job) {
	j.Replay = dcp.Replay{
		Speed: o.Speed, Interval: o.Interval, From: o.From, To: o.To, Loop: o.Loop, Restamp: o.Restamp.on, Ahead: o.Restamp.offset,
	}
	j.SpeedGiven, j.Tap = o.SpeedGiven, o.Tap
	if o.Tap.Kind() != "" {
		j.Observers = append(j.Observers, observe.Tap)
		j.FixedInputs = true
	}
}

func (o *replay) Check(j relay.Job) error {
	if err := j.ReplayConfig().Check(j.LiveInput()); err != nil {
		return command.Usage(setting.Flags().In(strings.TrimPrefix(err.Error(), dcp.ErrConfig.Error()+": ")))
	}
	if o.Interval != 0 && !j.SpeedGiven && j.Piped() {
		return command.Usage("a pipe is paced only if --speed is given: add --speed 1 to --interval")
	}
	return checkTap(j)
}

func parseSpeed(text string) (float64, error) {
	const slowest = 0.001
	speed, err := quantity.Float(text, 0, 1e9)
	if err == nil && speed != 0 && speed < slowest {
		err = fmt.Errorf("the slowest is %v", slowest)
	}
	return speed, err
}

// parseMoment reads an offset, or a time with or without date, seconds and zone.
func parseMoment(text string) (dcp.Moment, error) {
	if offset, err := command.Duration(0, math.MaxInt64)(text); err == nil {
		return dcp.Moment{Offset: offset}, nil
	}
	if at, ok := quantity.Time(text); ok {
		return dcp.Moment{Time: at}, nil
	}
	return dcp.Moment{}, fmt.Errorf("%q is neither an offset with a unit, such as 90s, nor a time such as 14:32:05 or 2026-01-31T14:32+01:00", text)
}

func checkTap(j relay.Job) error {
	switch config, _ := j.Tap.Fragmenting(); {
	case j.Tap.Kind() == "":
		return nil
	case j.Tap.Kind() != transport.File && j.Tap.Kind() != transport.UDP:
		return command.Usage("--tap takes a file or a udp:// address")
	case config.FEC != pft.NoFEC || config.Address.Present:
		return command.Usage("--tap passes fragments on as they come, so fec, saddr and daddr do not apply")
	default:
		return cmp.Or(j.Tap.CheckOutput(), checkTerminal(j.Tap))
	}
}
