package site

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/monitor/alarm"
	"github.com/dcp/dcp/internal/relay/app"
	"github.com/dcp/dcp/pkg/dcp"
)

const (
	// dusk follows the last frame, and outlasts any lead that the faults add up to.
	dusk          = 16 * time.Second
	samplingEvery = 250 * ms
	// stopGrace is how long held frames may still leave after a stop.
	stopGrace = 5 * time.Second
)

// runDay acts a scenario out. It needs a fake clock, and the public key in a file.
func runDay(s *scenario, keyFile string) *record {
	time.Sleep(time.Until(s.dawn()))
	first := &record{scenario: s, catalogue: makeFrames(s)}
	n := &network{
		record: first, began: time.Now(), bound: map[byte]uint16{}, lastSource: map[*path]netip.AddrPort{},
		sockets: map[endpoint]*udpSocket{}, listeners: map[endpoint]*listener{}, tries: map[try]uint64{},
	}
	n.makeRoom()
	night, endDay := context.WithCancel(context.Background())
	var actors sync.WaitGroup
	for _, p := range only(s.paths, func(p *path) bool { return p.hub }) {
		h := &host{network: n, number: p.senderHost(), relays: true}
		hub := must(app.Embed(app.Host{Network: h, Log: slog.New(slog.DiscardHandler)}, "-i", p.feeder().input(), "-o", p.output()))
		actors.Go(func() {
			defer h.crash()
			must(0, hub.Run(night))
		})
	}
	for _, m := range s.multiplexers {
		actors.Go(func() { n.play(m, first.sent[m]) })
	}
	for i, e := range s.events {
		switch e.kind {
		case strays, oldPackets:
			actors.Go(func() { n.inject(e, first.injected[i]) })
		case strangers:
			actors.Go(func() { n.pester(e) })
		default:
		}
	}
	n.runSites(keyFile)
	endDay()
	actors.Wait()
	time.Sleep(ms) // for the readers of sockets that have just been closed
	for r := first; r != nil; r = r.next {
		slices.SortStableFunc(r.arrivals, func(a, b arrival) int { return cmp.Compare(a.at, b.at) })
	}
	return first
}

// runSites runs the site, and once more if it starts again after a stop.
func (n *network) runSites(keyFile string) {
	n.sleepUntil(n.joins)
	stops := n.eventsOf(siteStop)
	if len(stops) == 0 {
		n.err = n.runSite(keyFile, n.ending+dusk)
		return
	}
	n.err = n.runSite(keyFile, stops[0].at)
	if stops[0].lasts == 0 {
		return
	}
	time.Sleep(stops[0].lasts)
	n.mu.Lock()
	n.next = &record{scenario: n.scenario, catalogue: n.catalogue}
	n.record = n.next
	n.mu.Unlock()
	n.err = n.runSite(keyFile, n.ending+dusk)
}

// runSite runs the job of dcp-recv, and tells it to stop at that moment.
func (n *network) runSite(keyFile string, until moment) error {
	n.ran = span{n.now(), until}
	process := app.Host{Network: &host{network: n, number: siteHost}, Clock: n, Log: slog.New(slog.NewTextHandler(n, nil))}
	job, err := app.Embed(process, n.args(keyFile)...)
	if err != nil {
		return err
	}
	closeAirLog := n.keepAirLog(job)
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	var refusal, mishap error
	n.settings = settings{}
	running.Go(func() { err = job.Run(ctx) })
	running.Go(func() { refusal = n.operate(job) })
	running.Go(func() { mishap = n.changeSettings(job) })
	n.watch(job)
	stop()
	running.Wait()
	closeAirLog()
	n.exited = n.now()
	n.samples = append(n.samples, sample{n.now(), job.Stats()})
	return errors.Join(err, refusal, mishap)
}

// watch samples the counts, and judges the alarms once a second as dcp-recv does.
func (n *network) watch(job app.Embedded) {
	var board alarm.Board
	var judged moment
	time.Sleep(time.Nanosecond) // so that no sample meets a frame
	for n.now() < n.ran.to {
		pause := samplingEvery
		if n.now() > n.ending {
			pause = dusk / 8
		}
		n.sleepUntil(min(after(n.skipped, n.now())+pause, n.ran.to))
		n.samples = append(n.samples, sample{n.now(), job.Stats()})
		if n.now() < judged+time.Second {
			continue
		}
		judged = n.now()
		for _, change := range board.Update(time.Now(), job.Report()) {
			if change.Raised && change.Severity == alarm.Critical {
				n.alarms = append(n.alarms, criticalAlarm{n.now(), change.Kind, change.Text})
			}
		}
	}
}

// operate gives the orders that fall into the site's run, as the control API does.
func (n *network) operate(job app.Embedded) (err error) {
	receiver := job.Receiver()
	orders := n.eventsOf(forcing, disabling, retiming)
	for _, e := range slices.SortedFunc(slices.Values(orders), byMoment) {
		if !n.ran.has(e.at) {
			continue
		}
		n.sleepUntil(e.at + 3*time.Nanosecond)
		switch e.kind {
		case forcing:
			err = errors.Join(err, receiver.Force(e.path))
			time.AfterFunc(e.lasts, func() { must(0, receiver.Force(dcp.AnyInput)) })
		case disabling:
			err = errors.Join(err, receiver.Disable(e.path))
			time.AfterFunc(e.lasts, func() { must(0, receiver.Enable(e.path)) })
		default:
			n.settings.retimed = e.by
			err = errors.Join(err, job.Change(n.argsWith(n.settings)...))
		}
	}
	return err
}

// glideTime is how long the release takes to move, at 5% of real time.
func glideTime(by time.Duration) time.Duration { return 20 * by.Abs() }

// Wall is the site's clock. It gains up to 2 ms and is then set back, so that a timer
// fires a little after its time of day, as real ones do and fake ones never would.
func (n *network) Wall(now time.Time) time.Time {
	const setEvery, gainsOneIn = 4 * time.Second, 2000
	t := now.Sub(n.began)
	ahead := n.clockError(t) + t%setEvery/gainsOneIn
	if t >= n.leap() {
		ahead -= time.Second
	}
	return now.Round(0).Add(ahead)
}

// Write takes a line of the site's log.
func (n *network) Write(text []byte) (int, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	_, message, _ := strings.Cut(strings.TrimSpace(string(text)), "msg=")
	n.log = append(n.log, line{n.now(), "log  " + message})
	return len(text), nil
}
