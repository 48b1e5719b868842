package file

import (
	"errors"
	"os"
	"syscall"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/link/endpoint"
)

// A fifoWriter keeps a live stream's named pipe going when its reader leaves. It drops
// packets until there is another, which starts at a packet and with the file's header.
type fifoWriter struct {
	*pipeWriter
	health     *endpoint.Monitor
	readerless *fault.Lasting
	lost       bool
}

func openPipe(out *endpoint.OutputEnv, e *encoder) (fileWriter, error) {
	w, err := openPipeWriter(out.Address, e)
	if err != nil || w.file != nil || !out.Drop {
		return w, err
	}
	return &fifoWriter{pipeWriter: w, health: &out.Health, readerless: fault.NewLasting(out.Log, "waiting for a reader")}, nil
}

func (w *fifoWriter) Write(b endpoint.Burst) error {
	if w.lost && !w.reopen() {
		return endpoint.ErrNotSent
	}
	return w.survive(w.pipeWriter.Write(b))
}

func (w *fifoWriter) Flush() error { return w.survive(w.pipeWriter.Flush()) }

func (w *fifoWriter) survive(err error) error {
	if !errors.Is(err, syscall.EPIPE) {
		return err
	}
	_ = w.file.Close() // which empties the pipe of what the reader left
	w.file, w.buffer, w.lost = nil, nil, true
	w.health.Down(errReaderGone)
	w.readerless.Begin(errReaderGone.Error())
	return endpoint.ErrNotSent
}

var errReaderGone = errors.New("the reader has closed the pipe")

func (w *fifoWriter) reopen() bool {
	// This way of opening fails without a reader, where the other would wait.
	probe, err := os.OpenFile(w.path, os.O_WRONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return false
	}
	defer func() { _ = probe.Close() }() // it was never used
	if w.open() != nil {
		return false
	}
	w.lost = false
	w.health.Set(endpoint.Up)
	w.readerless.End()
	return true
}

func (w *fifoWriter) Finish(abandoned bool) error {
	w.readerless.Close()
	return w.pipeWriter.Finish(abandoned)
}
