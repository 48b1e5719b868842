package address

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
	Interface         string
	TTL, DSCP         Optional[int]
	ReceiveBuffer     Optional[int]
	Sources, Allow    []netip.Prefix
	server, oneSender Optional[bool]
	Spreading         spread.Setting
	Preroll           PrerollSetting
	Timeout           Optional[time.Duration]
}

var networkRules = []rule{
	{
		name: "interface", syntax: "NAME", where: onNetwork, synonyms: []string{"iface", "dev", "localaddr"}, keepsCase: true,
		help: "the network interface, by name or address",
		read: func(s *settings, v string) error { s.Interface = v; return nil },
	},
	{
		name: "dscp", syntax: "N", where: onNetwork, synonyms: []string{"tos"},
		help: "the traffic class, also by name such as EF",
		read: readDSCP,
	},
	{
		name: "allow", syntax: "CIDR|any", where: onNetwork,
		help: "the peers to accept",
		read: readAllow,
	},
	{
		name: "end", syntax: "server|client", where: onNetwork,
		help: "whether this end listens or calls",
		read: func(s *settings, v string) error { return choose(&s.server, v, ends) },
	},
	{
		name: "senders", syntax: "one|all", where: onNetworkAndFiles,
		help: "take one sender at a time, or all",
		read: func(s *settings, v string) error { return choose(&s.oneSender, v, senderCounts) },
	},
	{
		name: "ttl", syntax: "N", where: onUDP,
		help: "the hop limit",
		read: func(s *settings, v string) error { return readInt(&s.TTL, v, 0, 255) },
	},
	{
		name: "rcvbuf", syntax: "BYTES", where: onUDP, synonyms: []string{"buffer", "buffer_size"},
		help: "the receive buffer",
		read: func(s *settings, v string) error { return store(&s.ReceiveBuffer)(quantity.Bytes(v, 1, 1<<29)) },
	},
	{
		name: "source", syntax: "IP", where: onUDP,
		help: "the only senders to receive from",
		read: readSources,
	},
	{
		name: "preroll", syntax: "DURATION|PACKETS", where: onConnections,
		help: "what a new client gets first",
		read: readPreroll,
	},
	{
		name: "timeout", syntax: "DURATION", where: onConnections,
		help: "give up on a silent peer",
		read: readTimeout,
	},
	{
		name: "spread", syntax: "DURATION|PERIODS|P%", where: onUDP,
		help: "send a packet's fragments over that time",
		read: func(s *settings, v string) (err error) { s.Spreading, err = spread.Parse(v); return err },
	},
}

var (
	ends         = map[string]bool{"server": true, "client": false}
	senderCounts = map[string]bool{"one": true, "all": false}
)

func (a Address) checkNetwork(input bool) error {
	switch ip, _ := netip.ParseAddr(a.Target); {
	case a.isConnection() && ip.IsMulticast():
		return errors.New("multicast needs UDP")
	case a.isNetwork() && !a.Listens(input) && (a.Target == "" || a.Dst.Value == 0):
		hint := ""
		if a.isConnection() {
			hint = "; to listen instead, add end=server"
		}
		return errors.New("this end needs the other's host and port" + hint)
	case input && a.Datagrams && ip.IsValid() && slices.ContainsFunc(a.Sources, func(source netip.Prefix) bool { return source.Addr().Is4() != ip.Is4() }):
		return errors.New("source and group are of different IP versions")
	case !input && a.oneSender.Set:
		return errors.New("senders is for inputs")
	case !input && !a.PFT && !a.Spreading.IsZero():
		return errors.New("spread paces PFT fragments: use the scheme dcp.udp.pft")
	default:
		return nil
	}
}

// Spread returns the time over which an output sends the fragments of a packet,
// if packets come once a period. It is zero without the spread parameter.
func (a Address) Spread(period time.Duration) time.Duration { return a.Spreading.Span(period) }

// Listens reports whether that end of a network link waits for the other.
func (a Address) Listens(input bool) bool {
	if a.Datagrams {
		return a.server.Or(input)
	}
	if a.Name == SRT {
		return a.server.Or(a.srtListens())
	}
	return a.server.Or(!input)
}

// Admits reports whether a peer passes allow=, source= and the source port.
func (a Address) Admits(peer netip.AddrPort) bool {
	within := func(list []netip.Prefix) bool {
		return list == nil || slices.ContainsFunc(list, func(p netip.Prefix) bool { return p.Contains(BareIP(peer.Addr())) })
	}
	return within(a.Allow) && within(a.Sources) && (a.Src.Value == 0 || a.Src.Value == peer.Port())
}

func readTimeout(s *settings, value string) error {
	const shortest = 10 * time.Millisecond
	d, err := quantity.Duration(value)
	if err == nil && d != 0 && (d < shortest || d > maxTimeout) {
		err = fmt.Errorf("%q is not from %v to %gh, or 0 for none", value, shortest, maxTimeout.Hours())
	}
	return store(&s.Timeout)(d, err)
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
		s.DSCP = Some(code)
	} else if err := readInt(&s.DSCP, value, 0, 63); err != nil {
		return fmt.Errorf("%w, or a name such as EF, AF41 or CS5", err)
	}
	return nil
}

func readPrefixes(dst *[]netip.Prefix, value string) error {
	for item := range strings.SplitSeq(value, ",") {
		prefix, err := netip.ParsePrefix(strings.TrimSpace(item))
		if ip, ipErr := ParseIP(item); ipErr == nil {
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

func readAllow(s *settings, value string) error {
	if value == "any" {
		value = "0.0.0.0/0,::/0"
	}
	return readPrefixes(&s.Allow, value)
}

func readSources(s *settings, value string) error {
	if strings.Contains(value, "/") {
		return errors.New("a source is one IP address; allow= takes networks")
	}
	return readPrefixes(&s.Sources, value)
}

// A PrerollSetting is the value of preroll=. At most one field is set.
type PrerollSetting struct {
	Time    time.Duration
	Packets int
}

func readPreroll(s *settings, value string) error {
	if n, err := quantity.Int(value, 0, maxPrerollPackets); err == nil {
		s.Preroll.Packets = int(n)
	} else if d, err := quantity.Duration(value); err == nil && d >= 0 && d <= maxPrerollTime {
		s.Preroll.Time = d
	} else {
		return fmt.Errorf("%q is neither a duration of up to %gs, such as 2s, nor a number of up to %d packets", value, maxPrerollTime.Seconds(), maxPrerollPackets)
	}
	return nil
}

const (
	maxPrerollTime    = time.Minute
	maxPrerollPackets = 10_000
	maxTimeout        = 24 * time.Hour
)
