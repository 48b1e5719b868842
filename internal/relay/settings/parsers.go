package settings

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/cli/schema"
	"github.com/dcp/dcp/internal/format/signature"
	"github.com/dcp/dcp/internal/monitor/hook"
	"github.com/dcp/dcp/internal/monitor/hub"
	"github.com/dcp/dcp/internal/monitor/status"
	"github.com/dcp/dcp/internal/text/quantity"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/profiles"
)

// parsers are for the values that have a spelling of their own.
var parsers = map[string]schema.Parser{
	"age":       schema.With(parseMaxAge),
	"causes":    schema.With(parseCauses),
	"directory": schema.With(parseDirectory),
	"end":       schema.With(parseEnd),
	"feed":      schema.With(parseFeedName),
	"hook":      schema.With(hook.ParseTarget),
	"hub":       schema.With(hub.ParseURL),
	"id":        schema.With(parseID),
	"moment":    schema.With(parseMoment),
	"packet":    schema.With(command.Bytes(af.Overhead, pft.LargestMaxPacket)),
	"path":      schema.With(parsePath),
	"profile":   schema.With(profiles.Parse),
	"server":    schema.With(status.ParseAddress),
	"site":      schema.With(hub.ParseName),
	"speed":     schema.With(parseSpeed),
	"wait":      schema.With(parseWait),
}

// parsePath keeps an empty variable in a script from turning a guard off.
func parsePath(path string) (string, error) {
	if strings.TrimSpace(path) == "" {
		return "", errors.New("the name is empty")
	}
	return path, nil
}

func parseDirectory(path string) (string, error) {
	if strings.TrimSpace(path) == "" || strings.ContainsAny(path, "?%") {
		return "", errors.New("name a directory without ? or %, which mean something else in a file's address")
	}
	return path, nil
}

// parseWait makes 0 the shortest wait there is, since the library takes zero
// for its default.
func parseWait(text string) (time.Duration, error) {
	wait, err := command.Duration(0, time.Hour)(text)
	return max(wait, time.Nanosecond), err
}

func parseCauses(text string) (set dcp.SwitchCauses, err error) {
	causes := map[string]dcp.SwitchCauses{"silence": dcp.SwitchOnSilence, "late": dcp.SwitchOnLate, "loss": dcp.SwitchOnLoss, "audio": dcp.SwitchOnAudio, "unfit": dcp.SwitchOnUnfit}
	for word := range strings.FieldsSeq(strings.ReplaceAll(strings.ToLower(text), ",", " ")) {
		if causes[word] == 0 {
			return 0, fmt.Errorf("%q is not silence, late, loss, audio or unfit", word)
		}
		set |= causes[word]
	}
	if set == 0 {
		return 0, errors.New("it is one or more of silence, late, loss, audio and unfit")
	}
	return set, nil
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

func parseEnd(text string) (dcp.Moment, error) {
	m, err := parseMoment(text)
	if err == nil && m == (dcp.Moment{}) {
		err = errors.New("nothing lies before the start")
	}
	return m, err
}

func parseFeedName(text string) (string, error) {
	name := strings.TrimSpace(text)
	if len(name) > signature.MaxFeedName {
		return "", fmt.Errorf("a name has at most %d bytes", signature.MaxFeedName)
	}
	return name, nil
}

func parseMaxAge(text string) (time.Duration, error) {
	const never = -1
	if word := strings.ToLower(strings.TrimSpace(text)); word == "off" || word == "0" {
		return never, nil
	}
	return command.Duration(time.Millisecond, 365*24*time.Hour)(text)
}

func parseID(text string) (uint32, error) {
	id, err := strconv.ParseUint(strings.TrimPrefix(strings.ToLower(strings.TrimSpace(text)), "0x"), 16, 32)
	if err != nil || id == 0 {
		return 0, errors.New("it is an ID of up to 8 hexadecimal digits and not zero, such as E1C238; --analyze shows a feed's IDs")
	}
	return uint32(id), nil
}
