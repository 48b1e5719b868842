package address

import (
	"fmt"
	"slices"
	"strings"

	"github.com/dcp/dcp/internal/format/framing"
)

// A rule is the one declaration of a parameter. Parsing, help and suggestions
// all come from it.
type rule struct {
	name, syntax, help string
	where              *scope
	read               func(s *settings, value string) error
	// synonyms are what other tools call it.
	synonyms []string
	// framings, unless nil, are the line codes that it belongs to.
	framings []framing.Kind
	// keepsCase spares the value from being put in lower case.
	keepsCase bool
	// secret keeps the value out of all that is printed.
	secret bool
}

// rules has every parameter, in the order of the help.
var rules = slices.Concat(protocolRules, networkRules, secureRules, srtRules, twoWayRules, lineRules, fileRules, generatorRules)

// ruleFor returns the rule of that name. Of several, it is the one that applies to a.
func (a Address) ruleFor(name string) (found rule, known bool) {
	for _, r := range rules {
		if r.name == name && (!known || r.where.applies(a)) {
			found, known = r, true
		}
	}
	return found, known
}

// A scope is the addresses that a parameter applies to, and their heading in the help.
type scope struct {
	heading string
	applies func(Address) bool
}

var (
	everywhere        = &scope{"any address", func(a Address) bool { return a.Name != "" }}
	onOutputs         = &scope{"PFT", func(a Address) bool { return a.Link || a.Stored }}
	onLinks           = &scope{"line codes", func(a Address) bool { return a.DCPScheme }}
	onNetwork         = &scope{"networks", func(a Address) bool { return a.isNetwork() }}
	onNetworkAndFiles = &scope{"networks and files", func(a Address) bool { return a.isNetwork() || a.Name == File }}
	onUDP             = &scope{"UDP", func(a Address) bool { return a.Name == UDP }}
	onConnections     = &scope{"TCP, TLS and SRT", func(a Address) bool { return a.isConnection() }}
	onSerial          = &scope{"serial", func(a Address) bool { return a.Name == Serial }}
	onStreams         = &scope{"with framing=", func(a Address) bool { return a.ByteStream }}
	onFiles           = &scope{"files", func(a Address) bool { return a.Name == File }}
	onStored          = &scope{"files and jsonl", func(a Address) bool { return a.Stored }}
	onGenerators      = &scope{"generators", func(a Address) bool { return a.Name == Generator }}
	onGenMDI          = &scope{"gen:mdi", func(a Address) bool { return a.Name == Generator && a.Target == GenMDI }}
	onGenTest         = &scope{"gen:test", func(a Address) bool { return a.Name == Generator && a.Target == genTest }}
)

// ParameterNames lists every parameter.
func ParameterNames() (names []string) {
	for _, r := range rules {
		names = append(names, r.name)
	}
	return names
}

// ParameterHelp describes every parameter in a line, under the heading of its scope.
func ParameterHelp() string {
	var order []*scope
	lines := map[*scope]string{}
	for _, r := range rules {
		if lines[r.where] == "" {
			order = append(order, r.where)
		}
		lines[r.where] += fmt.Sprintf("    %-29s %s\n", r.name+"="+r.syntax, r.help)
	}
	var help strings.Builder
	for _, where := range order {
		fmt.Fprintf(&help, "  %s\n%s", where.heading, lines[where])
	}
	return help.String()
}
