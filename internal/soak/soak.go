// Package soak proves the sender and the receiver over a bad link, comparing
// every byte.
//
// A soak plans each datagram on the stream's own clock, with the sender's state
// machines, and decides its fate there. So a seed gives the same damage whether
// the ends are those state machines or a Sender and a Receiver on sockets.
package soak

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"sync/atomic"
	"time"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/send/spread"
	"github.com/dcp/dcp/internal/soak/ledger"
	"github.com/dcp/dcp/internal/soak/report"
	"github.com/dcp/dcp/pkg/pft"
)

const (
	never time.Duration = math.MaxInt64
	// patience is how long past its wait a packet may take before it counts as missed.
	patience = 10 * time.Second
)

// epoch is stream time 0 for the state machines.
var epoch = time.Unix(1e9, 0)

// A delivery is a packet that came out of the receiver.
type delivery struct {
	seq   uint16
	bytes []byte
	at    time.Duration
}

// ends are the sender and the receiver under test.
type ends interface {
	// advance waits for a stream time.
	advance(ctx context.Context, streamTime time.Duration)
	// now reads the receiver's clock.
	now() time.Duration
	// awake is now, less the time for which the process was stopped.
	awake() time.Duration
	// send gives packet n to the sender.
	send(n int64, packet []byte) error
	// departed returns a planned datagram as the sender sent it, or nil if the
	// kernel has dropped it.
	departed(path int, planned []byte) []byte
	// arrive gives a datagram to the receiver.
	arrive(path int, datagram []byte) error
	// request gives a datagram to the sender.
	request(path int, datagram []byte) error
	// talk returns the datagrams that are not in the plan: the sender's answers and
	// the receiver's requests. They are valid until the next call of any method.
	talk(path int) (answers, requests [][]byte)
	// collect appends what the receiver has delivered.
	collect(dst []delivery) []delivery
	// deadline is the stream time at which the receiver next has work, or never.
	// Asking for resends counts only if asking is set, since that goes on for ever.
	deadline(asking bool) time.Duration
	// overflows counts the datagrams that the kernel has dropped at the receiver.
	overflows() uint64
	// close ends both, and counts the datagrams that the kernel has dropped before
	// the links. A last collect follows.
	close() (droppedAtLinks uint64, _ error)
}

// A Soak is one run.
type Soak struct {
	config Config
	ends   ends
	books  *ledger.Ledger
	paths  []*path
	// bySeq has the last two packets of each SEQ, as their numbers plus 1.
	bySeq [][2]int64

	now        time.Duration // stream time
	deliveries []delivery
	overflows  uint64

	resend                  report.Resend
	streamBytes, extraBytes uint64

	// These are read while the soak runs.
	counted, repaired, lost atomic.Uint64
}

// New checks a configuration, and opens nothing yet.
func New(config Config) (*Soak, error) {
	if err := config.validate(); err != nil {
		return nil, err
	}
	wait := config.wait()
	if !config.Virtual {
		wait -= min(wait/4, 50*time.Millisecond) // the receiver's clock is not read at the same instant
	}
	s := &Soak{config: config, bySeq: make([][2]int64, 1<<16), books: ledger.New(ledger.Config{
		Paths: len(config.Paths), Wait: wait, Patience: 2*config.wait() + patience,
		Interval: config.FramePeriod() * time.Duration(min(max(config.Packets/20, 1), 50)),
	})}
	for i, p := range config.Paths {
		s.paths = append(s.paths, &path{
			Soak: s, number: i, encoder: pft.Encoder{Config: config.fragmenting(i)}, spreader: spread.New(config.Spread),
			link: s.books.NewLink(fmt.Sprint("path ", i+1), p.Link, config.Seed, false),
		})
	}
	for i, p := range s.paths {
		if config.Resend {
			p.back = s.books.NewLink(fmt.Sprint("path ", i+1, " back"), WayBack(config.Paths[i].Link, config.Back), config.Seed, true)
		}
	}
	return s, nil
}

// Status returns a line with a progress bar.
func (s *Soak) Status() string {
	counted := s.counted.Load()
	return fmt.Sprintf("%s %d packets, %d repaired, %d lost", console.Bar(counted, uint64(s.config.Packets)), counted, s.repaired.Load(), s.lost.Load())
}

// Run does the soak, once. If ctx ends first, the report covers what was sent.
func (s *Soak) Run(ctx context.Context) (report.Report, error) {
	if s.config.Virtual {
		return s.runWith(ctx, newVirtual(s.config).overUDP())
	}
	ends, err := openLoopback(s.config)
	if err != nil {
		return report.Report{}, err
	}
	return s.runWith(ctx, ends)
}

func (s *Soak) runWith(ctx context.Context, e ends) (report.Report, error) {
	started := time.Now()
	s.ends = e
	sent, err := s.play(ctx)
	droppedAtLinks, closeErr := e.close()
	if err := errors.Join(err, closeErr); err != nil {
		return report.Report{}, err
	}
	s.collect()

	r := s.books.Close()
	r.Mode, r.Command, r.Interrupted = report.Loopback, s.config.Command(), sent < s.config.Packets
	if s.config.Virtual {
		r.Mode = report.Virtual
	}
	if sent > 0 {
		r.StreamSeconds = (s.config.streamTime(sent-1) + s.config.FramePeriod()).Seconds()
	}
	r.Seconds, r.KernelDrops = command.SecondsSince(started), droppedAtLinks+s.overflows
	if s.config.Resend {
		r.Resend = &s.resend
		r.Resend.Extra = float64(s.extraBytes) / float64(max(s.streamBytes, 1))
	}
	r.Judge(s.config.MaxLoss, s.untested(sent)...)
	return r, nil
}

// untested names what was asked for, and has not happened.
func (s *Soak) untested(sent int64) (names []string) {
	if every := s.config.RestartEvery; every > 0 && sent <= every {
		names = append(names, fmt.Sprint("restart-every ", every))
	}
	for _, p := range s.paths {
		names = append(names, p.link.Untested()...)
		if p.back != nil && s.config.Back != nil {
			names = append(names, p.back.Untested()...)
		}
	}
	return names
}

// play goes from one event to the next until none is left.
func (s *Soak) play(ctx context.Context) (sent int64, err error) {
	for end := time.Duration(0); ; s.collect() {
		due := never
		if sent < s.config.Packets && ctx.Err() == nil {
			due = s.config.streamTime(sent)
		}
		asking := due != never || s.now < end && s.counted.Load() < uint64(sent)
		next := min(due, s.ends.deadline(asking))
		for _, p := range s.paths {
			next = min(next, p.deadline())
		}
		if next == never {
			return sent, nil
		}
		s.now = max(s.now, next)
		s.ends.advance(ctx, s.now)
		if due <= s.now && ctx.Err() == nil {
			if err := s.send(sent); err != nil {
				return sent, err
			}
			sent, end = sent+1, s.now+s.config.downtime()
		}
		for _, p := range s.paths {
			if err := p.step(); err != nil {
				return sent, err
			}
		}
	}
}

func (s *Soak) send(n int64) error {
	wire, err := s.config.packet(n)
	if err == nil {
		err = s.ends.send(n, wire)
	}
	if err != nil {
		return err
	}
	if s.config.restartsAt(n) {
		s.books.Restart()
	}
	users := &s.bySeq[s.config.seq(n)]
	packet := s.books.Open(s.now, s.ends.now(), len(wire), users[0]-1)
	*users = [2]int64{n + 1, users[0]}
	for _, p := range s.paths {
		if err := p.plan(packet, wire); err != nil {
			return err
		}
	}
	return nil
}

func (s *Soak) collect() {
	s.deliveries = s.ends.collect(s.deliveries[:0])
	for _, d := range s.deliveries {
		s.books.Deliver(s.identify(d), d.at)
	}
	clear(s.deliveries)
	if overflows := s.ends.overflows(); overflows > s.overflows {
		s.books.Overflow(overflows - s.overflows)
		s.overflows = overflows
	}
	s.books.Settle(s.ends.awake())
	if counted, repaired, lost := s.books.Counts(); counted != s.counted.Load() {
		s.counted.Store(counted)
		s.repaired.Store(repaired)
		s.lost.Store(lost)
	}
}

// identify returns the number of the packet with those very bytes, or -1.
func (s *Soak) identify(d delivery) int64 {
	for _, user := range s.bySeq[d.seq] {
		if user > 0 {
			if want, err := s.config.packet(user - 1); err == nil && bytes.Equal(d.bytes, want) {
				return user - 1
			}
		}
	}
	return -1
}
