package subscribe

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/twoway/control"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/txn"
)

var (
	epoch       = time.Unix(1e9, 0)
	site, other = netip.MustParseAddrPort("192.0.2.1:1000"), netip.MustParseAddrPort("192.0.2.1:1001")
)

// A link joins a client to a server, which is down while it is nil.
type link struct {
	t        *testing.T
	now      time.Time
	server   *Server
	client   *Client
	peer     netip.AddrPort
	lost     func() bool
	requests int
	lapses   int
}

func newLink(t *testing.T, server *Server, peer netip.AddrPort) *link {
	return &link{t: t, now: epoch, server: server, client: NewClient(epoch, 1), peer: peer, lost: func() bool { return false }}
}

func (l *link) run(d time.Duration) {
	end := l.now.Add(d)
	for l.client.Deadline().Before(end) {
		l.now = l.client.Deadline()
		request := l.client.Poll(l.now)
		l.requests++
		if l.server == nil || l.lost() {
			continue
		}
		l.lapses += len(l.server.Expire(l.now))
		response, _, _ := l.server.Handle(l.now, l.peer, request)
		if len(response) != len(request) {
			l.t.Fatalf("%d bytes in answer to %d", len(response), len(request))
		}
		if l.lost() {
			continue
		}
		if _, err := l.client.Handle(l.now, control.Must(control.Parse(response))); err != nil {
			l.t.Fatal(err)
		}
	}
	l.now = end
}

func (l *link) expect(state State, peers ...netip.AddrPort) {
	l.t.Helper()
	if got := l.client.State(l.now); got != state || l.server != nil && !slices.Equal(l.server.Peers(), peers) {
		l.t.Fatalf("at %s: state %d, want %d with %v", l.now.Sub(epoch), got, state, peers)
	}
}

func TestALeaseIsKeptOverALossyLink(t *testing.T) {
	l, random := newLink(t, NewServer(epoch, [32]byte{1}, 1), site), rand.New(rand.NewPCG(1, 2))
	l.lost = func() bool { return random.IntN(5) == 0 }
	l.run(time.Hour)
	l.expect(Subscribed, site)
	if l.lapses != 0 || l.requests > 6000 {
		t.Errorf("%d lapses and %d requests", l.lapses, l.requests)
	}
	if expired := l.server.Expire(l.now.Add(Lease)); len(expired) != 1 {
		t.Error("the lease outlasts its client")
	}
}

func TestTheClientComesBack(t *testing.T) {
	l := newLink(t, nil, site)
	l.run(time.Minute)
	l.expect(Asking)
	for restart := range byte(2) {
		l.server = NewServer(l.now, [32]byte{restart}, 2)
		l.run(1100 * time.Millisecond)
		l.expect(Subscribed, site)
	}
	l.peer = other // its NAT has restarted
	l.run(6 * time.Second)
	l.expect(Subscribed, other)
	l.server = nil
	l.run(Lease)
	l.expect(Asking)
}

func TestTheCap(t *testing.T) {
	server := NewServer(epoch, [32]byte{1}, 1)
	first, second := newLink(t, server, site), newLink(t, server, other)
	first.run(time.Second)
	second.run(time.Second)
	second.expect(Refused, site)
	leave := first.client.Leave(first.now)
	if _, event, err := server.Handle(first.now, other, leave); event != Nothing || !errors.Is(err, ErrCookie) {
		t.Errorf("leaving in another's name: %d, %v", event, err)
	}
	if _, event, err := server.Handle(first.now, site, leave); event != Left || err != nil {
		t.Errorf("leaving: %d, %v", event, err)
	}
	second.run(time.Second)
	second.expect(Subscribed, other)
}

func TestOnlyTheRightCookieSubscribes(t *testing.T) {
	s, now := NewServer(epoch, [32]byte{1}, 8), epoch.Add(2*cookieTerm)
	for name, c := range map[string]struct {
		cookie cookie
		size   int
		want   error
	}{
		"none yet":       {cookie{}, responseSize, nil},
		"made up":        {cookie{1}, responseSize, ErrCookie},
		"another port's": {s.cookie(other, 2), responseSize, ErrCookie},
		"out of date":    {s.cookie(site, 0), responseSize, ErrCookie},
		"not padded":     {cookie{}, 0, control.ErrMalformed},
	} {
		request := new(control.Writer).Encode(c.cookie.request(txn.Subscribe, txn.Ended), c.size)
		if response, _, err := s.Handle(now, site, request); !errors.Is(err, c.want) || len(response) > len(request) || len(s.Peers()) > 0 {
			t.Errorf("%s: %v, %d bytes for %d, subscribers %v", name, err, len(response), len(request), s.Peers())
		}
	}
}

func FuzzMessages(f *testing.F) {
	request := cookie{}.request(txn.Subscribe, txn.Ended)
	for _, m := range []txn.Message{request, answer{}.replyTo(request)} {
		f.Add(control.Must(af.Parse(new(control.Writer).Encode(m, responseSize))).Payload)
	}
	f.Fuzz(func(t *testing.T, payload []byte) {
		datagram, server, client := control.Must(af.New(0, payload).Append(nil)), NewServer(epoch, [32]byte{1}, 1), NewClient(epoch, 0)
		if response, _, _ := server.Handle(epoch, site, datagram); len(response) > len(datagram) || len(server.Peers()) > 0 {
			t.Fatalf("%d bytes for %d, subscribers %v", len(response), len(datagram), server.Peers())
		}
		client.Poll(epoch)
		if m, err := control.Parse(datagram); err == nil {
			_, _ = client.Handle(epoch, m) // either way it has to go on asking
		}
		if due := client.Deadline(); due.Sub(epoch) > time.Minute || client.Poll(due) == nil {
			t.Fatal("the client has stopped asking")
		}
	})
}
