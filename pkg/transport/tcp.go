package transport

import (
	"context"
	"errors"
	"fmt"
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

// A tcpEnd makes the connections of one end of a TCP link, by listening or by
// dialling. Which way the data flows is its user's business.
type tcpEnd struct {
	address  Address
	log      *slog.Logger
	faults   *fault.Log
	nic      nic
	listener net.Listener // nil for a client
	// tried is closed once a client's first attempt to connect has failed.
	tried chan struct{}
}

func openTCPEnd(a Address, input bool, log *slog.Logger, faults *fault.Log) (*tcpEnd, error) {
	via, err := findNIC(a.iface)
	if err != nil {
		return nil, err
	}
	end := &tcpEnd{address: a, log: log, faults: faults, nic: via, tried: make(chan struct{})}
	if !a.listens(input) {
		return end, nil
	}
	host, err := resolve(context.Background(), a.target, netip.Addr{}, resolveTimeout)
	if err != nil {
		return nil, err
	}
	network, address := listenArgs("tcp", via.listenIP(host), a.dst.value)
	if end.listener, err = (&net.ListenConfig{Control: via.confine().control}).Listen(context.Background(), network, address); err != nil {
		return nil, err
	}
	log.Info("listening on " + end.localAddr().String())
	return end, nil
}

func (e *tcpEnd) localAddr() netip.AddrPort {
	if e.listener == nil {
		return netip.AddrPort{}
	}
	return addrPort(e.listener.Addr())
}

func (e *tcpEnd) close() error {
	if e.listener == nil {
		return nil
	}
	return ignoreClosed(e.listener.Close())
}

// serve calls handle for each connection, at most limit at once, and closes the
// connection when handle returns. It returns after ctx has ended and every
// handle has returned.
func (e *tcpEnd) serve(ctx context.Context, limit int, handle func(net.Conn) error) {
	use := func(conn net.Conn) {
		peer := addrPort(conn.RemoteAddr())
		e.log.Info("connected to " + peer.String())
		if err := setDSCP(conn, peer.Addr(), e.address.dscp); err != nil {
			e.log.Warn(err.Error())
		}
		err := errors.Join(handle(conn), ignoreClosed(conn.Close()))
		if ctx.Err() == nil && err != nil {
			e.log.Warn(fmt.Sprintf("the connection to %s has ended: %v", peer, err))
		} else if ctx.Err() == nil {
			e.log.Info(fmt.Sprintf("the connection to %s has ended", peer))
		}
	}
	if e.listener == nil {
		e.keepDialling(ctx, use)
	} else {
		e.keepAccepting(ctx, limit, use)
	}
}

func ignoreClosed(err error) error {
	if errors.Is(err, net.ErrClosed) {
		return nil
	}
	return err
}

func (e *tcpEnd) keepAccepting(ctx context.Context, limit int, use func(net.Conn)) {
	stop := context.AfterFunc(ctx, func() { _ = e.close() }) // Accept reports it
	defer stop()
	var running sync.WaitGroup
	defer running.Wait()
	var warnings fault.Throttle
	for places := make(chan struct{}, limit); ctx.Err() == nil; {
		conn, err := e.listener.Accept()
		if err != nil { // out of descriptors, for instance
			if ctx.Err() == nil && warnings.Allow() {
				e.log.Warn(err.Error())
			}
			sleep(ctx, minRedial)
			continue
		}
		switch peer := addrPort(conn.RemoteAddr()); {
		case !e.address.admits(peer):
			e.faults.Add(fault.NotAllowed, func() string { return "from " + peer.String() })
		case len(places) < limit:
			places <- struct{}{}
			running.Go(func() { use(conn); <-places })
			continue
		case warnings.Allow():
			e.log.Warn(fmt.Sprintf("refused %s: the limit is %d connections", peer, limit))
		}
		_ = conn.Close() // nothing has been sent on it
	}
}

func (e *tcpEnd) keepDialling(ctx context.Context, use func(net.Conn)) {
	options := e.nic.confine()
	options.reusePort = e.address.src.value != 0
	host, _ := netip.ParseAddr(e.address.target)
	dialer := net.Dialer{Timeout: dialTimeout, Control: options.control}
	if local := e.nic.local(host, canBindDevice); local != host {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(local, e.address.src.value))
	} else if options.reusePort {
		dialer.LocalAddr = &net.TCPAddr{Port: int(e.address.src.value)}
	}
	server := net.JoinHostPort(e.address.target, strconv.Itoa(int(e.address.dst.value)))

	var warnings fault.Throttle
	noteFailure := sync.OnceFunc(func() { close(e.tried) })
	for pause := minRedial; ctx.Err() == nil; pause = min(2*pause, maxRedial) {
		conn, err := dialer.DialContext(ctx, "tcp", server)
		if err == nil {
			began := time.Now()
			if use(conn); time.Since(began) > maxRedial {
				pause = minRedial
			}
		} else if noteFailure(); ctx.Err() == nil && warnings.Allow() {
			e.log.Warn("cannot connect, and will keep trying: " + err.Error())
		}
		// The jitter keeps many sites from calling a restarted server at once.
		sleep(ctx, pause/2+rand.N(pause/2))
	}
}
