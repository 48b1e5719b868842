package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v3"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/internal/soak"
	"github.com/dcp/dcp/internal/soak/recording"
	"github.com/dcp/dcp/internal/text/quantity"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/test/netem"
)

func asIs(text string) (string, error) { return text, nil }

func parseFEC(text string) (pft.FEC, error) {
	if strings.EqualFold(strings.TrimSpace(text), "sp") {
		return pft.SinglePacketFEC, nil
	}
	strength, err := quantity.Int(text, 0, int64(pft.MaxFEC))
	return pft.FEC(strength), err
}

func parseLink(text string) (*netem.Config, error) {
	link, err := netem.Parse(text)
	return &link, err
}

// streamOptions describe what is sent.
type streamOptions struct {
	config soak.Config
	inputs []string
}

func newStreamOptions() streamOptions { return streamOptions{config: soak.Config{Size: 5084}} }

func (o *streamOptions) flags() []cli.Flag {
	const leastMTU = pft.MaxHeaderSize + 1
	return []cli.Flag{
		command.Flag("size", "make each AF packet `BYTES` long (default: 5084)", &o.config.Size, command.Bytes(gen.MinTestSize, pft.DefaultMaxPacket)),
		command.ListFlag("in", "i", "send the packets of a recording or a capture `FILE`, or of gen:mdi, again and again", &o.inputs, asIs),
		command.Flag("period", "send a packet every `DURATION` (default: the recording's, or 24ms)", &o.config.Period, command.Duration(10*time.Microsecond, time.Minute)),
		command.Flag("maxpaklen", "keep datagrams within `BYTES` (default: 1400)", &o.config.MTU, command.Bytes(leastMTU, pft.MaxPayload)),
		command.Flag("chunk", "give 48 bytes of parity to every `BYTES` of data: 16 to 207 (default: 207)", &o.config.Chunk, command.Bytes(pft.MinChunk, pft.MaxChunk)),
		command.Switch("resend", "set resend=1 on both ends", &o.config.Resend),
	}
}

// soakConfig reads the files that the flags name.
func (o *streamOptions) soakConfig(ctx context.Context, c *cli.Command, link *linkOptions, log *slog.Logger) (config soak.Config, pattern *recording.Pattern, err error) {
	config = o.config
	switch {
	case len(o.inputs) > 1:
		err = command.Usage("give one recording with -i")
	case len(o.inputs) == 1 && c.IsSet("size"):
		err = command.Usage("give --size or a recording with -i, not both")
	case link.back != nil && !config.Resend:
		err = command.Usage("--back needs --resend: nothing else goes back")
	case len(o.inputs) == 1:
		config.Recording, err = recording.Read(ctx, o.inputs[0], log)
	}
	if err != nil {
		return config, nil, err
	}
	model, pattern, err := link.model(ctx, log)
	config.Paths = []soak.Path{{Link: model}}
	config.PatternFile = link.patternFile
	config.Back = link.back
	config.Seed = link.seed
	return config, pattern, err
}

// linkOptions describe the link, in the words of tc-netem.
type linkOptions struct {
	settings    []netem.Setting
	patternFile string
	back        *netem.Config
	seed        int64
}

func (o *linkOptions) flags() (flags []cli.Flag) {
	for _, f := range [][2]string{
		{"preset", "start from the link of that `NAME`: lan, microwave, satellite or cellular"},
		{"loss", "lose `P%` of the datagrams; in bursts: '2% burst 4' or 'gemodel P R 1-H 1-K'"},
		{"outage", "lose everything for a `TIME`: '300ms at 10s', '300ms every 1m' or '300ms random 1m'"},
		{"drop", "lose the datagrams in a `LIST`, counted from 1: 3,7,10-12"},
		{"delay", "delay datagrams by a `TIME`, perhaps with jitter: '50ms 10ms'"},
		{"reorder", "hold `P%` of the datagrams back, by 10ms or as in '5% 30ms'"},
		{"duplicate", "pass `P%` of the datagrams twice"},
		{"corrupt", "flip one bit in `P%` of the datagrams"},
		{"ber", "flip that `SHARE` of all bits: 1e-6"},
		{"rate", "send no faster than `RATE`: 2mbit"},
		{"limit", "queue `N` datagrams at most for --rate (default: 1000)"},
	} {
		parse := func(value string) (netem.Setting, error) { return o.parseSetting(f[0], value) }
		if slices.Contains([]string{"loss", "outage", "drop"}, f[0]) {
			flags = append(flags, command.ListFlag(f[0], "", f[1], &o.settings, parse))
			continue
		}
		flags = append(flags, command.Flag(f[0], f[1], &o.settings, func(value string) ([]netem.Setting, error) {
			setting, err := parse(value)
			return append(o.settings, setting), err
		}))
	}
	o.seed = 1
	return append(flags,
		command.Flag("pattern", "lose what the real link lost in a capture or tap `FILE`", &o.patternFile, asIs),
		command.Flag("back", "describe the way back in one `LINK`: 'loss 1% delay 20ms' (default: as the way there)", &o.back, parseLink),
		command.Flag("seed", "choose the data and the damage by `S` (default: 1)", &o.seed, command.Int(0, math.MaxInt64)),
	)
}

// parseSetting refuses a loss that would replace an earlier one. Random loss and bursts add up.
func (o *linkOptions) parseSetting(name, value string) (netem.Setting, error) {
	var link netem.Config
	err := link.Set(name, value)
	for _, s := range o.settings {
		var earlier netem.Config
		_ = earlier.Set(s.Name, s.Value) // the flag has checked it
		addsUp := (link.Loss == 0) != (earlier.Loss == 0) && (link.Loss != 0 || link.Bursts != netem.GilbertElliott{})
		if err == nil && name == "loss" && s.Name == name && !addsUp {
			err = errors.New("it is given twice, but only a random loss and one in bursts add up")
		}
	}
	return netem.Setting{Name: name, Value: value}, err
}

func presetHelp() string {
	lines := []string{"The presets are illustrations, not measurements:"}
	for _, preset := range netem.Presets() {
		lines = append(lines, fmt.Sprintf("  %-10s %s", preset.Name, preset.Value))
	}
	return strings.Join(lines, "\n")
}

func (o *linkOptions) described() bool { return len(o.settings) > 0 || o.patternFile != "" }

// model applies a preset first, wherever it was typed.
func (o *linkOptions) model(ctx context.Context, log *slog.Logger) (link netem.Config, _ *recording.Pattern, _ error) {
	for _, presets := range []bool{true, false} {
		for _, s := range o.settings {
			if presets == (s.Name == "preset") {
				_ = link.Set(s.Name, s.Value) // the flag has checked it
			}
		}
	}
	if link.Limit > 0 && link.Rate == 0 {
		return link, nil, command.Usage("--limit is the queue of --rate, which is not given")
	}
	if o.patternFile == "" {
		return link, nil, nil
	}
	pattern, err := recording.ReadPattern(ctx, o.patternFile, log)
	link.Pattern = pattern.Lost
	return link, &pattern, err
}
