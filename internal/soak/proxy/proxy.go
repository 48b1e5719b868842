// Package proxy impairs a stream between two other programs, in both directions.
// On UDP it counts the packets that a flawless receiver would have had.
package proxy

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/internal/send/spread"
	"github.com/dcp/dcp/internal/soak"
	"github.com/dcp/dcp/internal/soak/ledger"
	"github.com/dcp/dcp/internal/soak/report"
	"github.com/dcp/dcp/internal/twoway/control"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/transport"
	"github.com/dcp/dcp/test/netem"
)

const (
	// Each direction holds maxHeld bytes or maxDatagrams at most.
	maxHeld      = 64 << 20
	maxDatagrams = 1 << 18
	// unread is how many datagrams may wait between a socket and the links.
	unread = 256
)

// A Config is one run of the proxy.
type Config struct {
	In, Out     transport.Address
	Link        netem.Config
	PatternFile string
	// Back is the way back, if it is not like the way there.
	Back *netem.Config
	// Stalls and Cuts are for TCP.
	Stalls, Cuts []netem.Outage
	// For ends the run, unless it is zero.
	For time.Duration
	// Wait is the receiver's, by default 250 ms.
	Wait    time.Duration
	Seed    int64
	MaxLoss float64
}

// Command returns the command that does the same damage again.
func (c Config) Command() string {
	f := soak.Flags{"dcp-soak", "proxy", "-i", c.In.String(), "-o", c.Out.String()}
	f.AddLink(c.Link, c.PatternFile)
	addTimes := func(name string, outages []netem.Outage) {
		for _, s := range (netem.Config{Outages: outages}).Settings() {
			f.Add(true, name, s.Value)
		}
	}
	addTimes("stall", c.Stalls)
	addTimes("cut", c.Cuts)
	if c.Back != nil {
		f.Add(true, "back", c.Back.String())
	}
	f.Add(c.For != 0, "for", c.For.String())
	f.AddVerdict(c.Wait, c.MaxLoss, c.Seed)
	return report.CommandLine(f...)
}

func (c Config) validateKinds() error {
	for _, address := range []transport.Address{c.In, c.Out} {
		if address.Kind() != transport.UDP && address.Kind() != transport.TCP {
			return command.Usage(fmt.Sprintf("%s is not a UDP address, such as udp://127.0.0.1:9000, nor a TCP address", address))
		}
	}
	if c.In.Kind() != c.Out.Kind() {
		return command.Usage("the proxy's input and output are both UDP, or both TCP")
	}
	return nil
}

func (c Config) validateUDP() error {
	if len(c.Stalls)+len(c.Cuts) > 0 {
		return command.Usage("--stall and --cut are for TCP: on UDP, use --outage")
	}
	for _, address := range []transport.Address{c.In, c.Out} {
		for _, name := range []string{"fec", "maxpaklen", "spread", "crc", "saddr", "daddr", "resend", "end"} {
			if strings.Contains(strings.ReplaceAll(address.String(), "?", "&"), "&"+name+"=") {
				return command.Usage(fmt.Sprintf("the proxy passes datagrams on as they are, so %s= belongs to the sender or the receiver", name))
			}
		}
	}
	if _, more := hostPort(c.Out); more && !isMulticast(c.Out) {
		return command.Usage("a unicast output of the proxy is only udp://HOST:PORT")
	}
	return cmp.Or(c.In.CheckInput(), c.Out.CheckOutput())
}

// A datagram has come from a peer, or, without one, from the receiver.
type datagram struct {
	bytes []byte
	peer  netip.AddrPort
}

// packetKey includes the peer, whose port changes when a sender restarts.
type packetKey struct {
	peer    netip.AddrPort
	address pft.Address
	pseq    uint16
}

// A Proxy is one run on UDP, with its sockets open.
type Proxy struct {
	config Config
	in     *transport.Input
	exit   exit

	books         *ledger.Ledger
	forward, back *ledger.Link
	packets       ledger.Index[packetKey]
	sender        netip.AddrPort // the latest
	// The links' clock starts with the first datagram.
	first     time.Time
	last      time.Duration
	overflows uint64
	unsent    *fault.Lasting

	// These are read while the proxy runs.
	datagrams, lost atomic.Uint64
}

// Open binds the sockets. Run closes them.
func Open(config Config, log *slog.Logger) (*Proxy, error) {
	if err := cmp.Or(config.validateKinds(), config.validateUDP()); err != nil {
		return nil, err
	}
	for _, warning := range append(config.In.Warnings(), config.Out.Warnings()...) {
		log.Warn(warning)
	}
	options := transport.InputOptions{Log: log}
	inside.Edit(&options).KeepControl = true
	in, err := transport.OpenInput(config.In, options)
	if err != nil {
		return nil, err
	}
	exit, err := openExit(config.Out, in.LocalAddr(), log)
	if err != nil {
		return nil, errors.Join(err, in.Close())
	}
	wait := cmp.Or(config.Wait, pft.DefaultWait)
	books := ledger.New(ledger.Config{Paths: 1, Wait: wait, Patience: wait + spread.MaxSpan, Passive: true, Interval: 100 * time.Millisecond})
	return &Proxy{
		config: config, in: in, exit: exit, books: books, unsent: fault.NewLasting(log, "unable to pass datagrams on"),
		forward: books.NewLink("forward", config.Link, config.Seed, false),
		back:    books.NewLink("back", soak.WayBack(config.Link, config.Back), config.Seed, true),
	}, nil
}

// Status returns the counts so far, as one line.
func (p *Proxy) Status() string {
	return fmt.Sprintf("%d datagrams, %d lost", p.datagrams.Load(), p.lost.Load())
}

// Run carries datagrams until its time is up or ctx ends, and then those that are
// still on their way.
func (p *Proxy) Run(ctx context.Context) (report.Report, error) {
	started := time.Now()
	reading, stopReading := context.WithTimeout(ctx, cmp.Or(p.config.For, math.MaxInt64))
	defer stopReading()

	forward, back, done := make(chan datagram, unread), make(chan datagram, unread), make(chan struct{})
	var readers sync.WaitGroup
	var readErr error
	readers.Go(func() {
		defer close(forward)
		readErr = p.in.Run(reading, func(units []transport.Unit) bool {
			for _, unit := range units {
				forward <- datagram{bytes.Clone(unit.Bytes), unit.Peer}
			}
			return true
		})
	})
	readers.Go(func() {
		p.exit.listen(func(reply []byte) {
			select {
			case back <- datagram{bytes: reply}:
			case <-done:
			}
		})
	})
	p.carry(ctx, forward, back)
	close(done)
	closeErr := p.exit.close()
	readers.Wait()
	p.unsent.Close()

	r := p.books.Close()
	r.Mode, r.Command, r.Interrupted = report.Proxy, p.config.Command(), ctx.Err() != nil && p.config.For != 0
	r.KernelDrops, r.Seconds, r.StreamSeconds = p.in.Stats().KernelDrops+p.overflows, command.SecondsSince(started), p.last.Seconds()
	untested := p.forward.Untested()
	if p.config.Back != nil {
		untested = append(untested, p.back.Untested()...)
	}
	r.Judge(p.config.MaxLoss, untested...)
	return r, errors.Join(readErr, closeErr, p.in.Close())
}

func (p *Proxy) carry(ctx context.Context, forward, back <-chan datagram) {
	timer := time.NewTimer(math.MaxInt64)
	defer timer.Stop()
	var interrupted <-chan struct{}
	for forward != nil || p.forward.Len()+p.back.Len() > 0 {
		select {
		case d, ok := <-forward:
			if ok {
				p.take(p.forward, d)
			} else {
				forward, back, interrupted = nil, nil, ctx.Done()
			}
		case d := <-back:
			p.take(p.back, d)
		case <-timer.C:
		case <-interrupted:
			p.pass(math.MaxInt64)
		}
		now := time.Since(p.first)
		p.pass(now)
		p.books.Settle(now)
		next := time.Duration(math.MaxInt64)
		for _, link := range []*ledger.Link{p.forward, p.back} {
			if due, ok := link.Deadline(); ok {
				next = min(next, due-now)
			}
		}
		timer.Reset(next)
	}
}

func (p *Proxy) take(link *ledger.Link, d datagram) {
	if p.first.IsZero() {
		p.first = time.Now()
	}
	if link.Held() > maxHeld || link.Len() >= maxDatagrams {
		p.overflows++
		return
	}
	now := time.Since(p.first)
	if link == p.back {
		link.Send(now, d.bytes, nil)
		return
	}
	p.sender, p.last = d.peer, now
	link.Send(now, d.bytes, p.packetOf(d, now))
	datagrams, lost := link.Counts()
	p.datagrams.Store(datagrams)
	p.lost.Store(lost)
}

// packetOf takes a datagram that is not a PFT fragment for a packet of its own.
func (p *Proxy) packetOf(d datagram, now time.Duration) *ledger.Packet {
	f, isPFT := ledger.FragmentOf(d.bytes)
	if control.Is(d.bytes) {
		return nil
	} else if !isPFT {
		return p.books.Open(now, now, 0, -1)
	}
	key := packetKey{d.peer, f.Address, f.Pseq}
	packet := p.packets.Find(key)
	if packet == nil {
		packet = p.books.Open(now, now, 0, -1)
		p.packets.Add(key, packet)
	}
	return packet
}

// pass sends on what has arrived by then.
func (p *Proxy) pass(until time.Duration) {
	for a, ok := p.forward.Receive(until); ok; a, ok = p.forward.Receive(until) {
		err := p.exit.send(a.Got)
		p.note(err)
		if err == nil && a.Packet != nil {
			p.books.Arrive(a.Packet, time.Since(p.first), 0, a.Sent, a.Got)
		}
	}
	for a, ok := p.back.Receive(until); ok; a, ok = p.back.Receive(until) {
		p.note(p.in.Reply(p.sender, a.Got))
	}
}

// note logs a failed write. The next may work, as when a cable is put back.
func (p *Proxy) note(err error) {
	if err != nil {
		p.unsent.Add(1, err.Error)
	}
}
