package transport

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/xrash/smetrics"

	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/internal/quantity"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/pft"
)

type parameter struct{ name, value string }

type format uint8

const (
	formatFIO format = iota
	formatRaw
	formatPcap
)

const (
	genMDI  = "mdi"
	genTest = "test"
)

// settings are the values of an address's parameters.
type settings struct {
	crc          optional[bool]
	saddr, daddr optional[uint16]
	fec          optional[pft.FEC]
	maxpaklen    optional[int]

	iface          string
	ttl, dscp      optional[int]
	receiveBuffer  optional[int]
	sources, allow []netip.Prefix
	server         optional[bool]

	format optional[format]
	port   optional[uint16]
	host   optional[netip.Addr]

	size   optional[int]
	rate   optional[float64]
	seq    optional[uint16]
	seed   optional[int64]
	mode   optional[mdi.Mode]
	offset optional[time.Duration]

	bitrate optional[int]
	flow    optional[string]

	// unsupported is a parameter that cannot be ignored without doing harm.
	unsupported string
}

// A rule says where a parameter applies and how to read its value.
type rule struct {
	applies func(Address) bool
	read    func(s *settings, value string) error
}

func on(kinds ...Kind) func(Address) bool {
	return func(a Address) bool { return slices.Contains(kinds, a.kind) }
}

func onGenerator(name string) func(Address) bool {
	return func(a Address) bool { return a.kind == Generator && a.target == name }
}

var (
	onLinks   = on(UDP, TCP, Serial, File)
	onOutputs = on(UDP, TCP, Serial, File, JSONLines)
	onNetwork = on(UDP, TCP)
)

var rules = map[string]rule{
	"crc":       {on(UDP, TCP, Serial, File, JSONLines, Generator), func(s *settings, v string) error { return choose(&s.crc, v, booleans) }},
	"saddr":     {onOutputs, func(s *settings, v string) error { return readInt(&s.saddr, v, 0, 0xFFFF) }},
	"daddr":     {onOutputs, func(s *settings, v string) error { return readInt(&s.daddr, v, 0, 0xFFFF) }},
	"fec":       {onOutputs, readFEC},
	"maxpaklen": {onOutputs, func(s *settings, v string) error { return readInt(&s.maxpaklen, v, 0, math.MaxInt32) }},

	"interface": {onNetwork, func(s *settings, v string) error { s.iface = v; return nil }},
	"dscp":      {onNetwork, readDSCP},
	"allow":     {onNetwork, func(s *settings, v string) error { return readPrefixes(&s.allow, v) }},
	"end":       {onNetwork, func(s *settings, v string) error { return choose(&s.server, v, ends) }},
	"ttl":       {on(UDP), func(s *settings, v string) error { return readInt(&s.ttl, v, 0, 255) }},
	"rcvbuf":    {on(UDP), func(s *settings, v string) error { return store(&s.receiveBuffer)(quantity.Bytes(v, 1, 1<<29)) }},
	"source":    {on(UDP), readSources},

	"format": {on(File), func(s *settings, v string) error { return choose(&s.format, v, formats) }},
	"port":   {on(File), func(s *settings, v string) error { return readInt(&s.port, v, 0, 0xFFFF) }},
	"host":   {on(File), func(s *settings, v string) error { return store(&s.host)(parseIP(v)) }},

	"bitrate":  {on(Serial), func(s *settings, v string) error { return readInt(&s.bitrate, v, 1, math.MaxInt32) }},
	"flowctrl": {on(Serial), func(s *settings, v string) error { return choose(&s.flow, v, flowControls) }},

	"seq":    {on(Generator), func(s *settings, v string) error { return readInt(&s.seq, v, 0, 0xFFFF) }},
	"seed":   {on(Generator), func(s *settings, v string) error { return readInt(&s.seed, v, 0, math.MaxInt64) }},
	"mode":   {onGenerator(genMDI), func(s *settings, v string) error { return choose(&s.mode, v, modes) }},
	"offset": {onGenerator(genMDI), func(s *settings, v string) error { return store(&s.offset)(quantity.Duration(v)) }},
	"rate":   {onGenerator(genTest), func(s *settings, v string) error { return store(&s.rate)(quantity.Float(v, 0.02, 1e9)) }},
	"size": {onGenerator(genTest), func(s *settings, v string) error {
		return store(&s.size)(quantity.Bytes(v, gen.MinTestSize, pft.LargestMaxPacket))
	}},

	"framing": {onLinks, func(s *settings, _ string) error { s.unsupported = "framing="; return nil }},
}

var (
	booleans     = map[string]bool{"1": true, "t": true, "true": true, "0": false, "f": false, "false": false}
	ends         = map[string]bool{"server": true, "client": false}
	formats      = map[string]format{"fio": formatFIO, "raw": formatRaw, "pcap": formatPcap}
	modes        = map[string]mdi.Mode{"b": mdi.ModeB, "e": mdi.ModeE}
	flowControls = map[string]string{"none": "none", "xonxoff": "xonxoff", "rtscts": "rtscts", "hw": "rtscts"}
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
	return suggest(name, names)
}

// suggest returns the end of a sentence about a word that is not among names.
func suggest(word string, names []string) string {
	distance := func(name string) int { return smetrics.WagnerFischer(word, name, 1, 1, 1) }
	best := slices.MinFunc(names, func(a, b string) int { return distance(a) - distance(b) })
	if distance(best) <= 2 {
		return fmt.Sprintf(" (did you mean %q?)", best)
	}
	return " (known: " + strings.Join(names, ", ") + ")"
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

func readDSCP(s *settings, value string) error {
	names := map[string]int{"ef": 46}
	for class := range 8 {
		names[fmt.Sprintf("cs%d", class)] = 8 * class
		for drop := 1; drop <= 3 && class >= 1 && class <= 4; drop++ {
			names[fmt.Sprintf("af%d%d", class, drop)] = 8*class + 2*drop
		}
	}
	if code, known := names[value]; known {
		s.dscp = some(code)
	} else if err := readInt(&s.dscp, value, 0, 63); err != nil {
		return fmt.Errorf("%w, or a name such as EF, AF41 or CS5", err)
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

func readPrefixes(dst *[]netip.Prefix, value string) error {
	for item := range strings.SplitSeq(value, ",") {
		prefix, err := netip.ParsePrefix(strings.TrimSpace(item))
		if ip, ipErr := parseIP(item); ipErr == nil {
			prefix, err = ip.Prefix(ip.BitLen())
		}
		if err != nil {
			return fmt.Errorf("%q is neither an IP address nor a network such as 192.0.2.0/24", item)
		}
		if !slices.Contains(*dst, prefix) {
			*dst = append(*dst, prefix)
		}
	}
	return nil
}

func readSources(s *settings, value string) error {
	if strings.Contains(value, "/") {
		return errors.New("a source is one IP address; allow= takes networks")
	}
	return readPrefixes(&s.sources, value)
}
