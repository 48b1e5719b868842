package srt

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/link/sock"
	"github.com/dcp/dcp/internal/link/srt/protocol"
)

// backlog is how many connections may wait for Accept.
const backlog = 128

// A listener's connections share its socket. So after Close it only ignores callers, who
// will find its successor, and closes the socket when the last connection has sent its tail.
type listener struct {
	socket   socket
	end      *end
	state    *protocol.Listener
	refusing *fault.Lasting
	accepted chan *conn
	reading  chan struct{}

	mu     sync.Mutex
	conns  map[connKey]*conn
	closed bool
}

type connKey struct {
	peer   netip.AddrPort
	socket uint32
}

func (e *end) listen() (*listener, error) {
	ip, err := sock.Resolve(context.Background(), e.address.Target, netip.Addr{}, sock.ResolveTimeout)
	if err != nil {
		return nil, err
	}
	s, err := e.openSocket(ip, e.address.Dst.Value)
	if err != nil {
		return nil, err
	}
	err = sock.AskForDestinations(s.UDPConn)
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	l := &listener{
		socket: s, end: e,
		refusing: fault.NewLasting(e.log, "refusing callers"),
		accepted: make(chan *conn, backlog), reading: make(chan struct{}), conns: map[connKey]*conn{},
	}
	l.restart()
	e.log.Info("listening on " + sock.AddrPort(s.LocalAddr()).String())
	go func() {
		defer close(l.reading)
		s.readEach(l.receive)
	}()
	return l, nil
}

// restart answers callers by the end's present settings.
func (l *listener) restart() {
	config := l.end.currentConfig()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.state = protocol.NewListener(time.Now(), config, []byte(rand.Text()))
}

func (l *listener) receive(peer netip.AddrPort, datagram, control []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	c := l.conns[connKey{peer, protocol.Socket(datagram)}]
	if c != nil {
		c.receive(datagram)
		return
	}
	transmit := l.socket.transmitTo(peer, sock.ReplyControl(peer, control), nil)
	call, err := l.state.Receive(time.Now(), peer, datagram, transmit)
	if call != nil {
		err = l.answer(peer, call)
	}
	if err != nil {
		reason := fmt.Sprintf("%s: %v", peer, err)
		l.end.health.Note("refused " + reason)
		l.refusing.Add(1, func() string { return reason })
	}
}

// answer returns why a caller gets no byte of the stream, if it does not.
func (l *listener) answer(peer netip.AddrPort, call *protocol.Call) error {
	key := connKey{peer, call.Socket}
	switch known := l.conns[key]; {
	case known != nil:
		known.update(known.state.AnswerAgain)
		return nil
	case l.closed:
		return nil
	case !l.end.address.Admits(peer):
		call.Refuse(protocol.RefusedPeer)
		return fault.NotAllowed
	case len(l.accepted) == backlog:
		call.Refuse(protocol.RefusedBusy)
		return protocol.RefusedBusy
	}
	state, err := call.Accept(time.Now())
	if state != nil {
		l.conns[key] = l.end.adopt(state, l.Addr(), peer, func() { l.release(func() { delete(l.conns, key) }) })
		l.accepted <- l.conns[key]
	}
	return err
}

// release makes a change under the lock, and closes the socket if that has left it without users.
func (l *listener) release(change func()) {
	l.mu.Lock()
	change()
	unused := l.closed && len(l.conns) == 0
	l.mu.Unlock()
	if unused {
		_ = l.socket.Close() // it may be closed already
		<-l.reading
	}
}

func (l *listener) Accept() (net.Conn, error) {
	c, open := <-l.accepted
	if !open {
		return nil, net.ErrClosed
	}
	return c, nil
}

func (l *listener) Addr() net.Addr { return l.socket.LocalAddr() }

func (l *listener) Close() error {
	l.release(func() {
		if !l.closed {
			l.closed = true
			close(l.accepted)
		}
	})
	for unwanted := range l.accepted {
		_ = unwanted.Close() // it never fails
	}
	l.refusing.Close()
	return nil
}
