package resend

import (
	"bytes"
	"cmp"
	"math/rand/v2"
	"net/netip"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/internal/receive/engine"
	"github.com/dcp/dcp/internal/send/pseq"
	"github.com/dcp/dcp/internal/send/spread"
	"github.com/dcp/dcp/internal/twoway/control"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/test/netem"
)

var (
	epoch         = time.Unix(1e9, 0)
	senderAddress = netip.MustParseAddrPort("192.0.2.1:9000")
)

// A scenario is a stream from one sender to its receivers, in virtual time.
type scenario struct {
	packets, size int
	period, wait  time.Duration
	bare          bool
	fec           pft.FEC
	spread        time.Duration
	// down and up are in the words of netem.Parse. shared strikes the stream
	// before the paths to the receivers part.
	down, up, shared string
	receivers        int
	noRepair         bool
	plainSender      bool
	// slowSender holds what it has resent for a round trip and more, as on multicast.
	slowSender bool
	// lateBy is how late the source may hand over a packet, at random.
	lateBy time.Duration
	seed   uint64
	// seq numbers the packets, by default from just before the wrap.
	seq func(n int) uint16
	// restartAt is a packet before which the sender starts anew on the same port,
	// after a pause.
	restartAt int
	pause     time.Duration
	// An end that is frozen does nothing, and then finds all that has come for it.
	senderFrozen, receiverFrozen interval
	// strayAhead, unless 0, is how far ahead a fragment lies that comes after packet 100.
	strayAhead uint16
	// In an interval of silence the sender is awake, but gets no packets to send.
	silence   interval
	strangers strangers
}

type interval struct{ from, length time.Duration }

func (i interval) has(t time.Duration) bool { return t >= i.from && t < i.from+i.length }

type outcome struct {
	sites                           []*site
	streamBytes, extraBytes         int
	requestBytes                    int
	streamDatagrams, extraDatagrams int
	sender                          ResponderStats
	toStrangers                     int // requests
}

func (o outcome) extra() float64 { return float64(o.extraBytes) / float64(o.streamBytes) }

type site struct {
	requester *Sources
	engine    *engine.Engine
	down, up  *netem.Link[struct{}]
	delivered int
	next      int // the lowest packet that may still come
	lastLost  int // the highest packet that was passed over, or 0
	firstAt   time.Duration
	delays    []time.Duration // of each packet that was delivered
}

type simulation struct {
	scenario
	outcome
	t         *testing.T
	now       time.Duration
	history   *History
	responder *Responder
	common    netem.Impairment
	strayed   int
	answers   []Datagram // of strangers
}

func impairment(t *testing.T, text string, seed uint64) netem.Impairment {
	config, err := netem.Parse(cmp.Or(text, "loss 0%"))
	if err != nil {
		t.Fatal(err)
	}
	return config.New(seed)
}

func (c scenario) packet(n int) []byte {
	seq := uint16(65530 + n)
	if c.seq != nil {
		seq = c.seq(n)
	}
	return control.Must(gen.Wrap(seq, gen.TestPacket(c.seed, uint64(n), c.size)))
}

func (c scenario) sentAt(n int) time.Duration {
	at := time.Duration(n) * c.period
	if c.lateBy > 0 {
		at += time.Duration(rand.NewPCG(c.seed, uint64(n)).Uint64() % uint64(c.lateBy))
	}
	if c.restartAt > 0 && n >= c.restartAt {
		at += c.pause
	}
	return at
}

func (c scenario) run(t *testing.T) outcome {
	t.Helper()
	c.size, c.period, c.wait = cmp.Or(c.size, 1000), cmp.Or(c.period, 24*time.Millisecond), cmp.Or(c.wait, time.Second)
	s := &simulation{scenario: c, t: t, history: NewHistory(7), common: impairment(t, c.shared, c.seed)}
	s.responder = NewResponder(ResponderConfig{Multicast: c.receivers > 1 || c.slowSender}, s.history)
	for i := range uint64(max(c.receivers, 1)) {
		requester := NewSources(RequesterConfig{Wait: c.wait, NoRepair: c.noRepair}, epoch)
		config := engine.Config{ReassemblerConfig: pft.ReassemblerConfig{Wait: c.wait, NoRepair: c.noRepair}, Filters: []pft.Filter{{}}}
		config.OnWhole = func(p pft.Packet) { requester.Completed(epoch.Add(s.now), p.Header.Seq, c.wait) }
		s.sites = append(s.sites, &site{
			requester: requester,
			engine:    engine.New(config, epoch),
			down:      netem.NewLink[struct{}](impairment(t, c.down, 1000*c.seed+2*i+1)),
			up:        netem.NewLink[struct{}](impairment(t, c.up, 1000*c.seed+2*i+2)),
		})
		s.sites[i].engine.SetRules(0, engine.InputRules{Checksums: true})
	}
	encoder, spreader := pft.Encoder{Config: pft.Config{FEC: c.fec, MTU: 1400}}, spread.New(spread.Setting{Time: c.spread})
	var pseqs pseq.Counter
	ended := c.sentAt(c.packets-1) + c.spread
	for n := 0; s.now < ended+maxLinger+time.Second; s.now = s.nextEvent(n, spreader) {
		now := epoch.Add(s.now)
		awake := !c.senderFrozen.has(s.now)
		for ; awake && n < c.packets && c.sentAt(n) <= s.now; n++ {
			if n == 100 && c.strayAhead != 0 {
				stray, layout, _ := encoder.Append(nil, uint16(65530+n)+c.strayAhead, c.packet(-1))
				s.broadcast(stray[:layout.FragmentSize])
			}
			if n > 0 && n == c.restartAt {
				s.history, pseqs = NewHistory(1000), pseq.Counter{}
				s.responder = NewResponder(ResponderConfig{}, s.history)
			}
			if c.silence.has(s.now) {
				continue
			}
			packet := c.packet(n)
			if c.bare {
				s.send(packet)
				continue
			}
			fragments, layout, _ := encoder.Append(nil, pseqs.Next(uint16(packet[6])<<8|uint16(packet[7])), packet)
			spreader.Add(now, fragments, layout.FragmentSize, c.period)
		}
		if awake {
			for _, fragment := range spreader.Due(nil, now) {
				s.send(fragment.Bytes)
			}
		}
		for i, site := range s.sites {
			if awake {
				s.serve(i, site, !c.plainSender && now.Before(s.responder.LingerUntil(epoch.Add(ended))))
			}
			if !c.receiverFrozen.has(s.now) {
				s.receive(site)
			}
		}
	}
	s.sender = s.responder.Stats()
	return s.outcome
}

// nextEvent returns the next whole millisecond in which anything can happen.
func (s *simulation) nextEvent(packet int, spreader *spread.Spreader) time.Duration {
	next := s.now + time.Second
	consider := func(at time.Duration, ok bool) {
		if ok {
			next = min(next, at)
		}
	}
	considerTime := func(at time.Time, ok bool) { consider(at.Sub(epoch), ok) }
	consider(s.now, s.strangers.sockets > 0)
	consider(s.sentAt(packet), packet < s.packets)
	considerTime(spreader.Deadline())
	for _, site := range s.sites {
		consider(site.down.Deadline())
		consider(site.up.Deadline())
		considerTime(site.requester.Deadline())
		considerTime(site.engine.Deadline())
	}
	return max(next+time.Millisecond-1, s.now+time.Millisecond).Truncate(time.Millisecond)
}

func (s *simulation) send(unit []byte) {
	s.history.Add(epoch.Add(s.now), unit)
	s.responder.Sent(epoch.Add(s.now), len(unit))
	s.streamBytes, s.streamDatagrams = s.streamBytes+len(unit), s.streamDatagrams+1
	s.broadcast(unit)
}

func (s *simulation) broadcast(unit []byte) {
	for range s.common.Apply(nil, netem.Datagram{Bytes: unit, Time: s.now}) {
		for _, site := range s.sites {
			site.down.Send(s.now, unit, struct{}{})
		}
	}
}

func (s *simulation) serve(number int, site *site, listening bool) {
	for d, _, ok := site.up.Receive(s.now); ok && listening; d, _, ok = site.up.Receive(s.now) {
		units, response, err := s.responder.Handle(epoch.Add(s.now), netip.AddrPortFrom(netip.IPv6Loopback(), uint16(number)), d.Bytes)
		if err != nil || len(response) > len(d.Bytes) {
			s.t.Fatalf("a request of %d bytes got %d: %v", len(d.Bytes), len(response), err)
		}
		for _, unit := range units {
			s.extraBytes, s.extraDatagrams = s.extraBytes+len(unit), s.extraDatagrams+1
			s.broadcast(unit)
		}
		if response != nil {
			s.extraBytes, s.extraDatagrams = s.extraBytes+len(response), s.extraDatagrams+1
			site.down.Send(s.now, response, struct{}{})
		}
	}
}

func (s *simulation) receive(site *site) {
	now := epoch.Add(s.now)
	units := s.hearStrangers(site)
	var requests []Datagram
	for d, _, ok := site.down.Receive(s.now); ok; d, _, ok = site.down.Receive(s.now) {
		var err error
		units, err = site.requester.Push(units, now, Datagram{Bytes: d.Bytes, Peer: senderAddress})
		if err != nil {
			s.t.Fatal(err)
		}
	}
	if due, ok := site.requester.Deadline(); ok && !due.After(now) {
		units, requests = site.requester.Poll(units, now)
		if due, ok := site.requester.Deadline(); ok && !due.After(now) {
			s.t.Fatalf("at %s the deadline does not move on", s.now)
		}
	}
	for _, request := range requests {
		if request.Peer == senderAddress {
			site.up.Send(s.now, request.Bytes, struct{}{})
			s.requestBytes += len(request.Bytes)
		} else {
			s.askStranger(request)
		}
	}
	for _, unit := range units {
		if unit.Peer != senderAddress {
			continue // what the engine makes of strangers is its own matter
		}
		if err := site.engine.Push(now, 0, unit.Bytes); err != nil {
			s.t.Fatal(err)
		}
	}
	for _, d := range site.engine.Collect(nil, now) {
		for !bytes.Equal(d.Bytes, s.packet(site.next)) {
			site.lastLost = site.next
			site.next++
			if site.next >= s.packets {
				s.t.Fatalf("at %s, SEQ %d is wrong or out of order", s.now, d.Header.Seq)
			}
		}
		site.delays = append(site.delays, s.now-s.sentAt(site.next))
		site.firstAt = cmp.Or(site.firstAt, s.now)
		site.next, site.delivered = site.next+1, site.delivered+1
	}
}
