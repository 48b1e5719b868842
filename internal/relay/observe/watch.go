package observe

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/pkg/air"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/pft"
)

// maxWatched is how many PFT address pairs are followed at once.
const maxWatched = 16

// Watch follows what a running feed holds, and whether it is fit for air.
type Watch struct {
	expect uint32
}

// Flags returns the flags, which write to o.
func (o *Watch) Flags() []cli.Flag {
	return []cli.Flag{command.Flag("expect", "call a feed unfit that lacks the service or ensemble with this hexadecimal `ID`", &o.expect, parseID)}
}

func parseID(text string) (uint32, error) {
	id, err := strconv.ParseUint(strings.TrimPrefix(strings.ToLower(strings.TrimSpace(text)), "0x"), 16, 32)
	if err != nil || id == 0 {
		return 0, errors.New("it is an ID of up to 8 hexadecimal digits and not zero, such as E1C238; --analyze shows a feed's IDs")
	}
	return uint32(id), nil
}

// Apply adds the observer. It must follow the group that sets the rest of Job.Sources.
func (o *Watch) Apply(j *relay.Job) {
	j.Sources.Expect = o.expect
	j.Observers = append(j.Observers, openWatch)
}

// Check refuses an expectation that nothing would look at.
func (o *Watch) Check(j relay.Job) error {
	if o.expect != 0 && !watched(j) && !j.FixedInputs && j.Sources.SwitchOn&dcp.SwitchOnUnfit == 0 {
		return command.Usage("--expect is for a live feed: to check a file, add --fit-for-air")
	}
	return nil
}

// watched leaves out a job that only converts files, which nobody watches and which is to be fast.
func watched(j relay.Job) bool { return j.LiveInput() || j.Speed() != 0 || j.Timed() }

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

func openWatch(r *relay.Run) error {
	if watched(r.Job) {
		w := &watcher{expect: r.Sources.Expect, timed: r.OnlyLinksIn()}
		r.Observe(relay.Observer{Packet: w.take, Report: w.report})
	}
	return nil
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
	packet := air.Packet{Packet: p.Packet, LostBefore: p.LostBefore}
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
