package dcp

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"net/netip"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/handover"
	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/engine"
	"github.com/dcp/dcp/internal/receive/playout"
	"github.com/dcp/dcp/pkg/pft"
)

// A Receiver is succeeded by another without showing its inner state. It writes down what its
// inputs bring, until all that it holds is on that record. The successor's engine lives through
// the record at the same times, and leaves out what has gone on air already.

const (
	// shortestRecord lets the successor learn the feed's senders and pace.
	shortestRecord = 1500 * time.Millisecond
	maxRecord      = 256 << 20
	// standbyLead is more than an engine waits for a feed before it plays the standby programme.
	standbyLead = 3 * time.Second
	// doubtful is how much sooner than its forerunner a successor may find a packet due.
	doubtful = 500 * time.Millisecond
	// backlogTime is for reading what has come between the two, before a frame counts as missing.
	backlogTime = 15 * time.Millisecond
)

// A succession is what a live [Receiver] leaves to one with the same settings, so that together
// they deliver each packet once. It travels by encoding/gob.
type succession struct {
	Began, Ended time.Time
	// Inputs has the addresses that Active and each unit's Input count in.
	Inputs    []string
	Active    int
	OnStandby bool
	Units     []recordedUnit
	Delivered []identity
	// Several means that the PFT addresses tell streams apart, and not only paths.
	Several bool

	NextSeq       uint16
	FillersInARow int
}

type recordedUnit struct {
	Time      time.Time
	Input     int
	Bytes     []byte
	Peer      netip.AddrPort
	Age, Held time.Duration
}

// An identity is the same for a frame and for whatever may take its place.
type identity struct {
	Address pft.Address
	Seq     uint16
	// Mark is the frame counter, or else a checksum.
	Mark uint64
}

func identityOf(d *engine.Delivery) identity {
	id := identity{Address: d.Address, Seq: d.Header.Seq}
	if frame := delivery.FrameOf(&d.Packet); frame.CounterModulus != 0 {
		id.Mark = frame.Counter
	} else {
		id.Mark = uint64(crc32.ChecksumIEEE(d.Bytes))
	}
	return id
}

// A record is a succession in the making.
type record struct {
	succession
	bytes int
	// passed is when the newest packet that has been delivered had come.
	passed time.Time
	// filled is when the last empty frame has left. A successor could not make more without the feed.
	filled time.Time
}

func (c *record) handedOver() bool { return c != nil && !c.Ended.IsZero() }

func (c *record) addUnit(now time.Time, input int, u engine.Unit) {
	c.bytes += len(u.Bytes) + packetCost
	if c.bytes <= maxRecord || c.handedOver() {
		c.Units = append(c.Units, recordedUnit{now, input, bytes.Clone(u.Bytes), u.Peer, u.Age, u.Held})
	}
}

func (c *record) addDelivered(packets []engine.Delivery) {
	for i := range packets {
		c.Delivered = append(c.Delivered, identityOf(&packets[i]))
		if !packets[i].Filler {
			c.passed = packets[i].Time
		} else if !packets[i].Standby {
			c.filled = time.Now()
		}
	}
}

// CheckSuccession reports why a Receiver with the same settings could not carry on from here.
func (r hosted) CheckSuccession() error {
	if r.offline {
		return fmt.Errorf("%w: only a live Receiver can have a successor", ErrConfig)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	// A successor would begin at the glide's end, and so skip frames or stall.
	if left := r.engine.GlideLeft(time.Now()); left > 0 {
		return fmt.Errorf("release or delay is still gliding to its value: try again in %v", left.Truncate(time.Second)+time.Second)
	}
	return nil
}

// PrepareSuccession returns when the Receiver is ready for HandOver, which takes as
// long as it holds packets, and 1.5 s at least. It stays ready until ctx ends. Its inputs must
// not change meanwhile.
func (r hosted) PrepareSuccession(ctx context.Context) error {
	if err := r.CheckSuccession(); err != nil {
		return err
	}
	c := &record{succession: succession{Began: time.Now()}}
	r.mu.Lock()
	r.record = c
	r.mu.Unlock()
	context.AfterFunc(ctx, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if r.record == c && !c.handedOver() {
			r.record = nil
		}
	})
	for ticks := time.Tick(shortestRecord / 15); ; {
		select {
		case <-ticks:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
		if ready, err := r.isOnRecord(c); ready || err != nil {
			return err
		}
	}
}

// isOnRecord reports whether all that the engine holds has come since the record began.
func (r *Receiver) isOnRecord(c *record) (bool, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if c.bytes > maxRecord {
		return false, errors.New("the inputs bring more than 256 MiB in the time for which packets are held")
	}
	// A slower path may have brought a part of a packet so much earlier.
	whole := c.Began.Add(r.engine.Wait() + doubtful)
	switch now := time.Now(); {
	case now.Sub(c.Began) < shortestRecord || now.Before(whole):
		return false, nil
	case c.passed.After(whole) || r.engine.Stats().OnStandby:
		return true, nil
	default:
		return r.engine.Waiting() == 0 && now.Sub(c.filled) > shortestRecord, nil
	}
}

// HandOver ends the deliveries of a Receiver that is prepared. Receive still returns those that
// were due. What is held, and what comes until [Receiver.Stop], is for the successor.
func (r hosted) HandOver() {
	r.mu.Lock()
	defer r.mu.Unlock()
	c := r.record
	if c == nil || r.ended {
		return
	}
	now := time.Now()
	r.collect(now)
	stats := r.engine.Stats()
	c.Ended, c.Several = now, stats.Streams > 1
	c.OnStandby = stats.OnStandby || r.adjusted.standby != nil && !c.passed.After(c.Began)
	c.Active = slices.IndexFunc(r.inputs, func(in *input) bool { return in.number == stats.Active })
	for _, in := range r.inputs {
		c.Inputs = append(c.Inputs, in.name)
	}
}

// Leave notes the succession for the next program, once Receive has returned io.EOF. It does
// nothing without HandOver.
func (r hosted) Leave() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.record.handedOver() {
		return
	}
	s := r.record.succession
	s.NextSeq, s.FillersInARow = r.nextSeq, r.fillersInARow
	handover.Note(inside.Of(r.config.innerConfig).successionKey(), &s)
}

func (c commandConfig) successionKey() string { return "receiver of " + c.Owner }

// recall returns what a forerunner has left, or nil.
func (c commandConfig) recall() *succession {
	if !c.Succeeds {
		return nil
	}
	s, _ := handover.Recall[*succession](c.successionKey())
	return s
}

// steady puts a time of another process on this one's steady clock.
func steady(t, now time.Time) time.Time { return now.Add(min(t.Sub(now), 0)) }

// epoch returns when the engine's life begins. If the standby programme is on air, it begins
// without a feed, so that the feed has to earn its return.
func (s *succession) epoch(now time.Time) time.Time {
	switch {
	case s == nil:
		return now
	case s.OnStandby:
		return steady(s.Began, now).Add(-standbyLead)
	default:
		return steady(s.Began, now)
	}
}

// succeed takes the engine through the record, before any input runs.
func (r *Receiver) succeed(s *succession, now time.Time) {
	r.nextSeq, r.fillersInARow = s.NextSeq, s.FillersInARow
	r.aired = aired{s.Several, map[pft.Address]map[identity]bool{}}
	for _, id := range s.Delivered {
		r.aired.add(id)
	}
	inputs := r.inputsNamed(s.Inputs)
	if s.Active >= 0 && inputs[s.Active] != nil && r.config.Switch {
		r.engine.Force(inputs[s.Active].number)
		defer r.engine.Force(playout.NoInput)
	}

	var owed []engine.Delivery
	ended, clock := steady(s.Ended, now), s.epoch(now)
	collect := func() {
		for _, d := range r.engine.Collect(nil, clock) {
			if r.aired.has(&d) {
				owed = slices.DeleteFunc(owed, func(earlier engine.Delivery) bool {
					return r.aired.streamOf(earlier.Address) == r.aired.streamOf(d.Address)
				})
			} else if ended.Sub(clock) < doubtful {
				owed = append(owed, d)
			}
		}
	}
	runUntil := func(t time.Time) {
		for next, ok := r.engine.Deadline(); ok && next.Before(t); next, ok = r.engine.Deadline() {
			clock = later(next, clock.Add(time.Microsecond))
			collect()
			if !clock.Before(t) {
				break
			}
		}
		clock = later(clock, t)
	}
	collect()
	for i, u := range s.Units {
		runUntil(steady(u.Time, now))
		if in := inputs[u.Input]; in != nil {
			// A fault has been counted when it came.
			_ = r.engine.PushUnit(clock, in.number, engine.Unit{Bytes: u.Bytes, Peer: u.Peer, Age: u.Age, Held: u.Held})
		}
		if i+1 == len(s.Units) || !s.Units[i+1].Time.Equal(u.Time) {
			collect()
		}
	}
	runUntil(ended)
	r.noteReady(owed)
	r.quietUntil = time.Now().Add(backlogTime)
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// inputsNamed has nil for an address that the Receiver lacks.
func (r *Receiver) inputsNamed(names []string) []*input {
	found := make([]*input, len(names))
	for i, name := range names {
		if j := slices.IndexFunc(r.inputs, func(in *input) bool { return in.name == name && !slices.Contains(found, in) }); j >= 0 {
			found[i] = r.inputs[j]
		}
	}
	return found
}

// aired has what the forerunner has delivered, for each stream that has not yet gone past that.
type aired struct {
	several bool
	streams map[pft.Address]map[identity]bool
}

func (a aired) streamOf(address pft.Address) pft.Address {
	if a.several {
		return address
	}
	return pft.Address{}
}

func (a aired) add(id identity) {
	id.Address = a.streamOf(id.Address)
	if a.streams[id.Address] == nil {
		a.streams[id.Address] = map[identity]bool{}
	}
	a.streams[id.Address][id] = true
}

func (a aired) has(d *engine.Delivery) bool {
	id := identityOf(d)
	id.Address = a.streamOf(id.Address)
	return a.streams[id.Address][id]
}

// without takes those packets out. A stream's first other packet ends the comparing.
func (a aired) without(packets []engine.Delivery) []engine.Delivery {
	if len(a.streams) == 0 {
		return packets
	}
	return slices.DeleteFunc(packets, func(d engine.Delivery) bool {
		if a.has(&d) {
			return true
		}
		delete(a.streams, a.streamOf(d.Address))
		return false
	})
}
