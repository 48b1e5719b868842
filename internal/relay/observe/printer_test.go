package observe

import (
	"bytes"
	"errors"
	"io"
	"log/slog"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/dcp/dcp/internal/testenv"
)

func TestPrinterWaitsForASlowReaderOrDrops(t *testing.T) {
	line := append(bytes.Repeat([]byte("x"), 1023), '\n')
	const lines = 4 * maxUnprinted / 1024
	for _, drops := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			var log testenv.Log
			reader, writer := io.Pipe()
			p, finished := newPrinter(t.Context(), writer, drops, slog.New(slog.NewTextHandler(&log, nil))), make(chan struct{})
			go func() {
				for range lines {
					p.print(line)
				}
				close(finished)
				writer.CloseWithError(p.close())
			}()
			synctest.Wait()
			select {
			case <-finished:
				if !drops {
					t.Error("it did not wait")
				}
			default:
				if drops {
					t.Error("it holds up the stream")
				}
			}
			got := testenv.Must(io.ReadAll(reader))
			if len(got)%len(line) != 0 || len(got) < lines*len(line) != drops || strings.Contains(log.String(), "left out of --dump") != drops {
				t.Errorf("drops %v: %d bytes, and the log %q", drops, len(got), &log)
			}
		})
	}
}

func TestPrinterEndsWithoutItsReader(t *testing.T) {
	for _, cause := range []error{nil, syscall.EPIPE, syscall.ENOSPC} {
		synctest.Test(t, func(t *testing.T) {
			reader, writer := io.Pipe()
			defer reader.CloseWithError(nil)
			if cause != nil {
				reader.CloseWithError(cause)
			}
			p := newPrinter(t.Context(), writer, true, slog.New(slog.DiscardHandler))
			p.print([]byte("a line\n"))
			err := p.close()
			if (err != nil) != errors.Is(cause, syscall.ENOSPC) || (p.ended() != nil) != (cause != nil) {
				t.Errorf("after %v: close gives %v, and ended %v", cause, err, p.ended())
			}
		})
	}
}
