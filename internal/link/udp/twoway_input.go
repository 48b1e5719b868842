package udp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/link/sock"
	"github.com/dcp/dcp/internal/link/timer"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/twoway/control"
	"github.com/dcp/dcp/internal/twoway/resend"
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
	sources      *resend.Sources // stays empty without resend=1
	subscription *subscription   // nil without end=client
	timer        *timer.Timer
	armed        time.Time
	passed       []resend.Datagram
	stats        endpoint.TwoWayInputStats // without what sources has counted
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
		sources:    resend.NewSources(resend.RequesterConfig{Wait: in.Wait, NoRepair: in.NoRepair, Filter: a.Filter()}, time.Now()),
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
	s.yield = s.counting(yield)
	s.mu.Lock()
	s.timer = timer.New(s.network != nil, s.tick)
	s.mu.Unlock()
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
	s.step(s.forgetSources)
	s.yielding.Lock()
	s.yield = nil
	s.leave(time.Now())
	s.timer.Close()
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
	now := time.Now()
	work(now)
	if due, ok := s.sources.Deadline(); ok && !due.After(now) {
		s.poll(now)
	}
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
	consider(s.sources.Deadline())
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
	if !s.address.Resend.Value {
		if !isControl {
			s.units = append(s.units, unit)
		}
		return
	}
	s.passed, err = s.sources.Push(s.passed, now, resend.Datagram{Bytes: unit.Bytes, Peer: unit.Peer, Via: endpoint.ControlOf(unit), Came: unit.Time})
	s.countMalformed(unit.Peer, err)
	s.pass(now)
}

// pass queues what the sources have let through. A datagram keeps its time of arrival, even if it was held back.
func (s *twoWaySource) pass(now time.Time) {
	for _, d := range s.passed {
		s.units = append(s.units, endpoint.Unit{Bytes: d.Bytes, Time: cmp.Or(d.Came, now), Peer: d.Peer, Held: now.Sub(cmp.Or(d.Kept, now))})
	}
	clear(s.passed)
	s.passed = s.passed[:0]
}

func (s *twoWaySource) forgetSources(now time.Time) {
	s.passed = s.sources.Flush(s.passed)
	s.pass(now)
}

func (s *twoWaySource) tick() {
	s.step(func(now time.Time) {
		s.armed = time.Time{}
		s.renew(now)
		s.poll(now)
	})
}

func (s *twoWaySource) poll(now time.Time) {
	var requests []resend.Datagram
	s.passed, requests = s.sources.Poll(s.passed, now)
	s.pass(now)
	if len(requests) == 0 {
		return
	}
	deaf, unanswered := s.sources.Unanswered(now)
	for _, request := range requests {
		s.ask(routeBack(request.Peer, request.Via), request.Bytes)
		if unanswered && request.Peer == deaf {
			s.unanswered.Add(1, func() string {
				return fmt.Sprintf("%s does not answer; it needs resend=1 too, and a way back to it", deaf)
			})
		}
	}
}

// ask sends a request. One that cannot be sent is as good as lost, and is repeated.
func (s *twoWaySource) ask(to route, request []byte) {
	conn := s.asker
	if socket := s.socket.Load(); conn == nil && socket != nil {
		conn = socket.udpConn
	}
	if conn == nil || request == nil {
		return
	}
	if err := to.send(conn, request); err != nil {
		s.health.Note(err.Error())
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
	// The start that is held back is passed on when the stream has begun by another input.
	if s.sources.Completed(time.Now(), seq, wait) && s.timer != nil {
		s.arm()
	}
}

func (s *twoWaySource) currentStats() *endpoint.TwoWayInputStats {
	s.mu.Lock()
	defer s.mu.Unlock()
	stats, asked := s.stats, s.sources.Stats()
	stats.Requests, stats.Saved = asked.Requests, asked.Saved
	stats.RoundTrip = cmp.Or(asked.RoundTrip, stats.RoundTrip)
	return &stats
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
