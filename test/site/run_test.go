package site

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dcp/dcp/internal/monitor/alarm"
	"github.com/dcp/dcp/internal/relay/app"
	"github.com/dcp/dcp/internal/sim"
	"github.com/dcp/dcp/pkg/dcp"
)

const (
	// dusk follows the last frame, and outlasts any lead that the faults add up to.
	dusk          = 16 * time.Second
	samplingEvery = 250 * ms
	// stopGrace is how long held frames may still leave after a stop.
	stopGrace = 5 * time.Second
)

// A station is the site under test.
type station struct {
	*sim.Network
	// settings are what the operator has changed.
	settings atomic.Pointer[settings]
}

// runStation needs the public key in keyFile.
func runStation(world *sim.Network) {
	n := &station{Network: world}
	n.settings.Store(&settings{})
	n.Undo = func(wire []byte) []byte { return n.settings.Load().unshifted(wire) }
	n.runSites(keyFile)
}

// runSites runs the site, and once more if it starts again after a stop.
func (n *station) runSites(keyFile string) {
	n.SleepUntil(n.Joins)
	stops := n.EventsOf(sim.SiteStop)
	if len(stops) == 0 {
		n.Err = n.runSite(keyFile, n.Ending+dusk)
		return
	}
	n.Err = n.runSite(keyFile, stops[0].At)
	if stops[0].Lasts == 0 {
		return
	}
	time.Sleep(stops[0].Lasts)
	n.TurnPage()
	n.Err = n.runSite(keyFile, n.Ending+dusk)
}

// runSite runs the job of dcp-recv, and tells it to stop at that moment.
func (n *station) runSite(keyFile string, until moment) error {
	n.Ran = sim.Span{From: n.Now(), To: until}
	process := n.Process()
	job, err := app.Embed(process, commandLine(n.Scenario, keyFile)...)
	if err != nil {
		return err
	}
	closeAirLog := n.keepAirLog(job)
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	var refusal, mishap error
	n.settings.Store(&settings{})
	running.Go(func() { err = job.Run(ctx) })
	running.Go(func() { refusal = n.operate(job) })
	running.Go(func() { mishap = n.changeSettings(job) })
	n.watch(job)
	stop()
	running.Wait()
	closeAirLog()
	n.Exited = n.Now()
	n.Samples = append(n.Samples, sim.Sample{At: n.Now(), ReceiverStats: job.Stats()})
	return errors.Join(err, refusal, mishap)
}

// watch samples the counts, and judges the alarms once a second as dcp-recv does.
func (n *station) watch(job app.Embedded) {
	var board alarm.Board
	var judged moment
	time.Sleep(time.Nanosecond) // so that no sample meets a frame
	for n.Now() < n.Ran.To {
		pause := samplingEvery
		if n.Now() > n.Ending {
			pause = dusk / 8
		}
		n.SleepUntil(min(sim.After(n.Skipped, n.Now())+pause, n.Ran.To))
		n.Samples = append(n.Samples, sim.Sample{At: n.Now(), ReceiverStats: job.Stats()})
		if n.Now() < judged+time.Second {
			continue
		}
		judged = n.Now()
		for _, change := range board.Update(time.Now(), job.Report()) {
			if change.Raised && change.Severity == alarm.Critical {
				n.Alarms = append(n.Alarms, sim.CriticalAlarm{At: n.Now(), Kind: change.Kind, Text: change.Text})
			}
		}
	}
}

// operate gives the orders that fall into the site's run, as the control API does.
func (n *station) operate(job app.Embedded) (err error) {
	receiver := job.Receiver()
	orders := n.EventsOf(sim.Forcing, sim.Disabling, sim.Retiming)
	for _, e := range slices.SortedFunc(slices.Values(orders), sim.ByMoment) {
		if !n.Ran.Has(e.At) {
			continue
		}
		n.SleepUntil(e.At + 3*time.Nanosecond)
		switch e.Kind {
		case sim.Forcing:
			err = errors.Join(err, receiver.Force(e.Path))
			time.AfterFunc(e.Lasts, func() { must(0, receiver.Force(dcp.AnyInput)) })
		case sim.Disabling:
			err = errors.Join(err, receiver.Disable(e.Path))
			time.AfterFunc(e.Lasts, func() { must(0, receiver.Enable(e.Path)) })
		default:
			next := *n.settings.Load()
			next.retimed = e.By
			n.settings.Store(&next)
			err = errors.Join(err, job.Change(n.argsWith(next)...))
		}
	}
	return err
}

// glideTime is how long the release takes to move, at 5% of real time.
func glideTime(by time.Duration) time.Duration { return 20 * by.Abs() }

// args returns the command line of dcp-recv.
func commandLine(s *sim.Scenario, keyFile string) (args []string) {
	add := func(wanted bool, words ...string) {
		if wanted {
			args = append(args, words...)
		}
	}
	for _, p := range s.Paths {
		add(!p.SharesPort, "-i", p.Input())
	}
	add(s.Mode == sim.Switching, "--switch")
	add(s.Mode == sim.ByCounter, "--key", "counter")
	add(s.SwitchOn != "", "--switch-on", s.SwitchOn)
	add(s.SilenceLimit != 0, "--switch-after", s.SilenceLimit.String())
	add(s.Hold != 0, "--hold", s.Hold.String())
	add(s.Wait != 0, "--wait", s.Wait.String())
	add(s.Release, "--release", s.Offset.String())
	add(s.Delay != 0, "--delay", s.Delay.String())
	add(s.DropLate, "--late", "drop")
	add(s.Fill != 0, "--fill", fmt.Sprint(s.Fill))
	add(s.Renumber, "--renumber")
	add(s.Grid, "--grid")
	add(s.Standby, "--standby", standbyFiles[s.System])
	add(s.Signed, "--trust", keyFile)
	return append(args, "-o", "udp://"+sim.Modulator.String())
}
