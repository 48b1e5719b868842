package transport

import (
	"fmt"
	"maps"
	"math"
	"net/netip"
	"slices"
	"strings"

	"github.com/dcp/dcp/internal/text/quantity"
	"github.com/dcp/dcp/internal/text/spelling"
	"github.com/dcp/dcp/pkg/pft"
)

type parameter struct{ name, value string }

// settings are the values of an address's parameters.
type settings struct {
	crc          optional[bool]
	saddr, daddr optional[uint16]
	fec          optional[pft.FEC]
	maxpaklen    optional[int]

	networkSettings
	twoWaySettings
	lineSettings
	fileSettings
	generatorSettings
}

// A rule says where a parameter applies and how to read its value.
type rule struct {
	applies func(Address) bool
	read    func(s *settings, value string) error
}

func on(kinds ...Kind) func(Address) bool {
	return func(a Address) bool { return slices.Contains(kinds, a.kind) }
}

var (
	onLinks   = on(UDP, TCP, Serial, File)
	onOutputs = on(UDP, TCP, Serial, File, JSONLines)
	onNetwork = on(UDP, TCP)
)

// rules has every parameter.
var rules = func() map[string]rule {
	all := map[string]rule{}
	for _, group := range []map[string]rule{protocolRules, networkRules, twoWayRules, lineRules, fileRules, generatorRules} {
		maps.Copy(all, group)
	}
	return all
}()

var protocolRules = map[string]rule{
	"crc":       {on(UDP, TCP, Serial, File, JSONLines, Generator), func(s *settings, v string) error { return choose(&s.crc, v, booleans) }},
	"saddr":     {onOutputs, func(s *settings, v string) error { return readInt(&s.saddr, v, 0, 0xFFFF) }},
	"daddr":     {onOutputs, func(s *settings, v string) error { return readInt(&s.daddr, v, 0, 0xFFFF) }},
	"fec":       {onOutputs, readFEC},
	"maxpaklen": {onOutputs, func(s *settings, v string) error { return readInt(&s.maxpaklen, v, 0, math.MaxInt32) }},
}

var (
	booleans = map[string]bool{"1": true, "t": true, "true": true, "0": false, "f": false, "false": false}
	// synonyms are what other tools call a parameter.
	synonyms = map[string]string{
		"mtu": "maxpaklen", "pkt_size": "maxpaklen", "iface": "interface", "dev": "interface", "localaddr": "interface",
		"buffer": "rcvbuf", "buffer_size": "rcvbuf", "tos": "dscp", "baud": "bitrate",
	}
)

func (a *Address) parseQuery(query string) error {
	for pair := range strings.SplitSeq(query, "&") {
		name, value, _ := strings.Cut(pair, "=")
		name, value = strings.ToLower(trim(name)), trim(value)
		if name == "" && value == "" {
			continue
		}
		if slices.ContainsFunc(a.query, func(p parameter) bool { return p.name == name }) {
			return fmt.Errorf("the parameter %q is given twice", name)
		}
		switch r, known := rules[name]; {
		case !known:
			a.warnings = append(a.warnings, fmt.Sprintf("unknown parameter %q%s", name, a.suggestParameter(name)))
		case !r.applies(*a):
			a.warnings = append(a.warnings, fmt.Sprintf("the parameter %q does not apply to this kind of address", name))
		case value == "":
			return fmt.Errorf("%s needs a value, as in %[1]s=…", name)
		default:
			// Two devices may differ in nothing but case.
			if name != "interface" {
				value = strings.ToLower(value)
			}
			if err := r.read(&a.settings, value); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
		}
		a.query = append(a.query, parameter{name, value})
	}
	return nil
}

func (a Address) suggestParameter(name string) string {
	var names []string
	for _, known := range slices.Sorted(maps.Keys(rules)) {
		if rules[known].applies(a) {
			names = append(names, known)
		}
	}
	if meant, found := synonyms[name]; found {
		name = meant
	}
	return spelling.Suggest(name, names)
}

// store returns a function that keeps the result of a parser in dst.
func store[T comparable](dst *optional[T]) func(T, error) error {
	return func(value T, err error) error {
		*dst = some(value)
		return err
	}
}

func readInt[T ~int | ~int64 | ~uint16](dst *optional[T], value string, low, high int64) error {
	n, err := quantity.Int(value, low, high)
	return store(dst)(T(n), err)
}

func choose[T comparable](dst *optional[T], value string, choices map[string]T) error {
	choice, known := choices[value]
	if !known {
		return fmt.Errorf("%q is not one of %s", value, strings.Join(slices.Sorted(maps.Keys(choices)), ", "))
	}
	*dst = some(choice)
	return nil
}

func readFEC(s *settings, value string) error {
	if value == "sp" {
		s.fec = some(pft.SinglePacketFEC)
	} else if err := readInt(&s.fec, value, 0, int64(pft.MaxFEC)); err != nil {
		return fmt.Errorf("%w, or sp", err)
	}
	return nil
}

func parseIP(text string) (netip.Addr, error) {
	ip, err := netip.ParseAddr(strings.Trim(text, "[] "))
	if err != nil {
		return ip, fmt.Errorf("%q is not an IP address", text)
	}
	return bare(ip), nil
}

// bare strips what would keep an address from comparing equal to its plain form.
func bare(ip netip.Addr) netip.Addr { return ip.Unmap().WithZone("") }
