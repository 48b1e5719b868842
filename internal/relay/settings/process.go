package settings

import "github.com/dcp/dcp/internal/cli/schema"

// ProcessKeys is the table of Process.
var ProcessKeys = schema.Of[Process](parsers)

// A Process has the settings that hold for all streams.
type Process struct {
	Status     string `key:"status" parse:"server" help:"serve a status page, /metrics, /status.json and /healthz on {HOST:PORT}; a port alone means loopback"`
	StatusCert string `key:"status-cert" help:"serve the status over TLS, with the certificate in {FILE}"`
	StatusKey  string `key:"status-key" help:"the {FILE} of its private key, unless that is in the same file"`
	Control    string `key:"control" help:"offer the control API on the status server, to callers with the token in {TOKENFILE}"`
	State      string `key:"state" parse:"path" help:"keep the air log, orders, raised alarms and the API's changes in {DIR}, or off (default: NAME.state with --config NAME.toml, else off)"`
	OnAlarm    string `key:"on-alarm" parse:"hook" help:"send each alarm as JSON to {TARGET}: a URL, or a program's standard input"`
	Incidents  string `key:"incidents" parse:"directory" help:"at a critical alarm, save the stream from 60 s before to 10 s after in {DIR}"`
	Site       string `key:"site" parse:"site" help:"the {NAME} of this relay in its notices and at its hub"`
	Hub        string `key:"hub" parse:"hub" help:"report to the relay whose status page is at {URL}"`
	HubToken   string `key:"hub-token" parse:"path" help:"the {FILE} of the token that sites show to their hub; with --status, take their reports"`
	Log        string `key:"log" choices:"text json" help:"write the log as {FORMAT} text or json (default: text)"`
	Quiet      bool   `key:"quiet" short:"q" help:"log only warnings and errors"`
}
