package srt

import (
	"context"
	"errors"
	"net"
	"strconv"
	"strings"
	"time"

	gosrt "github.com/datarhei/gosrt"
)

// readerWakes is the longest that the library's reader of a socket takes to notice a close.
const readerWakes = 3*time.Second + 100*time.Millisecond

var errNoAnswer = errors.New("no answer from an SRT listener")

// A closeDelay works around a leak in the library. Its reader of a caller's socket ends only
// if it is already waiting to say so when the socket is closed. Otherwise it stays for ever,
// with 35 kB, which a caller that redials all day cannot afford. The library's log is the one
// hook at that moment.
type closeDelay struct {
	gosrt.Logger
	failed  func() bool
	closing chan struct{}
}

func (d closeDelay) Print(_ string, _ uint32, _ int, message func() string) {
	if d.failed() && message() == "closing socket" {
		close(d.closing)
		time.Sleep(readerWakes)
	}
}

type dialled struct {
	conn gosrt.Conn
	err  error
}

func (e *end) dial(ctx context.Context) (net.Conn, error) {
	returned, closing := make(chan struct{}), make(chan struct{})
	config := e.config
	config.Logger = closeDelay{Logger: gosrt.NewLogger(nil), closing: closing, failed: func() bool { return !isClosed(returned) }}
	result, abandoned := make(chan dialled), make(chan struct{})
	defer close(abandoned)
	began := time.Now()
	go func() {
		conn, err := gosrt.DialWithContext(ctx, "srt", e.hostAndPort(), config)
		close(returned)
		select {
		case result <- dialled{conn, err}:
		case <-abandoned:
			if err == nil {
				_ = conn.Close() // it never fails
				go endReader(conn)
			}
		}
	}()
	for {
		select {
		case r := <-result:
			if r.err != nil {
				return nil, explain(r.err)
			}
			return e.adopt(r.conn, func() { go endReader(r.conn) }), nil
		case <-closing:
			// Only a refusal has a reason that is worth waiting for.
			if time.Since(began) >= connectTimeout {
				return nil, errNoAnswer
			}
			closing = nil
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// endReader lets the reader of a closed connection end; see closeDelay. A Read takes
// what it is waiting to say.
func endReader(closed gosrt.Conn) {
	time.Sleep(time.Second)
	_, _ = closed.Read(nil)
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// explain puts a refusal into words. The library gives only its code, in base 32.
func explain(err error) error {
	for reason, text := range map[gosrt.RejectionReason]string{
		gosrt.REJ_BADSECRET: "the passphrase differs from the listener's",
		gosrt.REJ_UNSECURE:  "only one of the two ends has a passphrase",
		gosrt.REJ_PEER:      "the listener refuses this caller or its streamid",
	} {
		if strings.HasSuffix(err.Error(), "REJECT ("+strconv.FormatUint(uint64(reason), 32)+")") {
			return errors.New(text)
		}
	}
	return err
}
