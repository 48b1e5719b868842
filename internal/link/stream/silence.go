package stream

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"time"
)

const (
	// A dialling input waits for data silenceBase, which covers a few
	// retransmissions, plus silencePeriods of its stream's periods.
	silenceBase    = 3 * time.Second
	silencePeriods = 5
	// defaultTimeout is for a stream whose period is not known, and for outputs.
	defaultTimeout = 10 * time.Second
	// Reads that are less than minPause apart belong to one frame.
	minPause = 5 * time.Millisecond
)

var errSilent = errors.New("the peer has sent nothing")

// A periodEstimate learns the period of a stream from the pauses between its reads. It
// outlives connections, so that it learns even a period above the timeout.
type periodEstimate struct {
	pauses [16]time.Duration
	next   int
	// idle is when the present wait for data began, or zero before any has come.
	idle time.Time
}

// waiting notes that the reader is ready for more. Time that it spends elsewhere
// is no pause of the stream.
func (r *periodEstimate) waiting(now time.Time) { r.idle = now }

func (r *periodEstimate) heard(now time.Time) {
	if pause := now.Sub(r.idle); !r.idle.IsZero() && pause >= minPause {
		r.pauses[r.next] = pause
		r.next = (r.next + 1) % len(r.pauses)
	}
}

// timeout takes the second longest pause for the period, since one may be an outage.
func (r *periodEstimate) timeout() time.Duration {
	sorted := r.pauses
	slices.Sort(sorted[:])
	if period := sorted[len(sorted)-2]; period > 0 {
		const longest = 5 * time.Minute
		return min(silenceBase+silencePeriods*period, longest)
	}
	return defaultTimeout
}

// A watchedReader reads a connection, and fails when the peer stays silent.
type watchedReader struct {
	conn net.Conn
	// direct reads conn.
	direct io.Reader
	fixed  time.Duration
	// periodEstimate is used if fixed is zero.
	period *periodEstimate
	heard  bool
}

func (w *watchedReader) Read(b []byte) (int, error) {
	timeout := w.fixed
	if timeout == 0 {
		timeout = w.period.timeout()
		if w.heard {
			w.period.waiting(time.Now())
		} else {
			timeout = max(timeout, defaultTimeout) // a server without a stream is not hounded
		}
	}
	n, err := w.readWithin(timeout, b)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		// It may be this process that stood still, while data came.
		n, err = w.readWithin(minRedial, b)
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		reset(w.conn)
		return 0, fmt.Errorf("%w for %v (timeout=)", errSilent, timeout.Round(time.Millisecond))
	}
	if n > 0 && w.fixed == 0 {
		w.heard = true
		w.period.heard(time.Now())
	}
	return n, err
}

func (w *watchedReader) readWithin(d time.Duration, b []byte) (int, error) {
	_ = w.conn.SetReadDeadline(time.Now().Add(d)) // Read reports it
	return w.direct.Read(b)
}
