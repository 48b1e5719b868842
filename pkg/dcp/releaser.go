package dcp

import (
	"context"
	"io"
	"math"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/receive/engine"
	"github.com/dcp/dcp/internal/receive/fill"
	"github.com/dcp/dcp/internal/receive/release"
	"github.com/dcp/dcp/pkg/mdi"
)

// lookahead is how many packets of an unpaced file are held. Two more are enough
// to tell a bad timestamp from a good one.
const lookahead = 3

type timedPacket struct {
	Packet
	repair engine.Repair
	// These are for fillers.
	place fill.Packet
	ready time.Time
}

// A releaser holds ordered packets until they are due. Its own goroutine fills the
// queue, so that each packet is judged when it is ready and not when it is asked for.
// A nil releaser holds nothing.
type releaser struct {
	rule             release.Rule
	offline, unpaced bool
	// severalSources means that each input has a timeline of its own.
	severalSources bool
	// next, observe and glided are called by the goroutine, without mu.
	next    func(context.Context) (Packet, engine.Delivery, error)
	observe func(release.Stats)
	glided  func()
	// stopped ends the wait for release times, and closed all waiting.
	stopped <-chan struct{}
	closed  chan struct{}
	// added wakes take, and room wakes the goroutine.
	added, room chan struct{}
	alarm       *time.Timer // belongs to take
	feeding     sync.WaitGroup

	// mu may be taken while the Receiver's is held, never the other way round.
	mu       sync.Mutex
	queue    *release.Queue[timedPacket]
	anyTaken bool
	err      error // what came after the last packet
	timedFill
}

func (t *releaser) start() {
	t.queue, t.alarm = release.NewQueue[timedPacket](t.rule), time.NewTimer(math.MaxInt64)
	t.closed, t.added, t.room = make(chan struct{}), make(chan struct{}, 1), make(chan struct{}, 1)
	t.feeding.Go(t.feed)
}

func (t *releaser) feed() {
	for {
		p, d, err := t.next(context.Background())
		if err != nil {
			t.end(err)
			return
		}
		stats, gliding := t.add(p, d)
		t.observe(stats)
		if gliding {
			t.glided()
		}
		nudge(t.added)
		for t.full() && !isDone(t.closed) {
			select {
			case <-t.room:
			case <-t.closed:
			}
		}
	}
}

func (t *releaser) add(p Packet, d engine.Delivery) (_ release.Stats, gliding bool) {
	frame, _ := mdi.Inspect(p.Payload)
	t.mu.Lock()
	defer t.mu.Unlock()
	now := time.Now()
	arrival := release.Arrival{
		Frame: frame, Seq: d.Header.Seq, Lost: d.LostBefore, Size: len(p.Bytes),
		Began: p.Time, Ready: d.Ready, Now: now, Wall: t.rule.Wall(now), Unpaced: t.unpaced,
	}
	if t.severalSources {
		arrival.Source = d.Input
	}
	if t.offline {
		arrival.Seq, arrival.Began, arrival.Ready = p.Seq, now, now
	}
	place := fill.Packet{Header: p.Header, Frame: frame, Address: p.Address, Time: p.Time, Lost: p.LostBefore + t.dropped}
	gliding = t.queue.Gliding()
	t.offered++
	t.dropped = 0
	if !t.queue.Add(timedPacket{p, d.Repair(), place, arrival.Ready}, arrival) {
		t.dropped = place.Lost + 1
	}
	return t.queue.Stats(), gliding
}

func (t *releaser) end(err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.err = err
	nudge(t.added)
}

func (t *releaser) full() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.queue.Full() || t.unpaced && t.queue.Len() >= lookahead
}

// take waits for the next packet's time.
func (t *releaser) take(ctx context.Context) (timedPacket, error) {
	for stopped := t.stopped; ; {
		if err := ctx.Err(); err != nil {
			return timedPacket{}, err
		}
		if isDone(t.closed) || t.offline && isDone(t.stopped) {
			return timedPacket{}, io.EOF
		}
		p, due, err := t.takeIfDue()
		if due || err != nil {
			return p, err
		}
		if filler, ok := t.fillAhead(); ok {
			return timedPacket{Packet: filler}, nil
		}
		select {
		case <-t.added:
		case <-t.alarm.C:
		case <-stopped:
			stopped = nil // the inputs may still bring what they hold
		case <-t.closed:
		case <-ctx.Done():
		}
	}
}

// takeIfDue sets the alarm if the next packet must wait.
func (t *releaser) takeIfDue() (_ timedPacket, due bool, _ error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.gaps != nil {
		t.dropReplaced()
	}
	if t.queue.Len() == 0 {
		return timedPacket{}, false, t.err
	}
	now := time.Now()
	if t.gaps != nil {
		filler, wait := t.fillBeforeHead(now)
		if wait > 0 {
			t.alarm.Reset(wait)
		}
		if wait > 0 || filler.Filler {
			return timedPacket{Packet: filler}, filler.Filler, nil
		}
	}
	if wait := t.queue.Wait(now); wait > 0 && !isDone(t.stopped) {
		t.alarm.Reset(wait)
		return timedPacket{}, false, nil
	}
	if t.gaps != nil {
		t.noteLeaving()
	}
	t.anyTaken = true
	nudge(t.room)
	return t.queue.Take(now), true, nil
}

// close ends take. The goroutine ends once next fails, which wait waits for.
func (t *releaser) close() {
	if t != nil {
		close(t.closed)
	}
}

func (t *releaser) wait() {
	if t != nil {
		t.feeding.Wait()
	}
}

func (t *releaser) held() int {
	if t == nil {
		return 0
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.queue.Len()
}

// hasPackets reports whether a packet has left, or is going to.
func (t *releaser) hasPackets() bool {
	if t == nil {
		return false
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.anyTaken || t.queue.Len() > 0
}

func (t *releaser) stats() release.Stats {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.queue.Stats()
}

// nudge leaves a token in a channel of size one, unless it has one.
func nudge(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func isDone(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}
