package app

import (
	"errors"
	"math"
	"slices"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/internal/relay/observe"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/transport"
	"github.com/dcp/dcp/profiles"
)

// A group is the flags for one feature of a stream, with their values.
type group interface {
	Flags() []cli.Flag
	// Apply writes the values into a job that has no addresses yet: as settings, an
	// observer or a step.
	Apply(*relay.Job)
	// Check reports what is wrong, given the whole job. It opens nothing.
	Check(relay.Job) error
}

// newGroups lists every group, in the order of the help. Observers open in this order.
func newGroups() []group {
	return []group{
		new(redundancy),
		new(onAir),
		new(replay),
		new(signing),
		new(observe.Watch),
		new(observe.Inspection),
		new(observe.Verification),
	}
}

// A call is a Job as it is given, on the command line or in a config file.
type call struct {
	relay.Job
	inputs, outputs []string
	groups          []group
}

// flags are those of one stream, and so the keys of its table in a config file.
// takeAddress may refuse an address early.
func (c *call) flags(end End, takeAddress func(string) (string, error)) []cli.Flag {
	c.MaxPacket = pft.DefaultMaxPacket
	c.groups = newGroups()
	var grouped []cli.Flag
	for _, g := range c.groups {
		grouped = append(grouped, g.Flags()...)
	}
	return slices.Concat([]cli.Flag{
		command.ListFlag("in", "i", end.InputHelp, &c.inputs, takeAddress),
		command.ListFlag("out", "o", end.OutputHelp, &c.outputs, takeAddress),
		command.Flag("count", "stop after `N` packets", &c.Count, command.Int(1, math.MaxInt64)),
		command.Flag("for", "stop after `DURATION`, such as 90s", &c.For, command.Duration(time.Millisecond, math.MaxInt64)),
	}, grouped, []cli.Flag{
		command.Flag("max-packet", "take AF packets of up to `BYTES` (default: 1MiB)", &c.MaxPacket, command.Bytes(af.Overhead, pft.LargestMaxPacket)),
		command.Flag("profile", "keep to `PROFILE` A (everything), B (no FEC) or C (no PFT) (default: A)", &c.Profile, profiles.Parse),
		command.ReportFlag(&c.ReportPath),
	})
}

// settings returns the job without its addresses.
func (c *call) settings() relay.Job {
	j := c.Job
	for _, g := range c.groups {
		g.Apply(&j)
	}
	return j
}

// job parses the addresses and validates the whole.
func (c *call) job() (relay.Job, error) {
	j := c.settings()
	var inputErr, outputErr error
	j.Inputs, inputErr = parseAddresses(c.inputs)
	j.Outputs, outputErr = parseAddresses(c.outputs)
	if err := errors.Join(inputErr, outputErr); err != nil {
		return relay.Job{}, err
	}
	return j, validate(j, c.groups)
}

func asGiven(text string) (string, error) { return text, nil }

func parseAddresses(all []string) (addresses []transport.Address, errs error) {
	for _, text := range all {
		address, err := transport.ParseAddress(text)
		addresses, errs = append(addresses, address), errors.Join(errs, err)
	}
	return addresses, errs
}
