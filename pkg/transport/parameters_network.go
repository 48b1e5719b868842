package transport

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/send/spread"
	"github.com/dcp/dcp/internal/text/quantity"
)

// networkSettings are the parameters of UDP and TCP.
type networkSettings struct {
	iface             string
	ttl, dscp         optional[int]
	receiveBuffer     optional[int]
	sources, allow    []netip.Prefix
	server, oneSender optional[bool]
	spread            spread.Setting
	preroll           prerollSetting
	timeout           optional[time.Duration]
}

var networkRules = map[string]rule{
	"interface": {onNetwork, func(s *settings, v string) error { s.iface = v; return nil }},
	"dscp":      {onNetwork, readDSCP},
	"allow":     {onNetwork, func(s *settings, v string) error { return readPrefixes(&s.allow, v) }},
	"end":       {onNetwork, func(s *settings, v string) error { return choose(&s.server, v, ends) }},
	"senders":   {on(UDP, TCP, File), func(s *settings, v string) error { return choose(&s.oneSender, v, senderCounts) }},
	"ttl":       {on(UDP), func(s *settings, v string) error { return readInt(&s.ttl, v, 0, 255) }},
	"rcvbuf":    {on(UDP), func(s *settings, v string) error { return store(&s.receiveBuffer)(quantity.Bytes(v, 1, 1<<29)) }},
	"source":    {on(UDP), readSources},
	"preroll":   {on(TCP), readPreroll},
	"timeout":   {on(TCP), readTimeout},
	"spread":    {on(UDP), func(s *settings, v string) (err error) { s.spread, err = spread.Parse(v); return err }},
}

var (
	ends         = map[string]bool{"server": true, "client": false}
	senderCounts = map[string]bool{"one": true, "all": false}
)

func (a Address) checkNetwork(input bool) error {
	switch ip, _ := netip.ParseAddr(a.target); {
	case a.kind == TCP && ip.IsMulticast():
		return errors.New("multicast needs UDP")
	case a.isNetwork() && !a.listens(input) && (a.target == "" || a.dst.value == 0):
		hint := ""
		if a.kind == TCP {
			hint = "; to listen instead, add end=server"
		}
		return errors.New("this end needs the other's host and port" + hint)
	case input && a.kind == UDP && ip.IsValid() && slices.ContainsFunc(a.sources, func(source netip.Prefix) bool { return source.Addr().Is4() != ip.Is4() }):
		return errors.New("source and group are of different IP versions")
	case !input && a.oneSender.set:
		return errors.New("senders is for inputs")
	case !input && !a.pft && !a.spread.IsZero():
		return errors.New("spread paces PFT fragments: use the scheme dcp.udp.pft")
	default:
		return nil
	}
}

// Spread returns the time over which an output sends the fragments of a packet,
// if packets come once a period. It is zero without the spread parameter.
func (a Address) Spread(period time.Duration) time.Duration { return a.spread.Span(period) }

// listens reports whether that end of a network link waits for the other.
func (a Address) listens(input bool) bool {
	if a.kind == UDP {
		return a.server.or(input)
	}
	return a.server.or(!input)
}

// admits reports whether a peer passes allow=, source= and the source port.
func (a Address) admits(peer netip.AddrPort) bool {
	within := func(list []netip.Prefix) bool {
		return list == nil || slices.ContainsFunc(list, func(p netip.Prefix) bool { return p.Contains(bare(peer.Addr())) })
	}
	return within(a.allow) && within(a.sources) && (a.src.value == 0 || a.src.value == peer.Port())
}

func readTimeout(s *settings, value string) error {
	const shortest = 10 * time.Millisecond
	d, err := quantity.Duration(value)
	if err == nil && d != 0 && (d < shortest || d > maxTimeout) {
		err = fmt.Errorf("%q is not from %v to %gh, or 0 for none", value, shortest, maxTimeout.Hours())
	}
	return store(&s.timeout)(d, err)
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
