package transport

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/netip"
	"strconv"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/fault"
)

const (
	dialTimeout = 5 * time.Second
	minRedial   = 50 * time.Millisecond
	maxRedial   = time.Second
)

var errPeerClosed = errors.New("the peer has closed the connection")

// keepAlive notices within 11 s that the host of an idle peer is gone.
var keepAlive = net.KeepAliveConfig{Enable: true, Idle: 5 * time.Second, Interval: 2 * time.Second, Count: 3}

// A tcpEnd makes the connections of one end of a TCP link, by listening or by
// dialling. Which way the data flows is its user's business.
type tcpEnd struct {
	address Address
	network Network // nil for the system's
	log     *slog.Logger
	faults  *fault.Log
	health  *monitor
	server  *tcpServer // nil for a client
	// tried is closed once a client's first attempt to connect has failed.
	tried chan struct{}
}

func openTCPEnd(a Address, network Network, input, awaitDevice bool, log *slog.Logger, faults *fault.Log, health *monitor) (*tcpEnd, error) {
	via, err := findNIC(a.iface)
	if err != nil && (!awaitDevice || a.listens(input)) {
		return nil, err
	}
	end := &tcpEnd{address: a, network: network, log: log, faults: faults, health: health, tried: make(chan struct{})}
	if !a.listens(input) {
		health.set(Connecting)
		return end, nil
	}
	end.server, err = listenTCP(end, via)
	return end, err
}

func (e *tcpEnd) localAddr() netip.AddrPort {
	if e.server == nil {
		return netip.AddrPort{}
	}
	return e.server.local
}

func (e *tcpEnd) close() error {
	if e.server == nil {
		return nil
	}
	return e.server.close()
}

// serve calls handle for each connection, at most limit at once, and closes the
// connection when handle returns. It returns after ctx has ended and every
// handle has returned.
func (e *tcpEnd) serve(ctx context.Context, limit int, handle func(net.Conn) error) {
	use := func(conn net.Conn) error {
		if system, ok := conn.(*net.TCPConn); ok {
			e.setUp(system)
		}
		err := handle(conn)
		return cmp.Or(err, ignoreClosed(conn.Close()))
	}
	if e.server == nil {
		e.keepDialling(ctx, use)
	} else {
		e.server.keepAccepting(ctx, limit, use)
	}
}

func (e *tcpEnd) setUp(conn *net.TCPConn) {
	if err := setDSCP(conn, addrPort(conn.RemoteAddr()).Addr(), e.address.dscp); err != nil {
		e.log.Warn(err.Error())
	}
	if !e.address.timeout.set { // which may well be longer
		_ = conn.SetKeepAliveConfig(keepAlive) // an old system keeps its own times
	}
}

func ignoreClosed(err error) error {
	if errors.Is(err, net.ErrClosed) {
		return nil
	}
	return err
}

// dial looks up the name and the interface anew.
func (e *tcpEnd) dial(ctx context.Context) (net.Conn, error) {
	target := net.JoinHostPort(e.address.target, strconv.Itoa(int(e.address.dst.value)))
	if e.network != nil {
		ctx, cancel := context.WithTimeout(ctx, dialTimeout)
		defer cancel()
		return e.network.DialTCP(ctx, target)
	}
	via, err := findNIC(e.address.iface)
	if err != nil {
		return nil, err
	}
	options := via.confine()
	options.reusePort = e.address.src.value != 0
	host, _ := netip.ParseAddr(e.address.target)
	dialer := net.Dialer{Timeout: dialTimeout, Control: options.control}
	if local := via.local(host, canBindDevice); local != host {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(local, e.address.src.value))
	} else if options.reusePort {
		dialer.LocalAddr = &net.TCPAddr{Port: int(e.address.src.value)}
	}
	return dialer.DialContext(ctx, "tcp", target)
}

func (e *tcpEnd) keepDialling(ctx context.Context, use func(net.Conn) error) {
	broken := fault.NewLasting(e.log, "disconnected")
	defer broken.Close()
	noteFailure := sync.OnceFunc(func() { close(e.tried) })
	var last netip.AddrPort
	for pause := minRedial; ctx.Err() == nil; pause = min(2*pause, maxRedial) {
		conn, err := e.dial(ctx)
		if err == nil {
			broken.End()
			e.health.set(Up)
			if peer := addrPort(conn.RemoteAddr()); peer != last {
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
		e.health.note(err.Error())
		e.health.set(Connecting)
		broken.Begin(err.Error() + "; will keep trying")
		// A silent peer may only have paused, and what it sends before the next
		// connection is lost.
		if !errors.Is(err, errSilent) {
			// The jitter keeps many sites from calling a restarted server at once.
			// It comes from the clock, so that a simulation repeats itself.
			jitter := rand.New(rand.NewPCG(uint64(time.Now().UnixNano()), 0)).Int64N(int64(pause / 2))
			sleep(ctx, pause/2+time.Duration(jitter))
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
