package sim

import (
	"cmp"
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/relay/app"
)

// RunDay acts a scenario out around site, which returns when its receiver has ended. It needs a fake clock.
func RunDay(s *Scenario, site func(*Network)) *Record {
	time.Sleep(time.Until(s.Dawn()))
	first := &Record{Scenario: s, Catalogue: makeFrames(s)}
	n := &Network{
		Record: first, Scenario: s, Catalogue: first.Catalogue, began: time.Now(), bound: map[byte]uint16{}, lastSource: map[*Path]netip.AddrPort{},
		sockets: map[endpoint]*udpSocket{}, listeners: map[endpoint]*listener{}, tries: map[try]uint64{},
	}
	n.makeRoom()
	night, endDay := context.WithCancel(context.Background())
	var actors sync.WaitGroup
	for _, p := range Only(s.Paths, func(p *Path) bool { return p.Hub }) {
		h := &host{Network: n, number: p.senderHost(), relays: true}
		hub := must(app.Embed(app.Host{Network: h, Log: slog.New(slog.DiscardHandler)}, "-i", p.feeder().Input(), "-o", p.output()))
		actors.Go(func() {
			defer h.crash()
			must(0, hub.Run(night))
		})
	}
	for _, m := range s.Multiplexers {
		actors.Go(func() { n.play(m, first.sent[m]) })
	}
	for i, e := range s.Events {
		switch e.Kind {
		case Strays, OldPackets:
			actors.Go(func() { n.inject(e, first.injected[i]) })
		case Strangers:
			actors.Go(func() { n.pester(e) })
		default:
		}
	}
	site(n)
	endDay()
	actors.Wait()
	time.Sleep(ms) // for the readers of sockets that have just been closed
	for r := first; r != nil; r = r.Next {
		slices.SortStableFunc(r.Arrivals, func(a, b Arrival) int { return cmp.Compare(a.At, b.At) })
	}
	return first
}

// TurnPage begins the record of the site's next run.
func (n *Network) TurnPage() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.Next = &Record{Scenario: n.Scenario, Catalogue: n.Catalogue}
	n.Record = n.Next
}

// Process returns the network, clock and log of a new process at the site.
func (n *Network) Process() app.Host {
	return app.Host{Network: &host{Network: n, number: siteHost}, Clock: n, Log: slog.New(slog.NewTextHandler(n, nil))}
}

// Wall is the site's clock. It gains up to 2 ms and is then set back, so that a timer
// fires a little after its time of day, as real ones do and fake ones never would.
func (n *Network) Wall(now time.Time) time.Time {
	const setEvery, gainsOneIn = 4 * time.Second, 2000
	t := now.Sub(n.began)
	ahead := n.ClockError(t) + t%setEvery/gainsOneIn
	if t >= n.leap() {
		ahead -= time.Second
	}
	return now.Round(0).Add(ahead)
}

// Write takes a line of the site's log.
func (n *Network) Write(text []byte) (int, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	_, message, _ := strings.Cut(strings.TrimSpace(string(text)), "msg=")
	n.log = append(n.log, Line{n.Now(), "log  " + message})
	return len(text), nil
}
