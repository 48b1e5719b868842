package transport_test

import (
	"bytes"
	"context"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/transport"
)

// checkAddress returns what is wrong with the address of an input, or else an output.
func checkAddress(text string, input bool) error {
	address, err := transport.ParseAddress(text)
	switch {
	case err != nil:
		return err
	case input:
		return address.CheckInput()
	default:
		return address.CheckOutput()
	}
}

func packet(n, size int) []byte {
	return testenv.Must(gen.Wrap(uint16(n), gen.TestPacket(1, uint64(n), size)))
}

func packets(from, to int) (all [][]byte) {
	for n := from; n < to; n++ {
		all = append(all, packet(n, 100))
	}
	return all
}

// A reader runs an Input and keeps its units.
type reader struct {
	*transport.Input
	log  testenv.Log
	stop context.CancelFunc
	done chan struct{}
	err  error

	mu    sync.Mutex
	units []transport.Unit
}

func open(t *testing.T, address string) *reader {
	t.Helper()
	r := &reader{done: make(chan struct{})}
	var err error
	r.Input, err = transport.OpenInput(parse(address), transport.InputOptions{Log: slog.New(slog.NewTextHandler(&r.log, nil))})
	testenv.Check(t, err)
	return r
}

func (r *reader) start(ctx context.Context, t *testing.T) *reader {
	ctx, r.stop = context.WithCancel(ctx)
	go func() {
		defer close(r.done)
		r.err = r.Run(ctx, func(units []transport.Unit) bool {
			r.mu.Lock()
			defer r.mu.Unlock()
			for _, unit := range units {
				unit.Bytes = bytes.Clone(unit.Bytes)
				r.units = append(r.units, unit)
			}
			return true
		})
	}()
	t.Cleanup(func() {
		r.stop()
		<-r.done
		testenv.Check(t, r.Close())
	})
	return r
}

func read(t *testing.T, address string) *reader {
	t.Helper()
	return open(t, address).start(t.Context(), t)
}

func readAll(t *testing.T, address string) *reader {
	t.Helper()
	r := read(t, address)
	<-r.done
	return r
}

func (r *reader) expect(t *testing.T, want ...[]byte) []transport.Unit {
	t.Helper()
	var got []transport.Unit
	testenv.Eventually(t, "units", func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		got = slices.Clone(r.units)
		return len(got) >= len(want)
	})
	if !slices.EqualFunc(got, want, func(u transport.Unit, b []byte) bool { return bytes.Equal(u.Bytes, b) }) {
		t.Fatalf("got %d units, want %d, or other bytes\n%s", len(got), len(want), &r.log)
	}
	return got
}

func (r *reader) awaitFault(t *testing.T, cause string) {
	t.Helper()
	testenv.Eventually(t, "the fault "+cause, func() bool { return r.Stats().Faults[cause] > 0 })
}

func openOutput(t *testing.T, address string, options transport.OutputOptions) *transport.Output {
	t.Helper()
	out, err := transport.OpenOutput(parse(address), options)
	testenv.Check(t, err)
	return out
}

// A writer is an Output with its log.
type writer struct {
	*transport.Output
	log testenv.Log
}

// openLive opens an output as a live relay does.
func openLive(t *testing.T, address string) *writer {
	t.Helper()
	w := &writer{}
	w.Output = openOutput(t, address, transport.OutputOptions{Drop: true, Log: slog.New(slog.NewTextHandler(&w.log, nil))})
	t.Cleanup(func() { testenv.Check(t, w.Close(t.Context())) })
	return w
}

// reach writes until a reader gets something new.
func (w *writer) reach(t *testing.T, r *reader) {
	t.Helper()
	before := r.Stats().Units
	testenv.Eventually(t, "the stream", func() bool {
		write(t, w.Output, packet(0, 100))
		return r.Stats().Units > before
	})
}

func awaitLog(t *testing.T, log *testenv.Log, text string) {
	t.Helper()
	testenv.Eventually(t, "the log to say "+text, func() bool { return strings.Contains(log.String(), text) })
}

func write(t *testing.T, out *transport.Output, all ...[]byte) {
	t.Helper()
	for _, b := range all {
		testenv.Check(t, out.Write(t.Context(), transport.Burst{Bytes: b}))
	}
}

// send opens an output, writes to it and closes it.
func send(t *testing.T, address string, all ...[]byte) {
	t.Helper()
	out := openOutput(t, address, transport.OutputOptions{})
	testenv.Check(t, out.AwaitConnection(t.Context()))
	write(t, out, all...)
	testenv.Check(t, out.Close(t.Context()))
}
