package stream

import (
	"context"
	"net"
	"slices"

	"github.com/dcp/dcp/internal/handover"
	"github.com/dcp/dcp/internal/link/unwrap"
)

// give keeps a plain TCP connection for the next program. The state of TLS and SRT cannot follow.
func (e *end) give(conn net.Conn) bool {
	plain, ok := conn.(*net.TCPConn)
	return ok && handover.Give(e.key, plain)
}

// dial begins with the connection that the program before has left.
func (e *end) dial(ctx context.Context) (net.Conn, error) {
	if conn := e.nextInherited(); conn != nil {
		return conn, nil
	}
	return e.link.Dial(ctx)
}

// accept is like dial.
func (s *server) accept() (net.Conn, error) {
	if conn := s.end.nextInherited(); conn != nil {
		return conn, nil
	}
	return s.listener.Accept()
}

func (e *end) nextInherited() net.Conn {
	if len(e.inherited) == 0 {
		return nil
	}
	conn := e.inherited[0]
	e.inherited = e.inherited[1:]
	return conn
}

// tailSize is more than a frame of any carrier or line code.
const tailSize = 64 << 10

// A bareSplitter can tell the start of its unfinished unit, if the stream has no carrier.
type bareSplitter interface {
	IsBare() bool
	Rest() []byte
}

// A carriedSplitter takes an unfinished unit from one program to the next. Where its start is not
// known, the next program's splitter gets into step on the last writes.
type carriedSplitter struct {
	unwrap.Splitter
	key  string
	bare bareSplitter // nil under a line code
	// older and newer are the last writes, each from the start of one.
	older, newer []byte
}

func (e *end) carry(inner unwrap.Splitter, conn net.Conn) unwrap.Splitter {
	s := &carriedSplitter{Splitter: inner, key: e.key + " from " + conn.RemoteAddr().String()}
	s.bare, _ = inner.(bareSplitter)
	if tail, found := handover.Recall[[]byte](s.key); found {
		s.Write(tail)
		for more := true; more; {
			_, more = s.NextUnit() // the program before has had it
		}
	}
	return s
}

func (s *carriedSplitter) isBare() bool { return s.bare != nil && s.bare.IsBare() }

func (s *carriedSplitter) Write(b []byte) {
	s.Splitter.Write(b)
	if s.isBare() {
		s.older, s.newer = nil, nil
		return
	}
	if len(s.newer) >= tailSize {
		s.older, s.newer = s.newer, s.older[:0]
	}
	s.newer = append(s.newer, b...)
}

func (s *carriedSplitter) End() {
	switch {
	case !handover.Leaving():
		s.Splitter.End()
	case s.isBare():
		handover.Note(s.key, s.bare.Rest())
	default:
		handover.Note(s.key, slices.Concat(s.older, s.newer))
	}
}
