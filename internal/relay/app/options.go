package app

import (
	"errors"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/monitor/status"
	"github.com/dcp/dcp/internal/relay/service"
)

// processOptions are the flags that hold for all streams, and so the keys at the
// top of a config file.
type processOptions struct{ service.Options }

func (o *processOptions) flags() []cli.Flag {
	return []cli.Flag{
		command.Flag("status", "serve a status page, /metrics, /status.json and /healthz on `HOST:PORT`; a port alone means loopback", &o.Status, status.ParseAddress),
		command.Flag("log", "write the log as `FORMAT` text or json (default: text)", &o.Log, parseLogFormat),
		&cli.BoolFlag{Name: "quiet", Aliases: []string{"q"}, Usage: "log only warnings and errors", Destination: &o.Quiet, DisableDefaultText: true},
	}
}

func parseLogFormat(text string) (string, error) {
	format := strings.ToLower(strings.TrimSpace(text))
	if format != "text" && format != "json" {
		return "", errors.New("the formats are text and json")
	}
	return format, nil
}
