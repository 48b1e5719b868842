package address

import (
	"fmt"
	"maps"
	"math"
	"net/netip"
	"slices"
	"strings"

	"github.com/dcp/dcp/internal/text/quantity"
	"github.com/dcp/dcp/internal/text/secret"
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
	behindSecret := false
	seen := map[string]bool{}
	for pair := range strings.SplitSeq(query, "&") {
		name, value := cutPair(pair)
		if name == "" && value == "" {
			continue
		}
		r, known := a.ruleFor(name)
		switch {
		case !known && slices.Contains(otherSRTOptions, name):
			return fmt.Errorf("unknown parameter %q: it is an option of libsrt that dcp does not have, so remove it", name)
		case !known && behindSecret:
			return fmt.Errorf("a parameter behind the passphrase is unknown%s; a passphrase that has an & needs %%26 in its place", a.suggestParameter(name))
		case !known:
			return fmt.Errorf("unknown parameter %s%s", spelling.Quote(name, ParameterNames()), a.suggestParameter(name))
		case seen[name]:
			return fmt.Errorf("the parameter %q is given twice", name)
		}
		seen[name] = true
		if err := a.take(r, value, behindSecret); err != nil {
			return err
		}
		behindSecret = behindSecret || r.secret
	}
	return nil
}

func cutPair(pair string) (name, value string) {
	name, value, _ = strings.Cut(pair, "=")
	return strings.ToLower(trim(name)), trim(value)
}

// take reads one parameter. What stands behind a secret may be the rest of it.
func (a *Address) take(r rule, value string, behindSecret bool) error {
	switch applies := r.where.applies(*a); {
	case !applies && slices.Contains(guards, r.name):
		return fmt.Errorf("%s= would guard nothing here: it is for %s", r.name, r.where.heading)
	case !applies && a.isSecure():
		return fmt.Errorf("%s has no parameter %q%s", a.Name, r.name, a.suggestParameter(r.name))
	case value == "" && applies:
		return fmt.Errorf("%s needs a value, as in %[1]s=…", r.name)
	case !r.secret && checkNoParameterIn(value, swallowable) != nil:
		return fmt.Errorf("%s: %w", r.name, errMisplaced)
	case !applies:
		a.warnings = append(a.warnings, fmt.Sprintf("the parameter %q does not apply to this kind of address", r.name))
		a.query = append(a.query, parameter{r.name, secret.Hidden})
		return nil
	}
	if !r.keepsCase {
		value = strings.ToLower(value)
	}
	err := r.read(&a.settings, value)
	if behindSecret || r.secret {
		err = secret.Unquoted(err)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", r.name, secret.Refusal(value, err))
	}
	a.query = append(a.query, parameter{r.name, value})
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
