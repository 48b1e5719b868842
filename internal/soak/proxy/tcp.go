package proxy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/soak"
	"github.com/dcp/dcp/internal/soak/report"
	"github.com/dcp/dcp/pkg/transport"
	"github.com/dcp/dcp/test/netem"
)

const (
	maxConnections = 16
	dialTimeout    = 5 * time.Second
	acceptPause    = 100 * time.Millisecond
)

// A TCP is one run of the proxy between two TCP ends. It listens for one of them, and calls
// the other for each connection.
type TCP struct {
	config   Config
	listener net.Listener
	// callee is the end that is called. toCallee is forward or back, and toCaller the other.
	callee             string
	forward, back      *direction
	toCallee, toCaller *direction
	refusals           *fault.Lasting

	connections, cut, open atomic.Uint64
}

func (c Config) validateTCP() error {
	for _, address := range []transport.Address{c.In, c.Out} {
		text, parameters, _ := strings.Cut(address.String(), "?")
		destination, _ := hostPort(address)
		if !strings.HasSuffix(text, "//"+destination) || parameters != "" && parameters != "end=server" && parameters != "end=client" {
			return command.Usage("the proxy passes bytes on as they are, so a TCP address is only tcp://HOST:PORT, perhaps with end=")
		}
	}
	switch {
	case listens(c.In, false) == listens(c.Out, true):
		return command.Usage("the proxy listens on one side and connects on the other: give no end=, or end=server to -i and end=client to -o")
	case len(c.Link.Outages) > 0:
		return command.Usage("on TCP an outage is a --stall or a --cut")
	case c.Wait != 0 || c.MaxLoss < 1:
		return command.Usage("--wait and --max-loss are for UDP: on TCP the proxy counts bytes, not packets")
	}
	return cmp.Or(c.In.CheckInput(), c.Out.CheckOutput())
}

func listens(address transport.Address, byDefault bool) bool {
	if _, end, given := strings.Cut(address.String(), "?end="); given {
		return end == "server"
	}
	return byDefault
}

// OpenTCP binds the listening socket. Run closes it.
func OpenTCP(config Config, log *slog.Logger) (*TCP, error) {
	if err := cmp.Or(config.validateKinds(), config.validateTCP()); err != nil {
		return nil, err
	}
	forward, forwardErr := newDirection("forward", config.Link, config)
	back, backErr := newDirection("back", soak.WayBack(config.Link, config.Back), config)
	if err := cmp.Or(forwardErr, backErr); err != nil {
		return nil, command.Usage(err.Error() + ": describe the link with --stall, --cut, --delay and --rate")
	}
	p := &TCP{config: config, forward: forward, back: back, toCallee: back, toCaller: forward}
	own, callee := config.Out, config.In
	if listens(config.In, false) {
		own, callee = callee, own
		p.toCallee, p.toCaller = forward, back
	}
	local, _ := hostPort(own)
	p.callee, _ = hostPort(callee)
	listener, err := net.Listen("tcp", local)
	if err != nil {
		return nil, err
	}
	if resolved, err := net.ResolveTCPAddr("tcp", p.callee); err == nil && leadsTo(resolved.AddrPort(), listener.Addr().(*net.TCPAddr).AddrPort()) {
		return nil, errors.Join(errOwnInput, listener.Close())
	}
	log.Info("listening on "+listener.Addr().String(), "for", p.callee)
	p.listener = listener
	p.refusals = fault.NewLasting(log, "unable to pass connections on")
	return p, nil
}

// Status returns the counts so far, as one line.
func (p *TCP) Status() string {
	return fmt.Sprintf("%d connections, %d cut, %d bytes", p.connections.Load(), p.cut.Load(), p.forward.passed.Load())
}

// Run carries connections until its time is up or ctx ends, and then resets them.
func (p *TCP) Run(ctx context.Context) (report.Report, error) {
	started := time.Now()
	running, stop := context.WithTimeout(ctx, cmp.Or(p.config.For, math.MaxInt64))
	defer stop()
	context.AfterFunc(running, func() { _ = p.listener.Close() }) // Accept reports it
	cuts := newCuts(p.config)
	var epoch time.Time // of the links' clock: the first connection
	var carrying sync.WaitGroup
	for running.Err() == nil {
		caller, err := p.listener.Accept()
		if err != nil {
			if endpoint.Sleep(running, acceptPause) {
				p.refusals.Add(1, err.Error)
			}
			continue
		}
		epoch = cmp.Or(epoch, time.Now())
		if p.open.Load() >= maxConnections {
			p.refusals.Add(1, func() string { return fmt.Sprintf("there are %d already", maxConnections) })
			reset(caller)
			continue
		}
		p.open.Add(1)
		epoch, cutAt := epoch, cuts.next(time.Since(epoch))
		carrying.Go(func() {
			defer p.open.Add(math.MaxUint64)
			p.carry(running, caller, epoch, cutAt)
		})
	}
	carrying.Wait()
	p.refusals.Close()

	r := report.Report{
		Mode: report.Proxy, Command: p.config.Command(), Interrupted: ctx.Err() != nil && p.config.For != 0,
		TCP:     &report.TCP{Connections: p.connections.Load(), Cut: p.cut.Load()},
		Links:   []report.Link{p.forward.report(), p.back.report()},
		Seconds: command.SecondsSince(started),
	}
	r.Judge(p.config.MaxLoss, p.untested()...)
	return r, nil
}

// untested names what was asked for, and has not happened.
func (p *TCP) untested() (names []string) {
	if len(p.config.Cuts) > 0 && p.cut.Load() == 0 {
		names = append(names, "a cut")
	}
	for _, stall := range p.forward.stream.Unmet() {
		if slices.Contains(p.back.stream.Unmet(), stall) {
			names = append(names, "a stall of "+stall.Length.String())
		}
	}
	return names
}

var errCut = errors.New("the link is cut")

// carry serves one connection. Whatever ends it other than a close by both ends resets both.
func (p *TCP) carry(ctx context.Context, caller net.Conn, epoch time.Time, cutAt time.Duration) {
	ctx, abort := context.WithTimeoutCause(ctx, cutAt-time.Since(epoch), errCut)
	defer abort()
	callee, err := (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, "tcp", p.callee)
	if err != nil {
		if ctx.Err() == nil {
			p.refusals.Add(1, err.Error)
		}
		reset(caller)
		return
	}
	p.connections.Add(1)
	keep := context.AfterFunc(ctx, func() {
		reset(caller)
		reset(callee)
	})
	var passing sync.WaitGroup
	passing.Go(func() { p.toCallee.pass(ctx, abort, epoch, caller, callee) })
	passing.Go(func() { p.toCaller.pass(ctx, abort, epoch, callee, caller) })
	passing.Wait()
	if keep() {
		_ = caller.Close() // all has been read and written
		_ = callee.Close()
	} else if errors.Is(context.Cause(ctx), errCut) {
		p.cut.Add(1)
	}
}

// reset closes a connection so that its peer sees an error rather than an end.
func reset(conn net.Conn) {
	_ = conn.(*net.TCPConn).SetLinger(0) // both fail only if it is closed already
	_ = conn.Close()
}

type cuts []*netem.Schedule

func newCuts(config Config) (all cuts) {
	for i, cut := range config.Cuts {
		all = append(all, cut.Schedule(^uint64(config.Seed)+uint64(i)<<32))
	}
	return all
}

// next returns when the present or the next cut begins.
func (c cuts) next(now time.Duration) time.Duration {
	first := time.Duration(math.MaxInt64)
	for _, schedule := range c {
		if start, _, ok := schedule.From(now); ok {
			first = min(first, start)
		}
	}
	return first
}
