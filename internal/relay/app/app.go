// Package app turns the flags of dcp-send and dcp-recv, and the keys of their config
// file, into jobs for package service to run.
package app

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/urfave/cli/v3"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/cli/schema"
	"github.com/dcp/dcp/internal/handover"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/internal/relay/service"
	"github.com/dcp/dcp/internal/relay/settings"
)

var addressHelp = `Addresses (quote them, since & means something to the shell):
  dcp.udp[.pft]://HOST:PORT   unicast or multicast; udp:// for short
  dcp.tcp[.pft]://HOST:PORT   an output listens, an input connects; tcp:// for short
  dcp.tls[.pft]://HOST:PORT   the same over TLS 1.3; tls:// for short
  dcp.srt[.pft]://HOST:PORT   SRT; without a host, this end listens; srt:// for short
  dcp.ser[.pft]:DEVICE        a serial port
  dcp.file[.pft]:PATH, PATH   .af and .pft are bare, .eti is ETI, .pcap a capture, others fio_
  -                           standard input or output
  jsonl:PATH                  TAG packets as JSON Lines
  gen:mdi, gen:test           a DRM test signal; numbered packets

Parameters follow as ?name=value&name=value:
` + address.ParameterHelp() + `
The exit status is 0 if the job ran, even with loss, 1 if it failed, and 2 for a wrong call.`

// An End is what differs between dcp-send and dcp-recv.
type End struct {
	Name, Summary, Examples string
	// InputHelp and OutputHelp describe -i and -o, with `ADDRESS` in each.
	InputHelp, OutputHelp string
	// Defaults fills in the addresses that were not given. report is --report, and
	// inspecting means that the job has a purpose without any output.
	Defaults func(inputs, outputs []string, report string, inspecting bool) (in, out []string, err error)
}

// A call is the settings on a command line. Each has passed its parser.
type call struct{ stream, process schema.Texts }

func (c call) settings() settings.Stream {
	read, _ := settings.StreamKeys.Read(c.stream)
	return read
}

// options gives the command line the last word over the keys at the top of a config file.
func (c call) options(filed schema.Texts, defaultState string) settings.Process {
	all := schema.Texts{}
	maps.Copy(all, filed)
	maps.Copy(all, c.process)
	options, _ := settings.ProcessKeys.Read(all)
	options.State = cmp.Or(options.State, defaultState)
	if strings.EqualFold(strings.TrimSpace(options.State), "off") {
		options.State = ""
	}
	return options
}

// isOfWholeRun reports whether a stream's flag is the process's, where streams can come and go.
func isOfWholeRun(key string) bool { return key == "for" || key == "report" }

// New returns the command for one end of the link.
func New(end End) *cli.Command {
	var configPath, keyPath string
	given := call{schema.Texts{}, schema.Texts{}}
	asGiven := func(text string) (string, error) { return text, nil }
	return &cli.Command{
		Name: end.Name, Usage: end.Summary,
		UsageText:   end.Examples,
		Description: addressHelp,
		Flags: slices.Concat(
			settings.StreamKeys.Flags(given.stream, map[string]string{"in": end.InputHelp, "out": end.OutputHelp}),
			settings.ProcessKeys.Flags(given.process, nil),
			[]cli.Flag{
				command.Flag("config", "run the streams that a TOML `FILE` names; SIGHUP reloads it", &configPath, asGiven),
				command.Switch("check", "validate the call and open nothing", nil),
				command.Switch("history", "print what went on air, from the air log in --state; --from and --to choose a time", nil),
				command.Switch("test-notice", "send a test notice to the target of --on-alarm, and run nothing", nil),
				command.Flag("new-key", "write a new key for --sign to `PATH`, and its public key for --trust to PATH.pub", &keyPath, asGiven),
				command.VersionFlag(),
			}),
		Action: func(ctx context.Context, c *cli.Command) error {
			job := relay.Job{Stream: given.settings()}
			if err := checkReport(job.ReportPath); err != nil {
				return command.Usage("--" + err.Error())
			}
			switch {
			case c.Bool("version"):
				return command.PrintVersion(c, job.Profile, job.PacketLimit())
			case c.IsSet("new-key"):
				return makeKey(ctx, keyPath)
			case c.Bool("history"):
				return given.printHistory(configPath)
			case c.Bool("test-notice"):
				return given.sendTestNotice(ctx, configPath)
			case c.IsSet("config"):
				return given.actOnConfig(ctx, c, configPath)
			default:
				return given.actOnFlags(ctx, c, end)
			}
		},
	}
}

// processOptions returns the settings above the streams, for a call that runs none.
func (c call) processOptions(configPath string) (settings.Process, error) {
	if configPath == "" {
		return c.options(nil, ""), nil
	}
	_, file, err := loadPlan(configPath, "")
	if err != nil {
		return settings.Process{}, command.Wrong(err)
	}
	return c.options(file.Process.Texts, defaultState(configPath)), nil
}

func (c call) sendTestNotice(ctx context.Context, configPath string) error {
	options, err := c.processOptions(configPath)
	if err != nil {
		return err
	}
	return service.SendTestNotice(ctx, options)
}

func sayValid(c *cli.Command, what string, err error, notes []string) error {
	for _, note := range notes {
		fmt.Fprintf(os.Stderr, "%s: warning: %s\n", c.Name, note)
	}
	if err == nil {
		fmt.Fprintf(os.Stderr, "%s: %s is valid\n", c.Name, what)
		handover.Answer()
	}
	return err
}
