package console

import (
	"fmt"
	"io"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// maxQueued is how many bytes may wait. As many again can be in a write.
	maxQueued = 256 << 10
	maxFlush  = time.Second
)

// A queue writes from a goroutine of its own, which runs only while there is work.
type queue struct {
	dst        io.Writer
	log        *slog.Logger
	suppressed atomic.Uint64

	mu     sync.Mutex
	lines  []byte
	status string
	missed int           // suppressed lines that the log has yet to mention
	idle   chan struct{} // nil unless the goroutine runs, and closed when it ends
	// shown is the status line on the screen. It belongs to the goroutine.
	shown string
}

func (q *queue) add(lines string) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.lines)+len(lines) > maxQueued {
		n := strings.Count(lines, "\n")
		q.suppressed.Add(uint64(n))
		q.missed += n
	} else {
		q.lines = append(q.lines, lines...)
	}
	q.wake()
}

func (q *queue) setStatus(status string) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.status = status
	q.wake()
}

func (q *queue) wake() {
	if q.idle == nil {
		q.idle = make(chan struct{})
		go func() {
			for q.writeOnce() {
			}
		}()
	}
}

// writeOnce reports whether there was work.
func (q *queue) writeOnce() bool {
	q.mu.Lock()
	lines, status, missed := string(q.lines), q.status, q.missed
	q.lines, q.missed = q.lines[:0], 0
	if lines == "" && status == q.shown && missed == 0 {
		close(q.idle)
		q.idle = nil
		q.mu.Unlock()
		return false
	}
	q.mu.Unlock()

	if missed > 0 {
		q.log.Warn(fmt.Sprintf("%d log lines were suppressed, because the log was not read in time", missed))
	}
	text := erase(q.shown) + lines + status
	if n, err := io.WriteString(q.dst, text); err != nil {
		q.suppressed.Add(uint64(strings.Count(text[n:], "\n")))
	}
	q.shown = status
	return true
}

// erase uses no escape codes, so it works on every terminal.
func erase(shown string) string {
	if shown == "" {
		return ""
	}
	return "\r" + strings.Repeat(" ", len(shown)) + "\r"
}

func (q *queue) flush() {
	q.mu.Lock()
	idle := q.idle
	q.mu.Unlock()
	if idle != nil {
		select {
		case <-idle:
		case <-time.After(maxFlush):
		}
	}
}
