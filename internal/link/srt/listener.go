package srt

import (
	"errors"
	"fmt"
	"net"
	"sync"

	gosrt "github.com/datarhei/gosrt"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/link/sock"
)

// A listener's connections share its socket. So after Close it only refuses callers, and
// closes the socket when the last connection has sent its tail.
type listener struct {
	socket   gosrt.Listener
	end      *end
	refusing *fault.Lasting
	accepted chan net.Conn
	closed   chan struct{}
	close    sync.Once

	mu    sync.Mutex
	users int // the connections, and the listener until it is closed
}

func (e *end) listen() (*listener, error) {
	socket, err := gosrt.Listen("srt", e.hostAndPort(), e.config)
	if err != nil {
		return nil, err
	}
	l := &listener{socket: socket, end: e, accepted: make(chan net.Conn), closed: make(chan struct{}), users: 1}
	l.refusing = fault.NewLasting(e.log, "refusing callers")
	e.log.Info("listening on " + sock.AddrPort(socket.Addr()).String())
	go l.keepAccepting()
	return l, nil
}

func (l *listener) keepAccepting() {
	for {
		request, err := l.socket.Accept2()
		if err != nil {
			return // the socket is closed
		}
		if reason, err := l.examine(request); err != nil {
			request.Reject(reason)
			l.refusing.Add(1, func() string { return fmt.Sprintf("%s: %v", request.RemoteAddr(), err) })
			continue
		}
		raw, err := request.Accept()
		if err != nil {
			l.refusing.Add(1, err.Error)
			continue
		}
		l.addUsers(1)
		conn := l.end.adopt(raw, func() { l.addUsers(-1) })
		select {
		case l.accepted <- conn:
		case <-l.closed:
			_ = conn.Close() // it never fails
		}
	}
}

// examine returns why a caller gets no byte of the stream, if it does not.
func (l *listener) examine(request gosrt.ConnRequest) (gosrt.RejectionReason, error) {
	const withKeysInHandshake = 5
	config := l.end.config
	switch secret := config.Passphrase != ""; {
	case isClosed(l.closed):
		return gosrt.REJ_CLOSE, net.ErrClosed
	case !l.end.address.Admits(sock.AddrPort(request.RemoteAddr())):
		return gosrt.REJ_PEER, fault.NotAllowed
	case request.Version() < withKeysInHandshake:
		return gosrt.REJ_VERSION, errors.New("it speaks an SRT older than 1.3")
	case secret != request.IsEncrypted():
		return gosrt.REJ_UNSECURE, errors.New("only one of the two ends has a passphrase")
	case secret && request.SetPassphrase(config.Passphrase) != nil:
		return gosrt.REJ_BADSECRET, errors.New("its passphrase is wrong")
	case config.StreamId != "" && request.StreamId() != config.StreamId:
		return gosrt.REJ_PEER, errors.New("it asks for another streamid")
	default:
		return 0, nil
	}
}

func (l *listener) addUsers(more int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.users += more
	if l.users == 0 {
		l.socket.Close()
	}
}

func (l *listener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.accepted:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *listener) Addr() net.Addr { return l.socket.Addr() }

func (l *listener) Close() error {
	l.close.Do(func() {
		close(l.closed)
		l.refusing.Close()
		l.addUsers(-1)
	})
	return nil
}
