package site

import (
	"cmp"
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcp/dcp/internal/relay/app"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/transport"
)

const (
	// dusk follows the last frame, and outlasts any lead that the faults add up to.
	dusk          = 16 * time.Second
	samplingEvery = 250 * ms
)

// live runs a scenario on a fake clock.
func live(t *testing.T, s *scenario) *record {
	t.Helper()
	r := &record{scenario: s, byID: map[uint32][]*frame{}, lastSource: map[*path]netip.AddrPort{}}
	synctest.Test(t, func(*testing.T) {
		time.Sleep(time.Until(dawn))
		n := &network{
			record: r, began: time.Now(), bound: map[byte]uint16{},
			sockets: map[endpoint]*udpSocket{}, listeners: map[endpoint]*listener{}, tries: map[try]uint64{},
		}
		r.err = n.runDay()
	})
	slices.SortStableFunc(r.arrivals, func(a, b arrival) int { return cmp.Compare(a.at, b.at) })
	return r
}

func (n *network) runDay() error {
	job, err := app.Embed(app.Host{Network: &host{network: n, number: siteHost}, Clock: n, Log: slog.New(slog.NewTextHandler(n, nil))}, n.args()...)
	if err != nil {
		return err
	}
	var lastID uint32
	newID := func() uint32 { lastID++; return lastID }
	var actors []func()
	for _, m := range n.multiplexers {
		frames := m.frames(n.scenario, newID)
		n.add(frames...)
		actors = append(actors, func() { n.play(m, frames) })
	}
	for _, in := range n.injections {
		frames := n.toInject(in, newID)
		actors = append(actors, func() { n.inject(in, frames) })
	}
	n.makeRoom()
	actors = append(actors, func() { n.operate(job.Receiver()) })
	ctx, stop := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { err = job.Run(ctx) })
	for _, actor := range actors {
		running.Go(actor)
	}
	time.Sleep(time.Nanosecond) // so that no sample meets a frame
	for n.now() < n.ending+dusk {
		pause := samplingEvery
		if n.now() > n.ending {
			pause = dusk / 8
		}
		n.sleepUntil(after(n.skipped, n.now()) + pause)
		n.samples = append(n.samples, sample{n.now(), job.Stats()})
	}
	// What the site lets go when it stops was not sent in time, and is not on air.
	n.mu.Lock()
	onAir := len(n.departures)
	n.mu.Unlock()
	stop()
	running.Wait()
	n.departures = n.departures[:onAir]
	return err
}

// Wall is the site's clock. It gains up to 2 ms and is then set back, so that a timer
// fires a little after its time of day, as real ones do and fake ones never would.
func (n *network) Wall(now time.Time) time.Time {
	const setEvery, gainsOneIn = 4 * time.Second, 2000
	t := now.Sub(n.began)
	return now.Round(0).Add(n.clockError(t) + t%setEvery/gainsOneIn)
}

// Write takes a line of the site's log.
func (n *network) Write(text []byte) (int, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	_, message, _ := strings.Cut(strings.TrimSpace(string(text)), "msg=")
	n.log = append(n.log, line{n.now(), "log  " + message})
	return len(text), nil
}

// play sends a multiplexer's frames, with a process for each of its runs.
func (n *network) play(m *multiplexer, frames []*frame) {
	var outputs []string
	for _, p := range m.paths {
		outputs = append(outputs, p.output())
	}
	var closing sync.WaitGroup
	defer closing.Wait()
	for len(frames) > 0 {
		h := &host{network: n, number: m.host, freezes: m.freezes, sent: map[uint16]*frame{}}
		current := frames[0].run
		if current.number > 0 {
			n.sleepUntil(frames[0].slot - n.period/2)
		}
		sender := must(dcp.NewSender(dcp.SenderConfig{Drop: true, Network: h}, outputs...))
		for ; len(frames) > 0 && frames[0].run == current; frames = frames[1:] {
			f := frames[0]
			n.sleepUntil(after(m.freezes, f.slot+m.lag))
			n.mu.Lock()
			h.sent[f.seq] = f
			n.mu.Unlock()
			if err := sender.Forward(context.Background(), f.bytes, time.Time{}); err != nil {
				panic(err)
			}
		}
		if len(frames) == 0 && m.runs.to > n.ending {
			time.Sleep(2 * time.Second) // for spread fragments, and to resend the tail
		}
		time.Sleep(n.period / 4)
		h.crash()
		closing.Go(func() {
			ended, end := context.WithCancel(context.Background())
			end()
			_ = sender.Close(ended) // it has crashed
		})
	}
}

// toInject makes or finds the frames of an injection.
func (n *network) toInject(in injection, newID func() uint32) (frames []*frame) {
	var present *frame
	for _, f := range n.frames {
		if f.source != in.path.source || f.stray || f.slot > in.at-n.period {
			continue
		}
		present = f
		if in.age > 0 && f.slot >= in.at-in.age && len(frames) < in.count {
			frames = append(frames, f)
		}
	}
	if in.age > 0 {
		return frames
	}
	for i := range in.count {
		f := *present
		f.id, f.stray = newID(), true
		f.seq += uint16(in.ahead + i)
		f.count += int64(uint16(in.ahead + i))
		f.stamp = never
		if n.stamped {
			f.stamp = f.air + time.Duration(i)*n.period - 24*time.Hour
		}
		f.bytes = n.encode(&f)
		frames = append(frames, &f)
	}
	n.add(frames...)
	return frames
}

func (n *network) inject(in injection, frames []*frame) {
	n.sleepUntil(in.at)
	n.mu.Lock()
	defer n.mu.Unlock()
	on := in.path
	from, known := n.lastSource[on]
	if in.foreign || !known {
		from = on.address(strangerHost, fixedSourcePort)
	}
	for _, f := range frames {
		datagrams := [][]byte{f.bytes}
		if config, fragments := must(transport.ParseAddress(on.output())).Fragmenting(); fragments {
			encoded, layout, _ := (&pft.Encoder{Config: config}).Append(nil, f.seq, f.bytes)
			datagrams = slices.Collect(slices.Chunk(encoded, layout.FragmentSize))
		}
		sender := host{sent: map[uint16]*frame{f.seq: f}}
		for _, b := range datagrams {
			a := arrival{piece: sender.identify(on, b), at: in.at, path: on, from: from, injected: true}
			n.sockets[endpoint{siteHost, on.port()}].put(parcel{arrival: a, bytes: b})
		}
	}
}
