package site

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"time"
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

var modulator = netip.MustParseAddrPort("10.9.9.9:9998")

// A path is one link from a multiplexer to the site.
type path struct {
	number        int
	source        *multiplexer
	delay, jitter time.Duration
	tcp, pft      bool
	// hub means that the path begins at a relay, which the multiplexer feeds by a link of
	// its own. toHub marks that link.
	hub, toHub bool

	// For UDP. sharesPort sends to the input of path 0, and fixedPort keeps the
	// source port through a restart.
	fec                           int
	spread                        time.Duration
	resend, sharesPort, fixedPort bool

	// For TCP. A patient input sits out a stall, where another dials again.
	dialsSite, patient bool
	preroll            string

	// The rest follows from the events. In unread, the site does not read the path's socket.
	losses, creeps                      []event
	outages, hubOutages, stalls, unread []span
	rebinds                             []moment
}

// feeder returns the link from the multiplexer to the path's hub.
func (p *path) feeder() *path {
	return &path{number: p.number, source: p.source, toHub: true, delay: 5 * ms, outages: p.hubOutages}
}

// senderHost is the far end of the path, as the site sees it.
func (p *path) senderHost() byte {
	if p.hub {
		return byte(firstHubHost + p.number)
	}
	return p.source.host
}

func (p *path) address(host byte, port uint16) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 0, byte(p.number), host}), port)
}

func (p *path) roundTrip() time.Duration { return 2 * (p.delay + p.jitter) }

func (p *path) port() uint16 {
	switch {
	case p.toHub:
		return hubPort
	case p.sharesPort:
		return firstPort
	default:
		return uint16(firstPort + p.number)
	}
}

// input is the site's address for the path.
func (p *path) input() string {
	switch {
	case p.dialsSite:
		return fmt.Sprintf("tcp://:%d?end=server", p.port())
	case p.patient:
		return fmt.Sprintf("tcp://%s?timeout=60s", p.address(p.senderHost(), p.port()))
	case p.tcp:
		return fmt.Sprintf("tcp://%s", p.address(p.senderHost(), p.port()))
	case p.resend:
		return fmt.Sprintf("udp://:%d?resend=1", p.port())
	default:
		return fmt.Sprintf("udp://:%d", p.port())
	}
}

// output is a sender's address for the path.
func (p *path) output() string {
	scheme, target := "dcp.udp", p.address(siteHost, p.port()).String()
	if p.toHub {
		target = p.address(byte(firstHubHost+p.number), p.port()).String()
	}
	if p.fixedPort {
		target = fmt.Sprintf("%s:%d:%d", p.address(siteHost, 0).Addr(), fixedSourcePort+p.number, p.port())
	}
	if p.tcp {
		scheme = "dcp.tcp"
	}
	if p.tcp && !p.dialsSite {
		target = fmt.Sprintf(":%d", p.port())
	}
	if p.pft {
		scheme += ".pft"
	}
	var parameters []string
	add := func(wanted bool, parameter string) {
		if wanted {
			parameters = append(parameters, parameter)
		}
	}
	add(p.fec > 0, fmt.Sprintf("fec=%d", p.fec))
	add(p.pft && p.fec == 0, fmt.Sprintf("maxpaklen=%d", plainFragment))
	add(p.spread > 0, "spread="+p.spread.String())
	add(p.resend, "resend=1")
	add(p.dialsSite, "end=client")
	add(p.preroll != "", "preroll="+p.preroll)
	return strings.TrimSuffix(scheme+"://"+target+"?"+strings.Join(parameters, "&"), "?")
}

// plainFragment cuts even a small frame into several fragments without FEC.
const plainFragment = 100

func within(spans []span, t moment) bool {
	return slices.ContainsFunc(spans, func(s span) bool { return s.has(t) })
}

// after returns the first moment from t on that is in none of the spans.
func after(spans []span, t moment) moment {
	for _, s := range spans {
		if s.has(t) {
			return after(spans, s.to)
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
func (p *path) arrival(seed uint64, t moment) moment {
	at := t + p.delay + time.Duration(luck(uint64(p.jitter)+1, seed, uint64(p.number), uint64(t)))
	for _, c := range p.creeps {
		if c.span().has(t) {
			at += time.Duration(float64(c.by) * float64(t-c.at) / float64(c.lasts))
		}
	}
	// A few nanoseconds keep it apart from other paths and from timers, since the order of
	// goroutines that wake at one instant is random.
	return after(p.stalls, at) + time.Duration(1+p.number)*7
}

// natShift is what the NAT adds to a source port at t.
func (p *path) natShift(t moment) (shift uint16) {
	for _, at := range p.rebinds {
		if at <= t {
			shift += 300
		}
	}
	return shift
}
