package observe

import (
	"fmt"
	"maps"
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
	// framed is when the last frame came, or else the first packet.
	framed time.Time
	// doubts has the last offence against each rule that is worth a warning.
	doubts map[int]doubt
}

type doubt struct {
	air.Offence
	at time.Time
}

const (
	// replacedAfter is for how long other packets must come without a frame, until the feed is gone.
	replacedAfter = 2 * time.Second
	// doubtLasts is how long a warning stands after its last offence.
	doubtLasts = 30 * time.Second
)

func (f *watchedFeed) take(p air.Packet, now time.Time) {
	offences := f.Judge.Take(p)
	f.Add(offences, p.Arrival, 0)
	for _, o := range offences {
		if o.Grade == air.Warning {
			f.doubts[o.Number] = doubt{o, now}
		}
	}
	f.heard = now
	if f.Reading().Protocol != "" {
		f.framed = now
	}
}

func (f *watchedFeed) frameless() bool { return f.heard.Sub(f.framed) >= replacedAfter }

func describe(o air.Offence) string { return "rule " + strconv.Itoa(o.Number) + ": " + o.String() }

func (f *watchedFeed) report(s *report.Stream) {
	s.Content, s.Doubts = printable(f.Content()), nil
	for _, number := range slices.Sorted(maps.Keys(f.doubts)) {
		if d := f.doubts[number]; f.heard.Sub(d.at) < doubtLasts {
			s.Doubts = append(s.Doubts, describe(d.Offence))
		}
	}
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
		w.feeds = append(w.feeds[:i], &watchedFeed{address: p.Address, framed: time.Now(), doubts: map[int]doubt{}})
		w.feeds[i].Expect = w.expect
	}
	packet := air.Packet{Packet: p.Packet, LostBefore: p.LostBefore, NewRun: p.NewRun}
	if w.timed {
		packet.Arrival, packet.Due = p.Time, p.Due
	}
	w.feeds[i].take(packet, time.Now())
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
		if f.frameless() {
			continue
		}
		fault, unfit := f.Lasting()
		if s.Content == nil || unfit {
			f.report(s)
		}
		if unfit {
			s.Unfit = describe(fault)
			return
		}
	}
	if w.expect != 0 && s.Content == nil && slices.ContainsFunc(w.feeds, (*watchedFeed).frameless) {
		s.Unfit = fmt.Sprintf("%X is expected, and the packets are neither MDI nor EDI", w.expect)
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
