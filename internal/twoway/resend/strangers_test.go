package resend

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/twoway/control"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/txn"
)

// strangers are sockets that send stray fragments in turn, under the feed's own Pseq.
type strangers struct {
	sockets, perSecond int // the rate is that of all together
	size               int
	answer             bool
}

func (s *simulation) hearStrangers(site *site) (units []Datagram) {
	heard := s.answers
	s.answers = nil
	for ; s.strayed < int((s.now+time.Second)*time.Duration(s.strangers.perSecond)/time.Second); s.strayed++ {
		header := pft.Header{Pseq: s.history.newest, Count: 3}
		socket := s.strayed % s.strangers.sockets
		heard = append(heard, Datagram{
			Bytes: control.Must(pft.Fragment{Header: header, Payload: make([]byte, s.strangers.size)}.Append(nil)),
			Peer:  netip.AddrPortFrom(senderAddress.Addr(), uint16(10_000+socket)),
		})
	}
	for _, d := range heard {
		var err error
		units, err = site.requester.Push(units, epoch.Add(s.now), d)
		if err != nil {
			s.t.Fatal(err)
		}
	}
	return units
}

func (s *simulation) askStranger(request Datagram) {
	s.toStrangers++
	m := control.Must(control.Parse(request.Bytes))
	if s.strangers.answer && m.Kind == txn.Fetch {
		reply := m.Reply(txn.Ended)
		reply.Data = status{run: 1, first: s.history.last, last: s.history.last}.encode()
		s.answers = append(s.answers, Datagram{Bytes: new(control.Writer).Encode(reply, 0), Peer: request.Peer})
	}
}

func TestStrangersCostTheFeedNothing(t *testing.T) {
	noLater := func(got, alone time.Duration) bool { return got <= alone }
	dab := scenario{packets: 150, size: 6000, period: 24 * time.Millisecond}
	drm := scenario{packets: 20, period: 400 * time.Millisecond}
	for _, feed := range []scenario{dab, drm} {
		feed.down, feed.up, feed.wait = lossy, far, time.Second
		alone := feed.losesNothing(t).sites[0]
		for _, crowd := range []strangers{
			{sockets: 8, perSecond: 16, size: 100},
			{sockets: 200, perSecond: 400, size: 100},
			{sockets: 20, perSecond: 40, size: 100, answer: true},
		} {
			feed.strangers = crowd
			if got := feed.losesNothing(t).sites[0]; !slices.EqualFunc(got.delays, alone.delays, noLater) {
				t.Errorf("%+v changed the delays from %v to %v", crowd, alone.delays, got.delays)
			}
		}
	}
}

// These crowds displace the sender before its first answer, so its head is not fetched.
func TestNoCrowdKeepsTheSenderOut(t *testing.T) {
	for _, crowd := range []strangers{
		{sockets: 50_000, perSecond: 3000, size: 1400},
		{sockets: 100, perSecond: 200, size: 100, answer: true},
	} {
		c := scenario{packets: 20, period: 400 * time.Millisecond, strangers: crowd, down: far + " outage 20ms at 1200ms every 1200ms", up: far}
		o := c.losesNothing(t)
		if site := o.sites[0]; site.requester.Stats().Saved < 6 || site.delays[0] > 100*time.Millisecond {
			t.Errorf("%+v: %+v, and the first packet took %v", crowd, site.requester.Stats(), site.delays[0])
		}
	}
}

func TestAFloodOfStrangersLeavesTheWayBackFree(t *testing.T) {
	flood := strangers{sockets: 50_000, perSecond: 2000, size: 100}
	o := scenario{packets: 500, strangers: flood, down: far, up: far}.losesNothing(t)
	// The feed lasts 12 s. All are asked in the 5 s of strays before and after it.
	if o.toStrangers > 13*maxStrangerFetches+5*flood.perSecond {
		t.Errorf("%d requests went to strangers", o.toStrangers)
	}
}

func TestAStrangerDoesNotMakeTheFeedARestart(t *testing.T) {
	s, stranger := NewSources(RequesterConfig{}, epoch), netip.MustParseAddrPort("192.0.2.9:1")
	_, _ = s.Push(nil, epoch, Datagram{Bytes: fragment(5000), Peer: stranger}) // neither is a control message
	units, _ := s.Push(nil, epoch, Datagram{Bytes: fragment(0), Peer: senderAddress})
	s.Completed(epoch, 0, 0) // by another input
	units, _ = s.Poll(units, epoch)
	if !slices.ContainsFunc(units, func(d Datagram) bool { return d.Peer == senderAddress }) {
		t.Error("the feed is held back although another input has begun the stream")
	}
}

func TestAnAnswerThatNobodyAskedForGetsNoPlace(t *testing.T) {
	s := NewSources(RequesterConfig{}, epoch)
	m := txn.Message{Kind: txn.Fetch, Response: true, Command: control.Resend, Data: status{run: 1}.encode()}
	m.Reference = s.lowestReference(senderAddress) - 1
	units, err := s.Push(nil, epoch, Datagram{Bytes: new(control.Writer).Encode(m, 0), Peer: senderAddress})
	if err != nil || len(units) > 0 || len(s.sources) > 0 {
		t.Errorf("%d units, %d sources, %v", len(units), len(s.sources), err)
	}
}
