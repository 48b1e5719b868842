package udp

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/endpoint"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/twoway/control"
	"github.com/dcp/dcp/internal/twoway/resend"
	"github.com/dcp/dcp/internal/twoway/subscribe"
)

var (
	errNotAllowed  = errors.New("it is not in allow=")
	errOtherSource = errors.New("it is not the source that the address names")
	errStranger    = errors.New("it is not the output's destination; to heed it, name it in allow=")
)

// An receivers is the receivers of a UDP output that listens to them: its fixed
// destination with resend=1, or its subscribers.
type receivers struct {
	sink                *udpSink
	refusals, malformed *fault.Lasting
	joined              chan struct{} // closed at the first subscription
	hurried             context.Context
	hurry               context.CancelFunc // cuts the linger short
	reading             sync.WaitGroup
	writer              datagramWriter // the reader's

	mu      sync.Mutex
	history *resend.History   // nil without resend=1
	server  *subscribe.Server // nil without end=server
	// members is replaced rather than changed, so it can be used without the lock.
	members []*member
	stats   endpoint.TwoWayOutputStats // without what the members' responders have counted
}

// A member is one destination of the stream.
type member struct {
	route     // zero for the fixed destination, whose address may change
	responder *resend.Responder
	since     time.Time
	bytes     uint64
}

// newReceivers returns nil for an output that only sends.
func newReceivers(sink *udpSink) *receivers {
	own := sink.address
	if !own.Resend.Value && !own.BySubscription(address.AsOutput) {
		return nil
	}
	a := &receivers{
		sink: sink, joined: make(chan struct{}),
		refusals: fault.NewLasting(sink.log, "refusing requests"), malformed: fault.NewLasting(sink.log, "getting malformed requests"),
	}
	a.hurried, a.hurry = context.WithCancel(context.Background())
	if own.Resend.Value {
		a.history = resend.NewHistory(rand.Uint32())
	}
	if own.BySubscription(address.AsOutput) {
		a.server = newSubscriptionServer(own)
	} else {
		a.members = []*member{a.newMember(route{})}
	}
	return a
}

func (a *receivers) newMember(to route) *member {
	m := &member{route: to, since: time.Now()}
	if a.history != nil {
		ip, _ := netip.ParseAddr(a.sink.address.Target)
		m.responder = resend.NewResponder(resend.ResponderConfig{Budget: a.sink.address.Budget.Value, Multicast: ip.IsMulticast()}, a.history)
	}
	return m
}

// listen serves requests until close, on whichever socket the sink has.
func (a *receivers) listen() {
	a.reading.Go(func() {
		for ok := true; ok; ok = endpoint.Sleep(a.hurried, drainPause) {
			if socket := a.sink.socket.Load(); socket != nil {
				readEach(socket.udpConn, func(datagram, received []byte, peer netip.AddrPort) {
					a.serve(socket, routeBack(peer, received), datagram)
				})
			}
		}
	})
}

// record notes units that are about to leave, and returns who is to get them.
func (a *receivers) record(units [][]byte) []*member {
	a.mu.Lock()
	defer a.mu.Unlock()
	now := time.Now()
	a.expire(now)
	for _, unit := range units {
		if a.history != nil {
			a.history.Add(now, unit)
		}
		for _, m := range a.members {
			m.bytes += uint64(len(unit))
			if m.responder != nil {
				m.responder.Sent(now, len(unit))
			}
		}
	}
	return a.members
}

func (a *receivers) serve(socket *udpSocket, from route, datagram []byte) {
	to := from
	if a.server == nil {
		to = route{peer: a.sink.peerOf(socket)}
	}
	units, response, err := a.handle(from, to.peer, datagram)
	// What cannot be sent is asked for again.
	_ = a.writer.Write(socket, to, units)
	if response != nil {
		_ = from.send(socket.udpConn, response)
	}
	if err != nil {
		a.count(from.peer, err)
	}
}

func (a *receivers) handle(from route, destination netip.AddrPort, datagram []byte) (units [][]byte, response []byte, err error) {
	if err := a.admit(from.peer, destination); err != nil {
		return nil, nil, err
	}
	message, err := control.Parse(datagram)
	if err != nil {
		return nil, nil, err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	now := time.Now()
	a.expire(now)
	place := 0
	if a.server != nil {
		if message.Command != control.Resend {
			response, err = a.handleSubscription(now, from, datagram)
			return nil, response, err
		}
		place = a.find(from.peer)
	}
	// A subscriber may have resend=1 on its own, or not know yet of a restart.
	if place < 0 || a.history == nil {
		return nil, nil, nil
	}
	return a.members[place].responder.Handle(now, from.peer, datagram)
}

// admit lets a unicast destination ask from another port of its host, or, if it
// has several addresses, from its port on another.
func (a *receivers) admit(peer, destination netip.AddrPort) error {
	own, host := a.sink.address, address.BareIP(peer.Addr())
	switch {
	case own.Allow != nil:
		if !slices.ContainsFunc(own.Allow, func(p netip.Prefix) bool { return p.Contains(host) }) {
			return errNotAllowed
		}
	case a.server == nil && !destination.Addr().IsMulticast() && host != address.BareIP(destination.Addr()) && peer.Port() != destination.Port():
		return errStranger
	}
	if a.server != nil && !own.Admits(peer) {
		return errOtherSource
	}
	return nil
}

func (a *receivers) count(peer netip.AddrPort, err error) {
	counter, log := &a.stats.Refused, a.refusals
	if errors.Is(err, control.ErrMalformed) {
		counter, log = &a.stats.Malformed, a.malformed
	}
	log.Add(1, func() string { return fmt.Sprintf("from %s: %s", peer, err) })
	a.mu.Lock()
	defer a.mu.Unlock()
	*counter++
}

func (a *receivers) currentStats() *endpoint.TwoWayOutputStats {
	a.mu.Lock()
	defer a.mu.Unlock()
	stats := a.stats
	for _, m := range a.members {
		stats.RoundTrip = max(stats.RoundTrip, m.addTo(&stats))
	}
	if a.server != nil {
		stats.Subscribers = uint64(len(a.members))
	}
	return &stats
}

// addTo adds the member's counts to stats, and returns its round trip.
func (m *member) addTo(stats *endpoint.TwoWayOutputStats) time.Duration {
	if m.responder == nil {
		return 0
	}
	own := m.responder.Stats()
	stats.Requests += own.Requests
	stats.ResentUnits += own.Units
	stats.ResentBytes += own.Bytes
	stats.OverBudget += own.OverBudget
	return own.RoundTrip
}

// Close gives the receivers time to fetch the tail, and then closes the socket.
func (a *receivers) Close() error {
	ended := time.Now()
	for left := a.lingerLeft(ended); left > 0 && endpoint.Sleep(a.hurried, left); {
		left = a.lingerLeft(ended)
	}
	a.hurry()
	err := a.sink.udpEnd.Close()
	a.reading.Wait()
	a.bequeath()
	a.refusals.Close()
	a.malformed.Close()
	return err
}

func (a *receivers) lingerLeft(ended time.Time) (left time.Duration) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, m := range a.members {
		if m.responder != nil {
			left = max(left, time.Until(m.responder.LingerUntil(ended)))
		}
	}
	return left
}
