// Command dcp-recv is the receiving end of a DCP link: it reassembles, repairs
// and orders packets, and passes them to a modulator, a file or a program.
package main

import (
	"os"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/relay/app"
)

func main() {
	os.Exit(command.Run(app.New(app.End{
		Name:    "dcp-recv",
		Summary: "receive and repair a DCP stream (ETSI TS 102 821)",
		Examples: `dcp-recv -i 'dcp.udp.pft://239.1.2.3:9998?interface=eth1' -o dcp.tcp://0.0.0.0:9999 -o today.fio
dcp-recv -i udp://:9998 -o jsonl:-
dcp-recv -i out.pft -o out.af --report report.json
dcp-recv --config /etc/dcp/dcp.toml --status 9821`,
		InputHelp:  "receive from `ADDRESS`; repeat it for several paths of one stream",
		OutputHelp: "pass packets to `ADDRESS` (default: standard output, unless that is a terminal)",
		Defaults:   defaults,
	}), os.Args))
}

func defaults(inputs, outputs []string, report string, inspecting bool) (in, out []string, err error) {
	if len(inputs) == 0 {
		return nil, nil, command.Usage("give an input with -i (see dcp-recv --help)")
	}
	if len(outputs) == 0 && report != "-" && !inspecting && !console.IsTerminal(os.Stdout) {
		outputs = []string{"-"}
	}
	return inputs, outputs, nil
}
