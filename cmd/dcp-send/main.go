// Command dcp-send is the sending end of a DCP link: it passes packets from a
// multiplexer, a file or a generator to UDP, TCP or files, with PFT and FEC.
package main

import (
	"os"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/relay/app"
)

func main() {
	os.Exit(command.Run(app.New(app.End{
		Name:    "dcp-send",
		Summary: "send a DRM or DAB stream by DCP (ETSI TS 102 821)",
		Examples: `dcp-send -i gen:mdi -o 'dcp.udp.pft://239.1.2.3:9998?fec=2&interface=eth1&ttl=16'
dcp-send -i tcp://mux.example:9201 -o 'dcp.udp.pft://tx.example:9998?fec=3'
dcp-send -i capture.pcap -o 'dcp.file.pft:out.pft?fec=3&saddr=1&daddr=2'`,
		InputHelp:  "take packets from `ADDRESS` (default: standard input)",
		OutputHelp: "send to `ADDRESS`; repeat it for several",
		Defaults:   defaults,
	}), os.Args))
}

func defaults(inputs, outputs []string, _ string, inspecting bool) (in, out []string, err error) {
	switch {
	case len(outputs) == 0 && !inspecting:
		return nil, nil, command.Usage("give an output with -o (see dcp-send --help)")
	case len(inputs) > 0:
		return inputs, outputs, nil
	case console.IsTerminal(os.Stdin):
		return nil, nil, command.Usage("give an input with -i, such as -i gen:mdi")
	default:
		return []string{"-"}, outputs, nil
	}
}
