package address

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
	WithCRC      Optional[bool]
	saddr, daddr Optional[uint16]
	fec          Optional[pft.FEC]
	maxpaklen    Optional[int]
	strip        Optional[bool]
	chunk        Optional[int]
	countsPseq   Optional[bool]

	networkSettings
	secureSettings
	twoWaySettings
	lineSettings
	fileSettings
	generatorSettings
}

var protocolRules = []rule{
	{
		name: "crc", syntax: "0|1", where: everywhere,
		help: "give AF packets a CRC, or none",
		read: func(s *settings, v string) error { return choose(&s.WithCRC, v, booleans) },
	},
	{
		name: "signature", syntax: "keep|strip", where: everywhere,
		help: "pass a signature on, or send the packet as it was before signing",
		read: func(s *settings, v string) error { return choose(&s.strip, v, signatureUses) },
	},
	{
		name: "saddr", syntax: "N", where: onOutputs,
		help: "the PFT source address to send, or to accept",
		read: func(s *settings, v string) error { return readInt(&s.saddr, v, 0, 0xFFFF) },
	},
	{
		name: "daddr", syntax: "N", where: onOutputs,
		help: "the PFT destination address to send, or to accept",
		read: func(s *settings, v string) error { return readInt(&s.daddr, v, 0, 0xFFFF) },
	},
	{
		name: "fec", syntax: "0|sp|1..9", where: onOutputs,
		help: "how many lost fragments of a packet PFT makes up for",
		read: readFEC,
	},
	{
		name: "chunk", syntax: "BYTES", where: onOutputs,
		help: "the data for each 48 bytes of parity: 207, or less for heavy loss",
		read: func(s *settings, v string) error { return readInt(&s.chunk, v, pft.MinChunk, pft.MaxChunk) },
	},
	{
		name: "pseq", syntax: "seq|count", where: onOutputs,
		help: "whether Pseq follows SEQ, or counts without gaps",
		read: func(s *settings, v string) error {
			return choose(&s.countsPseq, v, map[string]bool{"seq": false, "count": true})
		},
	},
	{
		name: "maxpaklen", syntax: "BYTES", where: onOutputs, synonyms: []string{"mtu", "pkt_size"},
		help: "the largest PFT fragment",
		read: func(s *settings, v string) error { return readInt(&s.maxpaklen, v, 0, math.MaxInt32) },
	},
}

var (
	signatureUses = map[string]bool{"keep": false, "strip": true}
	booleans      = map[string]bool{"1": true, "t": true, "true": true, "0": false, "f": false, "false": false}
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
		switch r, known := a.ruleFor(name); {
		case a.isSecure() && (!known || !r.where.applies(*a)):
			return a.refuseParameter(name, pair)
		case !known:
			a.warnings = append(a.warnings, fmt.Sprintf("unknown parameter %q%s", name, a.suggestParameter(name)))
		case !r.where.applies(*a):
			a.warnings = append(a.warnings, fmt.Sprintf("the parameter %q does not apply to this kind of address", name))
		case value == "":
			return fmt.Errorf("%s needs a value, as in %[1]s=…", name)
		default:
			if !r.keepsCase {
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
	meant := name
	for _, r := range rules {
		if r.where.applies(a) {
			names = append(names, r.name)
		}
		if slices.Contains(r.synonyms, name) {
			meant = r.name
		}
	}
	slices.Sort(names)
	return spelling.Suggest(meant, names)
}

// store returns a function that keeps the result of a parser in dst.
func store[T comparable](dst *Optional[T]) func(T, error) error {
	return func(value T, err error) error {
		*dst = Some(value)
		return err
	}
}

func readInt[T ~int | ~int64 | ~uint16](dst *Optional[T], value string, low, high int64) error {
	n, err := quantity.Int(value, low, high)
	return store(dst)(T(n), err)
}

func choose[T comparable](dst *Optional[T], value string, choices map[string]T) error {
	choice, known := choices[value]
	if !known {
		return fmt.Errorf("%q is not one of %s", value, strings.Join(slices.Sorted(maps.Keys(choices)), ", "))
	}
	*dst = Some(choice)
	return nil
}

func readFEC(s *settings, value string) error {
	if value == "sp" {
		s.fec = Some(pft.SinglePacketFEC)
	} else if err := readInt(&s.fec, value, 0, int64(pft.MaxFEC)); err != nil {
		return fmt.Errorf("%w, or sp", err)
	}
	return nil
}

// ParseIP reads an IP address, with or without brackets.
func ParseIP(text string) (netip.Addr, error) {
	ip, err := netip.ParseAddr(strings.Trim(text, "[] "))
	if err != nil {
		return ip, fmt.Errorf("%q is not an IP address", text)
	}
	return BareIP(ip), nil
}

// BareIP strips what would keep an address from comparing equal to its plain form.
func BareIP(ip netip.Addr) netip.Addr { return ip.Unmap().WithZone("") }
