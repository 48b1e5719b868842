package tls

import (
	"context"
	"log/slog"
	"net"
	"slices"
	"sync"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/link/sock"
)

// maxHandshakes is how many may be unfinished at once. Past it the oldest is ended, so
// that idle connections cannot keep a real peer out.
const maxHandshakes = 128

type handshake func(ctx context.Context, raw net.Conn) (net.Conn, error)

type accepted struct {
	conn net.Conn
	err  error
}

// A listener shakes hands beside its Accept, so that a peer takes none of the endpoint's
// connections until it has proved who it is.
type listener struct {
	net.Listener
	address address.Address
	shake   handshake
	failing *fault.Lasting
	health  *endpoint.Monitor

	start    sync.Once
	life     context.Context
	end      context.CancelFunc
	accepted chan accepted

	mu         sync.Mutex
	unfinished []net.Conn
}

func newListener(plain net.Listener, a address.Address, shake handshake, log *slog.Logger, health *endpoint.Monitor) *listener {
	l := &listener{Listener: plain, address: a, shake: shake, health: health, accepted: make(chan accepted)}
	l.failing = fault.NewLasting(log, "refusing peers")
	l.life, l.end = context.WithCancel(context.Background())
	return l
}

func (l *listener) Accept() (net.Conn, error) {
	l.start.Do(func() { go l.keepAccepting() })
	select {
	case next := <-l.accepted:
		return next.conn, next.err
	case <-l.life.Done():
		return nil, net.ErrClosed
	}
}

func (l *listener) Close() error {
	l.end()
	l.failing.Close()
	return l.Listener.Close()
}

func (l *listener) keepAccepting() {
	for l.life.Err() == nil {
		raw, err := l.Listener.Accept()
		// The caller refuses and counts a peer that allow= shuts out.
		if err != nil || !l.address.Admits(sock.AddrPort(raw.RemoteAddr())) {
			l.offer(accepted{raw, err})
			continue
		}
		l.begin(raw)
		go l.finish(raw)
	}
}

func (l *listener) begin(raw net.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.unfinished) == maxHandshakes {
		_ = l.unfinished[0].Close() // its handshake reports it
		l.unfinished = slices.Delete(l.unfinished, 0, 1)
	}
	l.unfinished = append(l.unfinished, raw)
}

func (l *listener) finish(raw net.Conn) {
	secured, err := l.shake(l.life, raw)
	l.mu.Lock()
	l.unfinished = slices.DeleteFunc(l.unfinished, func(other net.Conn) bool { return other == raw })
	l.mu.Unlock()
	if err != nil {
		l.health.Note(err.Error())
		l.failing.Add(1, err.Error)
		return
	}
	l.offer(accepted{conn: secured})
}

func (l *listener) offer(next accepted) {
	select {
	case l.accepted <- next:
	case <-l.life.Done():
		if next.err == nil {
			_ = next.conn.Close() // nothing has been sent on it
		}
	}
}
