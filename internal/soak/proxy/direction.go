package proxy

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/soak/report"
	"github.com/dcp/dcp/test/netem"
)

const (
	// Bytes go in pieces that take pieceTime at the link's rate, within these sizes.
	pieceTime          = 2 * time.Millisecond
	minPiece, maxPiece = 256, 16 << 10
	// maxPieces of a connection are on their way at most. Then its sender has to wait.
	maxPieces = 1024
	// readAhead keeps the link busy although a sleep ends late.
	readAhead = 20 * time.Millisecond
)

// A direction is one way of a link under TCP. All connections share it.
type direction struct {
	name      string
	model     netem.Config
	pieceSize int
	passed    atomic.Uint64

	mu     sync.Mutex
	stream *netem.Stream
}

func newDirection(name string, model netem.Config, config Config) (*direction, error) {
	model.Outages = slices.Concat(config.Stalls, model.Outages)
	d := &direction{name: name, model: model, pieceSize: maxPiece}
	if model.Rate > 0 {
		d.pieceSize = max(int(min(model.Rate/8*pieceTime.Seconds(), maxPiece)), minPiece)
	}
	var err error
	d.stream, err = model.NewStream(uint64(config.Seed)) // the same both ways, so that they stall together
	return d, err
}

// A piece is on its way. The last one has what ended the stream.
type piece struct {
	bytes   []byte
	end     error
	arrival time.Time
}

// pass carries the bytes of one connection and then its end. If that fails, it calls abort.
func (d *direction) pass(ctx context.Context, abort func(), epoch time.Time, from, to net.Conn) {
	pieces := make(chan piece, maxPieces)
	var reading sync.WaitGroup
	reading.Go(func() { d.read(ctx, epoch, from, pieces) })
	if err := d.write(ctx, to, pieces); err != nil {
		abort()
	}
	reading.Wait()
}

func (d *direction) read(ctx context.Context, epoch time.Time, from net.Conn, pieces chan<- piece) {
	defer close(pieces)
	for buffer := make([]byte, d.pieceSize); ; {
		size, err := from.Read(buffer)
		d.mu.Lock()
		departure, arrival := d.stream.Send(time.Since(epoch), size)
		d.mu.Unlock()
		select {
		case pieces <- piece{bytes.Clone(buffer[:size]), err, epoch.Add(arrival)}:
		case <-ctx.Done():
			return
		}
		if err != nil || !endpoint.Sleep(ctx, departure-readAhead-time.Since(epoch)) {
			return
		}
	}
}

func (d *direction) write(ctx context.Context, to net.Conn, pieces <-chan piece) error {
	for p := range pieces {
		if !endpoint.Sleep(ctx, time.Until(p.arrival)) {
			break
		}
		if errors.Is(p.end, io.EOF) {
			return to.(*net.TCPConn).CloseWrite()
		}
		size, err := to.Write(p.bytes)
		d.passed.Add(uint64(size))
		if err := errors.Join(err, p.end); err != nil {
			return err
		}
	}
	return ctx.Err()
}

func (d *direction) report() report.Link {
	return report.Link{Name: d.name, Model: d.model.String(), Bytes: d.passed.Load(), Bursts: []report.Bucket{}}
}
