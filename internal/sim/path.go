package sim

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/dcp/dcp/test/netem"
)

// On path N, host H has the address 10.0.N.H.
const (
	siteHost        = 1
	firstSenderHost = 10
	firstHubHost    = 50
	strangerHost    = 99
	hubPort         = 8000
	firstPort       = 9000
	fixedSourcePort = 7000
	firstFreePort   = 40000
)

// Modulator is the address whose packets are recorded as departures.
var Modulator = netip.MustParseAddrPort("10.9.9.9:9998")

// A Path is one link from a multiplexer to the site.
type Path struct {
	Number        int
	Source        *Multiplexer
	Delay, Jitter time.Duration
	TCP, PFT      bool
	// Hub means that the path begins at a relay, which the multiplexer feeds by a link of
	// its own. toHub marks that link.
	Hub, toHub bool

	// For UDP. sharesPort sends to the input of path 0, and fixedPort keeps the
	// source port through a restart.
	FEC                           int
	Spread                        time.Duration
	Resend, SharesPort, FixedPort bool

	// For TCP. A patient input sits out a stall, where another dials again.
	DialsSite, Patient bool
	Preroll            string

	// Guarded has the site's input admit only the path's sender. Parameters are further ones of that input.
	Guarded    bool
	Parameters []string
	// There and Back, unless nil, damage what goes to the site and what comes from it.
	There, Back netem.Impairment

	// The rest follows from the events. In unread, the site does not read the path's socket.
	Losses, creeps                      []Event
	outages, hubOutages, stalls, unread []Span
	rebinds                             []Moment
}

// feeder returns the link from the multiplexer to the path's hub.
func (p *Path) feeder() *Path {
	return &Path{Number: p.Number, Source: p.Source, toHub: true, Delay: 5 * ms, outages: p.hubOutages}
}

// senderHost is the far end of the path, as the site sees it.
func (p *Path) senderHost() byte {
	if p.Hub {
		return byte(firstHubHost + p.Number)
	}
	return p.Source.host
}

func (p *Path) address(host byte, port uint16) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, byte(p.Number), host}), port)
}

// RoundTrip is the longest that the path takes there and back.
func (p *Path) RoundTrip() time.Duration { return 2 * (p.Delay + p.Jitter) }

func (p *Path) port() uint16 {
	switch {
	case p.toHub:
		return hubPort
	case p.SharesPort:
		return firstPort
	default:
		return uint16(firstPort + p.Number)
	}
}

// Input is the site's address for the path.
func (p *Path) Input() string {
	place, parameters := fmt.Sprintf("udp://:%d", p.port()), slices.Clone(p.Parameters)
	switch {
	case p.DialsSite:
		place = fmt.Sprintf("tcp://:%d", p.port())
		parameters = append(parameters, "end=server")
	case p.TCP || p.Patient:
		place = fmt.Sprintf("tcp://%s", p.address(p.senderHost(), p.port()))
		if p.Patient {
			parameters = append(parameters, "timeout=60s")
		}
	case p.Resend:
		parameters = append(parameters, "resend=1")
	}
	if p.Guarded {
		parameters = append(parameters, "allow="+p.address(p.senderHost(), 0).Addr().String())
	}
	return strings.TrimSuffix(place+"?"+strings.Join(parameters, "&"), "?")
}

// output is a sender's address for the path.
func (p *Path) output() string {
	scheme, target := "dcp.udp", p.address(siteHost, p.port()).String()
	if p.toHub {
		target = p.address(byte(firstHubHost+p.Number), p.port()).String()
	}
	if p.FixedPort {
		target = fmt.Sprintf("%s:%d:%d", p.address(siteHost, 0).Addr(), fixedSourcePort+p.Number, p.port())
	}
	if p.TCP {
		scheme = "dcp.tcp"
	}
	if p.TCP && !p.DialsSite {
		target = fmt.Sprintf(":%d", p.port())
	}
	if p.PFT {
		scheme += ".pft"
	}
	var parameters []string
	add := func(wanted bool, parameter string) {
		if wanted {
			parameters = append(parameters, parameter)
		}
	}
	add(p.FEC > 0, fmt.Sprintf("fec=%d", p.FEC))
	add(p.PFT && p.FEC == 0, fmt.Sprintf("maxpaklen=%d", plainFragment))
	add(p.Spread > 0, "spread="+p.Spread.String())
	add(p.Resend, "resend=1")
	add(p.DialsSite, "end=client")
	add(p.Preroll != "", "preroll="+p.Preroll)
	return strings.TrimSuffix(scheme+"://"+target+"?"+strings.Join(parameters, "&"), "?")
}

// plainFragment cuts even a small frame into several fragments without FEC.
const plainFragment = 100

func within(spans []Span, t Moment) bool {
	return slices.ContainsFunc(spans, func(s Span) bool { return s.Has(t) })
}

// After returns the first moment from t on that is in none of the spans.
func After(spans []Span, t Moment) Moment {
	for _, s := range spans {
		if s.Has(t) {
			return After(spans, s.To)
		}
	}
	return t
}

// luck is a number below n that depends only on its keys, so that the order in
// which goroutines run changes no datagram's fate.
func luck(n uint64, keys ...uint64) uint64 {
	var mixed uint64
	for _, key := range keys {
		var source rand.PCG
		source.Seed(mixed, key)
		mixed = source.Uint64()
	}
	return mixed % n
}

// arrival returns when that which is sent at t comes out at the other end. What is
// sent together stays together.
func (p *Path) arrival(seed uint64, t Moment) Moment {
	at := t + p.Delay + time.Duration(luck(uint64(p.Jitter)+1, seed, uint64(p.Number), uint64(t)))
	for _, c := range p.creeps {
		if c.Span().Has(t) {
			at += time.Duration(float64(c.By) * float64(t-c.At) / float64(c.Lasts))
		}
	}
	// A few nanoseconds keep it apart from other paths and from timers, since the order of
	// goroutines that wake at one instant is random.
	return After(p.stalls, at) + time.Duration(1+p.Number)*7
}

// natShift is what the NAT adds to a source port at t.
func (p *Path) natShift(t Moment) (shift uint16) {
	for _, at := range p.rebinds {
		if at <= t {
			shift += 300
		}
	}
	return shift
}
