package observe

import (
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/pkg/air"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/pft"
)

// maxWatched is how many PFT address pairs are followed at once.
const maxWatched = 16

// A watcher can be read while it takes packets.
type watcher struct {
	expect uint32
	// timed means that the packets' times are those of their arrival.
	timed bool

	mu    sync.Mutex
	feeds []*watchedFeed // the oldest first
}

type watchedFeed struct {
	air.Feed
	address pft.Address
	heard   time.Time
}

// Watch follows what a running feed holds, and whether it is fit for air.
func Watch(_ *relay.Run, j *relay.Job) (relay.Hooks, error) {
	w := &watcher{expect: j.Expect, timed: j.OnlyLinksIn()}
	return relay.Hooks{Packet: w.take, Report: w.report}, nil
}

func (w *watcher) take(p dcp.Packet) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	i := slices.IndexFunc(w.feeds, func(f *watchedFeed) bool { return f.address == p.Address })
	if i < 0 {
		// The newest makes room, so that stray addresses cannot push out the feed.
		i = min(len(w.feeds), maxWatched-1)
		w.feeds = append(w.feeds[:i], &watchedFeed{address: p.Address})
		w.feeds[i].Expect = w.expect
	}
	packet := air.Packet{Packet: p.Packet, LostBefore: p.LostBefore, NewRun: p.NewRun}
	if w.timed {
		packet.Arrival = p.Time
	}
	w.feeds[i].Take(packet, 0)
	w.feeds[i].heard = time.Now()
	return nil
}

// report tells of the oldest feed, or of one that is unfit.
func (w *watcher) report(s *report.Stream) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.feeds) > 1 {
		latest := slices.MaxFunc(w.feeds, func(a, b *watchedFeed) int { return a.heard.Compare(b.heard) }).heard
		w.feeds = slices.DeleteFunc(w.feeds, func(f *watchedFeed) bool { return latest.Sub(f.heard) > report.SilentAfter })
	}
	for _, f := range w.feeds {
		fault, unfit := f.Lasting()
		if s.Content == nil || unfit {
			s.Content = printable(f.Content())
		}
		if unfit {
			s.Unfit = "rule " + strconv.Itoa(fault.Number) + ": " + fault.String()
			return
		}
	}
}

func printable(c *air.Content) *air.Content {
	if c == nil {
		return nil
	}
	c.Ensemble = console.Printable(c.Ensemble)
	for i := range c.Services {
		s := &c.Services[i]
		s.Label, s.Text = console.Printable(s.Label), console.Printable(s.Text)
	}
	return c
}
