package app

import (
	"errors"
	"fmt"
	"slices"

	"github.com/dcp/dcp/internal/cli/config"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/internal/relay/service"
	"github.com/dcp/dcp/pkg/transport"
)

// endpointChecks has the keys whose values are endpoints, and what each must pass.
var endpointChecks = map[string]func(relay.Job, transport.Address) error{
	"in":  checkInput,
	"out": checkOutput,
	"tap": func(j relay.Job, a transport.Address) error {
		j.Tap = a
		return checkTap(j)
	},
}

// planWithoutFaultyEndpoints is planOf for the start of a process. There a refusal would
// take every stream off the air, perhaps for an address that the last version took.
func planWithoutFaultyEndpoints(section *config.Section) (service.StreamPlan, error) {
	whole, err := planOf(section)
	if err == nil {
		return whole, nil
	}
	if errors.Is(err, errEmptyTrust) {
		whole.Closed = err // every input lacks its guard
		return whole, nil
	}
	sound, closed := withoutFaultyEndpoints(section)
	if closed == nil {
		return whole, err
	}
	plan, err := planOf(sound)
	plan.Given, plan.Closed = whole.Given, closed
	if errors.Is(err, errNoInput) {
		return plan, nil
	}
	// With its link closed, a generator would fill a recording flat out.
	if j := &plan.Job; len(j.Outputs) < len(whole.Given["out"]) && !j.SpeedGiven && !j.LiveInput() {
		j.Replay.Speed = 1
	}
	return plan, err
}

func withoutFaultyEndpoints(section *config.Section) (sound *config.Section, faults error) {
	rest := *section
	rest.Settings = slices.DeleteFunc(slices.Clone(section.Settings), func(s config.Setting) bool { return endpointChecks[s.Key] != nil })
	var given call
	if rest.Apply(given.flags(End{}, asGiven), nil) != nil {
		return section, nil // the mistake is no endpoint's
	}
	for _, setting := range section.Settings {
		check := endpointChecks[setting.Key]
		if check == nil {
			continue
		}
		setting.Values = slices.DeleteFunc(slices.Clone(setting.Values), func(text string) bool {
			address, err := transport.ParseAddress(text)
			if err == nil {
				err = check(given.settings(), address)
			}
			if err != nil {
				faults = errors.Join(faults, setting.Blame(fmt.Errorf("%s: %w", setting.Key, err)))
			}
			return err != nil
		})
		if len(setting.Values) > 0 {
			rest.Settings = append(rest.Settings, setting)
		}
	}
	return &rest, faults
}
