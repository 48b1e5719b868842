package sock_test

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/link/sock"
	"github.com/dcp/dcp/internal/testenv"
)

func connect(t *testing.T) (near, far *net.TCPConn) {
	server := testenv.Must(net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	near = testenv.Must(net.DialTCP("tcp", nil, server.Addr().(*net.TCPAddr)))
	far = testenv.Must(server.AcceptTCP())
	t.Cleanup(func() { _, _, _ = server.Close(), near.Close(), far.Close() })
	return near, far
}

func TestDirectCarriesMoreThanTheKernelTakesAtOnce(t *testing.T) {
	near, far := connect(t)
	testenv.Check(t, near.SetWriteBuffer(64<<10))
	rng := testenv.Rand(1)
	var buffers net.Buffers
	for range 500 {
		buffers = append(buffers, testenv.Noise(rng, rng.IntN(3)*rng.IntN(9000)))
	}
	want, sent := slices.Concat(buffers...), make(chan error, 1)
	go func() {
		direct := sock.Direct(near)
		n, err := sock.WriteBuffers(direct, &buffers)
		if n != int64(len(want)) || len(buffers) > 0 {
			t.Errorf("it wrote %d of %d bytes, and left %d buffers", n, len(want), len(buffers))
		}
		_, again := direct.Write(want)
		sent <- errors.Join(err, again, near.CloseWrite())
	}()
	got, err := io.ReadAll(sock.Direct(far))
	if err := errors.Join(err, <-sent); err != nil || !bytes.Equal(got, slices.Concat(want, want)) {
		t.Errorf("%d bytes came, of twice %d: %v", len(got), len(want), err)
	}
}

func TestDirectFailsAsPackageNetDoes(t *testing.T) {
	for name, spoil := range map[string]func(near, far *net.TCPConn) error{
		"closed":    func(near, _ *net.TCPConn) error { return near.Close() },
		"timed out": func(near, _ *net.TCPConn) error { return near.SetDeadline(time.Unix(1, 0)) },
		"reset":     func(_, far *net.TCPConn) error { return errors.Join(far.SetLinger(0), far.Close()) },
	} {
		failures := func(wrap func(net.Conn) net.Conn) (texts []string) {
			near, far := connect(t)
			testenv.Check(t, spoil(near, far))
			_, readErr := wrap(near).Read(make([]byte, 1))
			_, writeErr := wrap(near).Write(make([]byte, 1))
			for _, err := range []error{readErr, writeErr} {
				failed, ok := errors.AsType[*net.OpError](err)
				if !ok || errors.Is(err, os.ErrDeadlineExceeded) != (name == "timed out") {
					t.Fatalf("%s: %v", name, err)
				}
				texts = append(texts, failed.Op+" "+failed.Net+" "+failed.Err.Error())
			}
			return texts
		}
		if got, want := failures(sock.Direct), failures(func(c net.Conn) net.Conn { return c }); !slices.Equal(got, want) {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
	}
}
