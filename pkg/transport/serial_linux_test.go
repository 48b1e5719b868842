package transport_test

import (
	"bytes"
	"context"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/transport"
)

func newPort(t *testing.T) (*testenv.Pty, string) {
	path := filepath.Join(t.TempDir(), "tty")
	return testenv.NewPty(t, path), path
}

func expectOnLine(t *testing.T, pty *testenv.Pty, want []byte) {
	t.Helper()
	got := make([]byte, len(want))
	testenv.Check(t, pty.SetReadDeadline(time.Now().Add(testenv.Patience)))
	if _, err := io.ReadFull(pty, got); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("other bytes on the line, or %v", err)
	}
}

// A pty keeps every setting but PARENB.
func TestSerialSettingsReachTheDriver(t *testing.T) {
	const control, input = unix.CBAUD | unix.CRTSCTS | unix.CSTOPB | unix.PARODD, unix.IXON | unix.IXOFF | unix.ICRNL
	for query, want := range map[string][2]uint32{
		"":                                    {unix.B115200, 0},
		"bitrate=9600&flowctrl=hw&stopbits=2": {unix.B9600 | unix.CRTSCTS | unix.CSTOPB, 0},
		"bitrate=64000&parity=odd":            {unix.BOTHER | unix.PARODD, 0},
		"flowctrl=XonXoff&framing=hdlc-async": {unix.B115200, unix.IXON | unix.IXOFF},
	} {
		pty, path := newPort(t)
		read(t, "dcp.ser:"+path+"?"+query)
		if got := pty.Termios(nil); got.Cflag&control != want[0] || got.Iflag&input != want[1] || got.Lflag&unix.ECHO != 0 {
			t.Errorf("%s: %+v", query, got)
		}
	}
	_, path := newPort(t)
	if r := read(t, "dcp.ser:"+path+"?framing=ft1.2"); !strings.Contains(r.log.String(), "8E1") {
		t.Error(&r.log)
	}
}

func TestWhatIsNoSerialPortIsRefused(t *testing.T) {
	for path, want := range map[string]string{filepath.Join(t.TempDir(), "none"): "no such file", testenv.File(t, "file", nil): "no serial port"} {
		if _, err := transport.OpenInput(parse("dcp.ser:"+path), transport.InputOptions{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestAnUnpluggedInputIsReopened(t *testing.T) {
	pty, path := newPort(t)
	r, all := read(t, "dcp.ser:"+path), packets(0, 3)
	testenv.Must(pty.Write(slices.Concat(all[0], all[1][:15])))
	r.expect(t, all[0])
	pty.Unplug()
	testenv.Eventually(t, "the loss", func() bool { return r.Stats().State == transport.Down })
	pty = testenv.NewPty(t, path)
	testenv.Eventually(t, "the return", func() bool { return r.Stats().State == transport.Up })
	testenv.Must(pty.Write(all[2]))
	r.expect(t, all[0], all[2])
	if s := r.Stats(); s.Failures != 1 || s.Reconnects != 1 || !strings.Contains(r.log.String(), "waiting for the serial port") {
		t.Errorf("%+v\n%s", s, &r.log)
	}
}

func TestAnUnpluggedOutputIsReopened(t *testing.T) {
	for _, live := range []bool{true, false} {
		pty, path := newPort(t)
		out, all := openOutput(t, "dcp.ser:"+path, transport.OutputOptions{Drop: live}), packets(0, 3)
		write(t, out, all[0])
		expectOnLine(t, pty, all[0])
		pty.Unplug()
		write(t, out, all[1])
		testenv.Eventually(t, "the loss", func() bool { s := out.Stats(); return s.State == transport.Down && (s.Dropped == 1) == live })
		pty = testenv.NewPty(t, path)
		if live {
			testenv.Eventually(t, "the return", func() bool { write(t, out, all[2]); return out.Stats().State == transport.Up })
			expectOnLine(t, pty, all[2])
		} else {
			expectOnLine(t, pty, all[1])
		}
		testenv.Check(t, out.Close(t.Context()))
	}
}

func TestXoffHoldsAnOutputButNotItsClose(t *testing.T) {
	pty, path := newPort(t)
	out := openOutput(t, "dcp.ser:"+path+"?framing=hdlc-async&flowctrl=xonxoff", transport.OutputOptions{})
	// The kernel takes XOFF in the background, so some packets may still pass.
	hold := func() {
		testenv.Must(pty.Write([]byte{0x13}))
		testenv.Eventually(t, "a held packet", func() bool {
			sent := out.Stats().Packets
			write(t, out, packet(0, 20))
			time.Sleep(150 * time.Millisecond)
			return out.Stats().Packets == sent
		})
	}
	hold()
	sent := out.Stats().Packets
	testenv.Must(pty.Write([]byte{0x11}))
	testenv.Eventually(t, "the held packet", func() bool { return out.Stats().Packets > sent })
	hold()
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	testenv.Check(t, out.Close(ctx))
	testenv.Check(t, pty.SetReadDeadline(time.Now().Add(testenv.Patience)))
	if _, err := io.ReadAll(pty); !strings.Contains(err.Error(), "input/output error") {
		t.Errorf("the port has not been closed: %v", err)
	}
}

func TestAStreamThatWillNotFitIsWarnedOf(t *testing.T) {
	const warning = "it needs 110000 bit/s, but bitrate is "
	for _, c := range []struct {
		bitrate string
		period  time.Duration
		after   int // packets, or 0 for never
	}{{"9600", 100 * time.Millisecond, 1}, {"109000", 100 * time.Millisecond, 5}, {"9600", 0, 6}, {"110000", 100 * time.Millisecond, 0}} {
		pty, path := newPort(t)
		go func() { _, _ = io.Copy(io.Discard, pty) }()
		w, after := openLive(t, "dcp.ser:"+path+"?parity=even&bitrate="+c.bitrate), 0
		for n := 1; n <= 20; n++ {
			testenv.Check(t, w.Write(t.Context(), transport.Burst{Bytes: make([]byte, 1000), Period: c.period, Time: time.UnixMilli(int64(100 * n))}))
			if after == 0 && strings.Contains(w.log.String(), "will not fit") {
				after = n
			}
		}
		testenv.Eventually(t, "the packets", func() bool { return w.Stats().Packets == 20 })
		if after != c.after || strings.Count(w.log.String(), warning+c.bitrate) != min(c.after, 1) {
			t.Errorf("%+v: warned after %d\n%s", c, after, &w.log)
		}
	}
}
