package stream

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"github.com/dcp/dcp/internal/handover"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/link/sock"

	"github.com/dcp/dcp/internal/fault"
)

const (
	minRedial = 50 * time.Millisecond
	maxRedial = time.Second
)

var errPeerClosed = errors.New("the peer has closed the connection")

// A end makes the connections of one end of a link, by listening or by
// dialling. Which way the data flows is its user's business.
type end struct {
	address address.Address
	link    Link
	log     *slog.Logger
	faults  *fault.Log
	health  *endpoint.Monitor
	server  *server // nil for a client
	// tried is closed once a client's first attempt to connect has failed.
	tried chan struct{}
	// key names its connections for the next program, and inherited are those of the one before.
	key       string
	inherited []net.Conn
}

func (e *end) localAddr() netip.AddrPort {
	if e.server == nil {
		return netip.AddrPort{}
	}
	return e.server.local
}

func (e *end) Close() error {
	if e.server == nil {
		return nil
	}
	return e.server.Close()
}

// serve calls handle for each connection, at most limit at once, and closes the
// connection when handle returns. It returns after ctx has ended and every
// handle has returned.
func (e *end) serve(ctx context.Context, limit int, handle func(net.Conn) error) {
	use := func(conn net.Conn) error {
		if e.link.SetUp != nil {
			e.link.SetUp(conn)
		}
		err := handle(conn)
		// A server's clients come and go. Only one that falls silent or behind is a failure.
		if ctx.Err() == nil && (e.server == nil || gaveUp(err)) {
			e.health.CountFailure()
		}
		return cmp.Or(err, ignoreClosed(conn.Close()))
	}
	if e.server == nil {
		e.keepDialling(ctx, use)
	} else {
		e.server.keepAccepting(ctx, limit, use)
	}
}

// gaveUp reports whether this end has broken a connection off.
func gaveUp(err error) bool {
	return errors.Is(err, errSilent) || errors.Is(err, syscall.ETIMEDOUT) || errors.Is(err, endpoint.ErrOverrun)
}

func ignoreClosed(err error) error {
	if errors.Is(err, net.ErrClosed) {
		return nil
	}
	return err
}

func (e *end) keepDialling(ctx context.Context, use func(net.Conn) error) {
	broken := fault.NewLasting(e.log, "disconnected")
	defer broken.Close()
	noteFailure := sync.OnceFunc(func() { close(e.tried) })
	var last netip.AddrPort
	for pause := minRedial; ctx.Err() == nil; pause = min(2*pause, maxRedial) {
		conn, err := e.dial(ctx)
		if err == nil {
			broken.End()
			e.health.Set(endpoint.Up)
			if peer := sock.AddrPort(conn.RemoteAddr()); peer != last {
				e.log.Info("connected to " + peer.String())
				last = peer
			}
			began := time.Now()
			err = cmp.Or(use(conn), errPeerClosed)
			if time.Since(began) > maxRedial {
				pause = minRedial
			}
		} else {
			noteFailure()
		}
		if ctx.Err() != nil {
			return
		}
		e.health.Note(err.Error())
		e.health.Set(endpoint.Connecting)
		broken.Begin(err.Error() + "; will keep trying")
		// A silent peer may only have paused, and what it sends before the next
		// connection is lost.
		if !errors.Is(err, errSilent) {
			// The jitter keeps many sites from calling a restarted server at once.
			// It comes from the clock, so that a simulation repeats itself.
			jitter := rand.New(rand.NewPCG(uint64(time.Now().UnixNano()), 0)).Int64N(int64(pause / 2))
			endpoint.Sleep(ctx, pause/2+time.Duration(jitter))
		}
	}
}

// reset closes a connection so that the peer knows at once, and the kernel keeps
// nothing for it.
func reset(conn net.Conn) {
	if system, ok := conn.(*net.TCPConn); ok {
		_ = system.SetLinger(0) // both fail only if it is closed already
	}
	_ = conn.Close()
}

// A Link is where connections come from. It has a Listener or else Dial.
type Link struct {
	// Listener is closed with the endpoint, perhaps more than once.
	Listener net.Listener
	// Dial makes one attempt, and limits its time.
	Dial func(ctx context.Context) (net.Conn, error)
	// SetUp, unless nil, is given each connection before it is used.
	SetUp func(net.Conn)
}

func newEnd(role string, a address.Address, link Link, log *slog.Logger, faults *fault.Log, health *endpoint.Monitor) *end {
	e := &end{address: a, link: link, log: log, faults: faults, health: health, tried: make(chan struct{})}
	e.key = role + " " + a.String()
	if link.Listener == nil {
		e.inherited = handover.Conns(e.key, 1)
		health.Set(endpoint.Connecting)
		return e
	}
	e.key += " at " + link.Listener.Addr().String()
	e.inherited = handover.Conns(e.key, maxClients)
	e.server = &server{
		end: e, listener: link.Listener, local: sock.AddrPort(link.Listener.Addr()),
		refusing: fault.NewLasting(log, "refusing connections"),
		crowd:    fault.NewLasting(log, "leaving connections out of the log"),
	}
	health.Set(endpoint.Listening)
	return e
}
