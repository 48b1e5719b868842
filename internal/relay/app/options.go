package app

import (
	"errors"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/monitor/hook"
	"github.com/dcp/dcp/internal/monitor/status"
	"github.com/dcp/dcp/internal/relay/service"
)

// processOptions are the flags that hold for all streams, and so the keys at the
// top of a config file.
type processOptions struct{ service.Options }

func (o *processOptions) flags() []cli.Flag {
	return []cli.Flag{
		command.Flag("status", "serve a status page, /metrics, /status.json and /healthz on `HOST:PORT`; a port alone means loopback", &o.Status, status.ParseAddress),
		command.Flag("status-cert", "serve the status over TLS, with the certificate in `FILE`", &o.StatusCert, asGiven),
		command.Flag("status-key", "the `FILE` of its private key, unless that is in the same file", &o.StatusKey, asGiven),
		command.Flag("control", "offer the control API on the status server, to callers with the token in `TOKENFILE`", &o.Control, asGiven),
		command.Flag("on-alarm", "send each alarm as JSON to `TARGET`: a URL, or a program's standard input", &o.OnAlarm, hook.ParseTarget),
		command.Flag("incidents", "at a critical alarm, save the inputs from 60 s before to 10 s after in `DIR`", &o.Incidents, parseDirectory),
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

func parseDirectory(path string) (string, error) {
	if strings.TrimSpace(path) == "" || strings.ContainsAny(path, "?%") {
		return "", errors.New("name a directory without ? or %, which mean something else in a file's address")
	}
	return path, nil
}
