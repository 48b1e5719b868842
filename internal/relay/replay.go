package relay

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/text/quantity"
	"github.com/dcp/dcp/internal/text/setting"
	"github.com/dcp/dcp/pkg/dcp"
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

	tapOutput *transport.Output
}

func (o *replay) flags() []cli.Flag {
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
		bareFlag{&cli.GenericFlag{Name: "restamp", Usage: "play MDI or EDI as a live feed, with timestamps 2s ahead of the clock; --restamp=5s sets another offset", Value: &o.Restamp}},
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

func (j Job) checkReplay() error {
	if err := j.replayConfig().Check(j.liveInput()); err != nil {
		return command.Usage(setting.Flags().In(strings.TrimPrefix(err.Error(), dcp.ErrConfig.Error()+": ")))
	}
	if j.Interval != 0 && !j.SpeedGiven && slices.ContainsFunc(j.Inputs, isPipe) {
		return command.Usage("a pipe is paced only if --speed is given: add --speed 1 to --interval")
	}
	return j.checkTap()
}

func isPipe(input transport.Address) bool { return input.Live(true) && !input.IsLink() }

func (j Job) replayConfig() dcp.Replay {
	return dcp.Replay{
		Speed: j.speed(), PacePipes: j.SpeedGiven, PaceUnits: j.Tap.IsLink(), Interval: j.Interval,
		From: j.From, To: j.To, Loop: j.Loop, Restamp: j.Restamp.on, Ahead: j.Restamp.offset,
	}
}

func (j Job) speed() float64 {
	if !j.SpeedGiven && (j.linkOut() || j.Tap.IsLink()) {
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

// parseMoment reads an offset, or a time with or without date, seconds and zone.
func parseMoment(text string) (dcp.Moment, error) {
	if offset, err := command.Duration(0, math.MaxInt64)(strings.Replace(strings.ToLower(text), "min", "m", 1)); err == nil {
		return dcp.Moment{Offset: offset}, nil
	}
	compact := strings.NewReplacer(" +", "+", " -", "-", " UTC", "Z", " Z", "Z", " ", "T").Replace(strings.Join(strings.Fields(strings.ToUpper(text)), " "))
	for _, date := range []string{"", "2006-01-02T"} {
		for _, clock := range []string{"15:04", "15:04:05"} {
			for _, zone := range []string{"", "Z07:00", "Z0700", "Z07"} {
				if at, err := time.ParseInLocation(date+clock+zone, compact, time.UTC); err == nil && (date == "" || at.Year() >= 1970) {
					return dcp.Moment{Time: at}, nil
				}
			}
		}
	}
	if at, err := time.Parse(time.DateOnly, compact); err == nil && at.Year() >= 1970 {
		return dcp.Moment{Time: at}, nil
	}
	return dcp.Moment{}, fmt.Errorf("%q is neither an offset with a unit, such as 90s, nor a time such as 14:32:05 or 2026-01-31T14:32+01:00", text)
}
