package observe

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"runtime"
	"sync"
	"syscall"
	"time"

	"github.com/dcp/dcp/internal/relay"
)

// maxUnprinted is how many bytes of a dump may wait for a slow reader.
// maxLastLines is for when the job is ending, and waits for room no longer.
const maxUnprinted, maxLastLines = 1 << 20, 16 << 20

// A printer writes a dump from a goroutine of its own, so that lines appear at
// once when they are few, and go out in large writes when they are many.
type printer struct {
	// drops leaves out what the reader has no time for, instead of holding up a link.
	drops bool
	// ending is done once the job is to stop.
	ending context.Context
	log    *slog.Logger
	wrote  chan struct{} // signals progress, and is closed at the end

	mu      sync.Mutex
	changed sync.Cond
	queued  []byte
	dropped int64
	closed  bool
	err     error
}

func newPrinter(ending context.Context, dst io.Writer, drops bool, log *slog.Logger) *printer {
	p := &printer{drops: drops, ending: ending, log: log, wrote: make(chan struct{}, 1)}
	p.changed.L = &p.mu
	context.AfterFunc(ending, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.changed.Broadcast()
	})
	go p.write(dst)
	return p
}

func (p *printer) impatient() bool { return p.drops || p.ending.Err() != nil }

func (p *printer) room() int {
	if !p.drops && p.ending.Err() != nil {
		return maxLastLines
	}
	return maxUnprinted
}

// print queues all of lines, or none. They must end in a line break.
func (p *printer) print(lines []byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for len(p.queued) >= p.room() && p.err == nil {
		if p.impatient() {
			p.dropped++
			if p.dropped == 1 {
				p.log.Warn("the reader of --dump does not keep up, so lines are left out")
			}
			return
		}
		p.changed.Wait()
	}
	if p.err == nil {
		p.queued = append(p.queued, lines...)
		p.changed.Broadcast()
	}
}

func (p *printer) write(dst io.Writer) {
	defer close(p.wrote)
	p.mu.Lock()
	defer p.mu.Unlock()
	for batch := []byte(nil); p.err == nil; p.changed.Broadcast() {
		for len(p.queued) == 0 && !p.closed {
			p.changed.Wait()
		}
		batch, p.queued = p.queued, batch[:0]
		if len(batch) == 0 {
			return
		}
		p.mu.Unlock()
		err := p.writeBatch(dst, batch)
		p.mu.Lock()
		p.err = err
	}
}

// writeBatch goes by pieces, so that close can tell a slow reader from a stuck one.
func (p *printer) writeBatch(dst io.Writer, batch []byte) error {
	const piece = 32 << 10
	for len(batch) > 0 {
		// A piece is whole lines, since several streams may share the destination.
		end := min(len(batch), piece) - 1
		n, err := dst.Write(batch[:end+bytes.IndexByte(batch[end:], '\n')+1])
		if err != nil {
			return err
		}
		batch = batch[n:]
		select {
		case p.wrote <- struct{}{}:
		default:
		}
	}
	return nil
}

// ended returns io.EOF once nothing more can be printed. close tells why.
func (p *printer) ended() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.err != nil {
		return io.EOF
	}
	return nil
}

// close writes what is queued. An impatient printer gives a stuck reader FlushGrace.
func (p *printer) close() error {
	p.mu.Lock()
	p.closed = true
	p.changed.Broadcast()
	p.mu.Unlock()
	stuck := false
	for writing := true; writing && !stuck; {
		select {
		case _, writing = <-p.wrote:
		case <-time.After(relay.FlushGrace):
			stuck = p.impatient()
		}
	}

	p.mu.Lock()
	defer p.mu.Unlock()
	if stuck {
		p.log.Warn("the reader of --dump has stalled, so the dump lacks its end")
	}
	if p.dropped > 0 {
		p.log.Warn(fmt.Sprintf("packets or fragments left out of --dump: %d", p.dropped))
	}
	if p.err != nil && !readerLeft(p.err) {
		return fmt.Errorf("--dump: %w", p.err)
	}
	return nil
}

// readerLeft reports whether a pipe was closed, as head does when it has enough.
func readerLeft(err error) bool {
	const windowsBrokenPipe, windowsNoData = syscall.Errno(109), syscall.Errno(232)
	return errors.Is(err, syscall.EPIPE) ||
		runtime.GOOS == "windows" && (errors.Is(err, windowsBrokenPipe) || errors.Is(err, windowsNoData))
}
