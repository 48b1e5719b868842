package app

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/receive/release"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/pkg/dcp"
)

// redundancy is the flags for order, several paths and timing.
type redundancy struct {
	Wait    time.Duration
	Sources dcp.Sources
	Timing  dcp.Timing
	// SwitchOn has an item for each time that the flag is given.
	SwitchOn []dcp.SwitchCauses
}

func (o *redundancy) Flags() []cli.Flag {
	const maxOffset = 24 * time.Hour
	seconds := command.Duration(time.Millisecond, release.MaxAhead)
	return []cli.Flag{
		command.Flag("wait", "give up a live gap after `DURATION` (default: 250ms, and more for a slow path or spread packets)", &o.Wait, parseWait),
		command.Flag("key", "order and merge by `KEY`: seq, or counter for the frame counter (default: seq)", &o.Sources.ByCounter, either("seq", "counter")),
		&cli.BoolFlag{Name: "switch", Usage: "take one input at a time, and prefer the first", Destination: &o.Sources.Switch, DisableDefaultText: true},
		command.Flag("switch-after", "leave a sender that is silent, or an input that lags, for `DURATION` (default: 250ms, or 2.5 frames if longer)", &o.Sources.SwitchAfter, seconds),
		command.ListFlag("switch-on", "", "leave an input for these `CAUSES` only, of silence, late, loss and unfit (default: silence,late,loss)", &o.SwitchOn, parseCauses),
		command.Flag("hold", "return to a preferred input once it has worked for `DURATION` (default: 10s)", &o.Sources.SwitchHold, command.Duration(time.Millisecond, 365*24*time.Hour)),
		&cli.BoolFlag{Name: "renumber", Usage: "give the packets a SEQ that counts on, whichever source they come from", Destination: &o.Sources.Renumber, DisableDefaultText: true},
		command.Flag("release", "send each packet at its timestamp plus `OFFSET`, such as -500ms", &o.Timing.Offset, func(text string) (time.Duration, error) {
			o.Timing.Release = true
			return command.Duration(-maxOffset, maxOffset)(text)
		}),
		command.Flag("delay", "even out the jitter of packets without timestamps by holding them for `DURATION`", &o.Timing.Delay, command.Duration(0, release.MaxAhead)),
		command.Flag("late", "`POLICY` for a packet that has missed its time: send or drop (default: send)", &o.Timing.DropLate, either("send", "drop")),
	}
}

func (o *redundancy) Check(relay.Job) error {
	switch sources, timing := o.Sources, o.Timing; {
	case !sources.Switch && sources.SwitchHold != 0:
		return command.Usage("--hold needs --switch")
	case !sources.Switch && len(o.SwitchOn) > 0:
		return command.Usage("--switch-on needs --switch")
	case timing.DropLate && !timing.Release && timing.Delay == 0:
		return command.Usage("--late drop needs --release or --delay")
	default:
		return nil
	}
}

func (o *redundancy) Apply(j *relay.Job) {
	j.Wait, j.Sources, j.Timing = o.Wait, o.Sources, o.Timing
	for _, causes := range o.SwitchOn {
		j.Sources.SwitchOn |= causes
	}
}

func parseCauses(text string) (set dcp.SwitchCauses, err error) {
	causes := map[string]dcp.SwitchCauses{"silence": dcp.SwitchOnSilence, "late": dcp.SwitchOnLate, "loss": dcp.SwitchOnLoss, "unfit": dcp.SwitchOnUnfit}
	for word := range strings.FieldsSeq(strings.ReplaceAll(strings.ToLower(text), ",", " ")) {
		if causes[word] == 0 {
			return 0, fmt.Errorf("%q is not silence, late, loss or unfit", word)
		}
		set |= causes[word]
	}
	if set == 0 {
		return 0, errors.New("it is one or more of silence, late, loss and unfit")
	}
	return set, nil
}

// either returns a parser of two words, which gives true for the second.
func either(no, yes string) func(string) (bool, error) {
	return func(text string) (bool, error) {
		word := strings.ToLower(strings.TrimSpace(text))
		if word != no && word != yes {
			return false, errors.New("it is " + no + " or " + yes)
		}
		return word == yes, nil
	}
}

// parseWait makes 0 the shortest wait there is, since the library takes zero
// for its default.
func parseWait(text string) (time.Duration, error) {
	wait, err := command.Duration(0, time.Hour)(text)
	return max(wait, time.Nanosecond), err
}
