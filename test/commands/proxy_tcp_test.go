package commands_test

import (
	"bytes"
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
)

// tcpProxy starts a proxy before a server of the test's. dial returns both ends of a connection.
func tcpProxy(t *testing.T, sh shell, flags string) (proxy *process, dial func() (client, server *net.TCPConn)) {
	listener := testenv.Must(net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	t.Cleanup(func() { _ = listener.Close() })
	deadline := time.Now().Add(testenv.Patience)
	testenv.Check(t, listener.SetDeadline(deadline))
	proxy = sh.paste("exec dcp-soak proxy -i 'tcp://127.0.0.1:0?end=server' -o 'tcp://" + listener.Addr().String() + "?end=client' --report p.json " + flags)
	return proxy, func() (client, server *net.TCPConn) {
		client = testenv.Must(net.Dial("tcp4", proxy.listening())).(*net.TCPConn)
		server = testenv.Must(listener.AcceptTCP())
		for _, conn := range []net.Conn{client, server} {
			t.Cleanup(func() { _ = conn.Close() })
			testenv.Check(t, conn.SetDeadline(deadline))
		}
		return client, server
	}
}

func TestProxySlowsTCPInBothDirections(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	proxy, dial := tcpProxy(t, sh, "--stall '500ms at 0s' --rate 800kbit --delay '100ms 20ms' --back 'delay 300ms' --html p.html --junit p.xml")
	proxy.listening()
	began := time.Now()
	client, server := dial()
	sent := testenv.Noise(testenv.Rand(1), 40_000)
	testenv.Must(client.Write(sent))
	testenv.Check(t, client.CloseWrite())
	if got := testenv.Must(io.ReadAll(server)); !bytes.Equal(got, sent) || time.Since(began) < (500+400+80)*time.Millisecond {
		t.Errorf("%d bytes after %v", len(got), time.Since(began))
	}
	began = time.Now()
	testenv.Must(server.Write([]byte("thanks")))
	testenv.Check(t, server.Close())
	if got := testenv.Must(io.ReadAll(client)); string(got) != "thanks" || time.Since(began) < 300*time.Millisecond {
		t.Errorf("%q after %v", got, time.Since(began))
	}
	proxy.interrupt().exits(0)
	if r := sh.soakReport("p.json"); r.TCP.Connections != 1 || r.TCP.Cut != 0 || r.Links[0].Bytes != 40_000 || r.Links[1].Bytes != 6 {
		t.Error(r)
	}
}

func TestProxyCutsTCP(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	proxy, dial := tcpProxy(t, sh, "--cut '1h at 2s'")
	client, server := dial()
	isReset := func(conn net.Conn) bool {
		_, err := conn.Read(make([]byte, 1))
		return err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, os.ErrDeadlineExceeded)
	}
	if !isReset(client) || !isReset(server) {
		t.Error("the connection was not reset")
	}
	if late, err := net.Dial("tcp4", proxy.listening()); err == nil {
		testenv.Check(t, late.SetDeadline(time.Now().Add(testenv.Patience)))
		if !isReset(late) {
			t.Error("a connection got through the cut")
		}
		testenv.Check(t, late.Close())
	}
	proxy.interrupt().exits(1).says("nothing is proved")
	if r := sh.soakReport("p.json"); r.TCP.Connections != 1 || r.TCP.Cut != 1 {
		t.Error(r)
	}
}

// By default the sender listens, and so does the proxy's output.
func TestAPrerollBridgesTheProxysCuts(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	sender := sh.start("dcp-send -i gen:test?rate=50 -o tcp://127.0.0.1:0?preroll=10s")
	proxy := sh.paste("exec dcp-soak proxy -i tcp://" + sender.listening() + " -o tcp://127.0.0.1:0 --cut 'at 1s' --report p.json")
	sh.run("dcp-recv --verify --count 400 -o out.af --report r.json -i tcp://" + proxy.listening()).says("400 packets right")
	proxy.interrupt().exits(0)
	sender.interrupt().exits(0)
	if r := sh.soakReport("p.json"); r.TCP.Cut != 1 || r.TCP.Connections != 2 || sh.report("r.json").Packets.Lost != 0 {
		t.Error(r)
	}
}
