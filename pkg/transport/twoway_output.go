package transport

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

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

// An audience is the receivers of a UDP output that listens to them: its fixed
// destination with resend=1, or its subscribers.
type audience struct {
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
	stats   TwoWayOutputStats // without what the members' responders have counted
}

// A member is one destination of the stream.
type member struct {
	route     // zero for the fixed destination, whose address may change
	responder *resend.Responder
	since     time.Time
	bytes     uint64
}

// newAudience returns nil for an output that only sends.
func newAudience(sink *udpSink) *audience {
	address := sink.address
	if !address.resend.value && !address.BySubscription(false) {
		return nil
	}
	a := &audience{
		sink: sink, joined: make(chan struct{}),
		refusals: fault.NewLasting(sink.log, "refusing requests"), malformed: fault.NewLasting(sink.log, "getting malformed requests"),
	}
	a.hurried, a.hurry = context.WithCancel(context.Background())
	if address.resend.value {
		a.history = resend.NewHistory(rand.Uint32())
	}
	if address.BySubscription(false) {
		a.server = newSubscriptionServer(address)
	} else {
		a.members = []*member{a.newMember(route{})}
	}
	return a
}

func (a *audience) newMember(to route) *member {
	m := &member{route: to, since: time.Now()}
	if a.history != nil {
		ip, _ := netip.ParseAddr(a.sink.address.target)
		m.responder = resend.NewResponder(resend.ResponderConfig{Budget: a.sink.address.budget.value, Multicast: ip.IsMulticast()}, a.history)
	}
	return m
}

// listen serves requests until close, on whichever socket the sink has.
func (a *audience) listen() {
	a.reading.Go(func() {
		for ok := true; ok; ok = sleep(a.hurried, drainPause) {
			if socket := a.sink.socket.Load(); socket != nil {
				readEach(socket.udpConn, func(datagram, received []byte, peer netip.AddrPort) {
					a.serve(socket, routeBack(peer, received), datagram)
				})
			}
		}
	})
}

// record notes units that are about to leave, and returns who is to get them.
func (a *audience) record(units [][]byte) []*member {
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

func (a *audience) serve(socket *udpSocket, from route, datagram []byte) {
	to := from
	if a.server == nil {
		to = route{peer: a.sink.peerOf(socket)}
	}
	units, response, err := a.handle(from, to.peer, datagram)
	// What cannot be sent is asked for again.
	_ = a.writer.write(socket, to, units)
	if response != nil {
		_ = from.send(socket.udpConn, response)
	}
	if err != nil {
		a.count(from.peer, err)
	}
}

func (a *audience) handle(from route, destination netip.AddrPort, datagram []byte) (units [][]byte, response []byte, err error) {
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
func (a *audience) admit(peer, destination netip.AddrPort) error {
	address, host := a.sink.address, bare(peer.Addr())
	switch {
	case address.allow != nil:
		if !slices.ContainsFunc(address.allow, func(p netip.Prefix) bool { return p.Contains(host) }) {
			return errNotAllowed
		}
	case a.server == nil && !destination.Addr().IsMulticast() && host != bare(destination.Addr()) && peer.Port() != destination.Port():
		return errStranger
	}
	if a.server != nil && !address.admits(peer) {
		return errOtherSource
	}
	return nil
}

func (a *audience) count(peer netip.AddrPort, err error) {
	counter, log := &a.stats.Refused, a.refusals
	if errors.Is(err, control.ErrMalformed) {
		counter, log = &a.stats.Malformed, a.malformed
	}
	log.Add(1, func() string { return fmt.Sprintf("from %s: %s", peer, err) })
	a.mu.Lock()
	defer a.mu.Unlock()
	*counter++
}

func (a *audience) currentStats() *TwoWayOutputStats {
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
func (m *member) addTo(stats *TwoWayOutputStats) time.Duration {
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

// close gives the receivers time to fetch the tail, and then closes the socket.
func (a *audience) close() error {
	ended := time.Now()
	for left := a.lingerLeft(ended); left > 0 && sleep(a.hurried, left); {
		left = a.lingerLeft(ended)
	}
	a.hurry()
	err := a.sink.udpEnd.close()
	a.reading.Wait()
	a.refusals.Close()
	a.malformed.Close()
	return err
}

func (a *audience) lingerLeft(ended time.Time) (left time.Duration) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, m := range a.members {
		if m.responder != nil {
			left = max(left, time.Until(m.responder.LingerUntil(ended)))
		}
	}
	return left
}
