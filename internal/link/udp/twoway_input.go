package udp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/link/sock"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/twoway/control"
	"github.com/dcp/dcp/internal/twoway/resend"
)

const (
	// maxAskedSenders is how many sources one input asks for resends. A further one
	// takes the place of one that has been quiet for senderQuiet.
	maxAskedSenders = 8
	senderQuiet     = 2 * time.Second
)

// A twoWaySource is a UDP input that talks back: to ask for resends, to
// subscribe, or both.
type twoWaySource struct {
	*udpSource
	opened time.Time
	// asker is the socket for a group's requests. On the group's own port, which
	// is shared, the answers could reach another receiver on this host.
	asker                 udpConn
	malformed, unanswered *fault.Lasting

	// yielding makes the reader, the timer and the asker take turns. It is taken
	// before mu, which is never held during a yield.
	yielding sync.Mutex
	yield    func([]endpoint.Unit) bool // nil when no more is wanted
	units    []endpoint.Unit
	stop     context.CancelFunc

	mu           sync.Mutex
	config       resend.RequesterConfig
	senders      []*sender
	lastNumbers  []uint16      // of the senders that were forgotten last, which may come back
	subscription *subscription // nil without end=client
	timer        *time.Timer
	armed        time.Time
	passed       [][]byte
	stats        endpoint.TwoWayInputStats // without what the senders' requesters have counted
}

type sender struct {
	*resend.Requester
	route
	heard time.Time
}

// OpenInput opens a UDP input, which may ask for resends or subscribe.
func OpenInput(in *endpoint.InputEnv) (endpoint.Source, error) {
	udp, a := newUDPSource(in), in.Address
	if !a.Resend.Value && !a.BySubscription(address.AsInput) {
		return udp, udp.open(listening)
	}
	s := &twoWaySource{
		udpSource: udp, opened: time.Now(),
		malformed:  fault.NewLasting(in.Log, "getting malformed control messages"),
		unanswered: fault.NewLasting(in.Log, "unable to get resends"),
		config:     resend.RequesterConfig{Wait: in.Wait, NoRepair: in.NoRepair, Filter: a.Filter()},
	}
	if a.BySubscription(address.AsInput) {
		return s, s.openClient()
	}
	if err := s.open(listening); err != nil {
		return nil, err
	}
	if s.firstHost.IsMulticast() {
		asker, err := bindUDP(sock.UnspecifiedLike(s.firstHost), 0, sock.SocketOptions{}, func(*net.UDPConn) error { return nil })
		if err != nil {
			return nil, errors.Join(err, s.Close())
		}
		s.asker = asker
	}
	return s, nil
}

func (s *twoWaySource) Run(ctx context.Context, yield func([]endpoint.Unit) bool) error {
	ctx, s.stop = context.WithCancel(ctx)
	defer s.stop()
	s.yield, s.timer = s.counting(yield), time.AfterFunc(math.MaxInt64, s.tick)
	var asking sync.WaitGroup
	if s.asker != nil {
		asking.Go(func() {
			readEach(s.asker, func(datagram, _ []byte, peer netip.AddrPort) {
				if control.Is(datagram) {
					s.step(func(now time.Time) { s.take(now, endpoint.Unit{Bytes: datagram, Peer: peer}) })
				}
			})
		})
	}
	s.tick()
	err := s.receive(ctx, func(units []endpoint.Unit) bool {
		return s.step(func(now time.Time) {
			for _, unit := range units {
				s.take(now, unit)
			}
		})
	})
	s.step(func(now time.Time) { s.forget(now, func(*sender) bool { return true }) })
	s.yielding.Lock()
	s.yield = nil
	s.leave(time.Now())
	s.timer.Stop()
	s.yielding.Unlock()
	if s.asker != nil {
		_ = s.asker.Close() // to end its reader
		asking.Wait()
	}
	return err
}

// step does work on the state, yields the units that came of it, and reports
// whether more are wanted.
func (s *twoWaySource) step(work func(now time.Time)) bool {
	s.yielding.Lock()
	defer s.yielding.Unlock()
	if s.yield == nil {
		return false
	}
	s.mu.Lock()
	work(time.Now())
	s.arm()
	s.mu.Unlock()
	if !s.yield(s.units) {
		s.yield = nil
		s.stop()
	}
	clear(s.units)
	s.units = s.units[:0]
	return s.yield != nil
}

func (s *twoWaySource) arm() {
	consider := func(deadline time.Time, ok bool) {
		if ok && (s.armed.IsZero() || deadline.Before(s.armed)) {
			s.armed = deadline
			s.timer.Reset(time.Until(deadline))
		}
	}
	if s.subscription != nil {
		consider(s.subscription.Deadline(), true)
	}
	for _, from := range s.senders {
		consider(from.Deadline())
	}
}

func (s *twoWaySource) take(now time.Time, unit endpoint.Unit) {
	isControl := control.Is(unit.Bytes)
	var err error
	if isControl {
		var handled bool
		handled, err = s.takeAnswer(now, unit.Bytes)
		if handled {
			s.countMalformed(unit.Peer, err)
			return
		}
	}
	from := s.senderOf(now, unit, !isControl)
	switch {
	case from != nil:
		s.passed, err = from.Push(s.passed, now, unit.Bytes)
		s.countMalformed(unit.Peer, err)
		s.pass(cmp.Or(unit.Time, now), from)
	case !isControl:
		s.units = append(s.units, unit)
	}
}

// senderOf returns nil for a peer that is not asked for resends.
func (s *twoWaySource) senderOf(now time.Time, unit endpoint.Unit, isContent bool) *sender {
	for _, from := range s.senders {
		if from.peer == unit.Peer {
			if isContent {
				from.heard = now
			}
			return from
		}
	}
	if !isContent || !s.address.Resend.Value {
		return nil
	}
	if len(s.senders) == maxAskedSenders {
		s.forget(now, func(from *sender) bool { return now.Sub(from.heard) > senderQuiet })
	}
	if len(s.senders) == maxAskedSenders {
		return nil
	}
	s.config.Seed = rand.Uint32()
	from := &sender{resend.NewRequester(s.config, s.opened), routeBack(unit.Peer, endpoint.ControlOf(unit)), now}
	from.MayContinue(s.lastNumbers...)
	for _, other := range s.senders {
		if number, ok := other.Latest(); ok {
			from.MayContinue(number)
		}
	}
	s.senders, s.config.Restarted = append(s.senders, from), true
	return from
}

// pass queues what a sender's requester has let through.
func (s *twoWaySource) pass(now time.Time, from *sender) {
	for _, datagram := range s.passed {
		s.units = append(s.units, endpoint.Unit{Bytes: datagram, Time: now, Peer: from.peer})
	}
	clear(s.passed)
	s.passed = s.passed[:0]
}

func (s *twoWaySource) forget(now time.Time, which func(*sender) bool) {
	s.senders = slices.DeleteFunc(s.senders, func(from *sender) bool {
		if !which(from) {
			return false
		}
		s.passed = from.Flush(s.passed)
		s.pass(now, from)
		from.addTo(&s.stats)
		if number, ok := from.Latest(); ok {
			s.lastNumbers = append(s.lastNumbers[max(len(s.lastNumbers)+1-maxAskedSenders, 0):], number)
		}
		return true
	})
}

func (s *twoWaySource) tick() {
	s.step(func(now time.Time) {
		s.armed = time.Time{}
		s.renew(now)
		for _, from := range s.senders {
			var requests [][]byte
			s.passed, requests = from.Poll(s.passed, now)
			s.pass(now, from)
			s.ask(from.route, requests...)
			if requests != nil && from.Unanswered(now) && now.Sub(from.heard) < senderQuiet {
				s.unanswered.Add(1, func() string {
					return fmt.Sprintf("%s does not answer; it needs resend=1 too, and a way back to it", from.peer)
				})
			}
		}
		s.forget(now, func(from *sender) bool {
			_, busy := from.Deadline()
			return !busy && now.Sub(from.heard) > senderQuiet
		})
	})
}

// ask sends requests. One that cannot be sent is as good as lost, and is repeated.
func (s *twoWaySource) ask(to route, requests ...[]byte) {
	conn := s.asker
	if socket := s.socket.Load(); conn == nil && socket != nil {
		conn = socket.udpConn
	}
	for _, request := range requests {
		if conn == nil || request == nil {
			continue
		}
		if err := to.send(conn, request); err != nil {
			s.health.Note(err.Error())
		}
	}
}

func (s *twoWaySource) countMalformed(peer netip.AddrPort, err error) {
	if err != nil {
		s.stats.Malformed++
		s.malformed.Add(1, func() string { return fmt.Sprintf("from %s: %s", peer, err) })
	}
}

func (s *twoWaySource) completed(seq uint16, wait time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	// With several senders, nothing tells whose SEQ it is.
	if len(s.senders) == 1 {
		s.senders[0].Completed(time.Now(), seq, wait)
		s.armForJoining()
	}
	s.config.Wait, s.config.Joining = wait, true
	for _, from := range s.senders {
		from.SetWait(wait)
	}
}

// armForJoining has the start that is held back passed on, when the first packet of
// the stream has come by another input.
func (s *twoWaySource) armForJoining() {
	if !s.config.Joining {
		s.arm()
	}
}

func (s *twoWaySource) currentStats() *endpoint.TwoWayInputStats {
	s.mu.Lock()
	defer s.mu.Unlock()
	stats := s.stats
	for _, from := range s.senders {
		from.addTo(&stats)
	}
	return &stats
}

func (from *sender) addTo(stats *endpoint.TwoWayInputStats) {
	own := from.Stats()
	stats.Requests += own.Requests
	stats.Saved += own.Saved
	if own.RoundTrip != 0 {
		stats.RoundTrip = own.RoundTrip
	}
}

func (s *twoWaySource) Close() error {
	if s.asker != nil {
		_ = s.asker.Close() // run may have closed it
	}
	if s.subscription != nil {
		s.subscription.missing.Close()
	}
	s.malformed.Close()
	s.unanswered.Close()
	return s.udpSource.Close()
}

func (s *twoWaySource) Abilities() endpoint.InputAbilities {
	abilities := s.udpSource.Abilities()
	abilities.Completed, abilities.TwoWay = s.completed, s.currentStats
	return abilities
}
