package protocol

import (
	"bytes"
	"errors"
	"net/netip"
	"slices"
	"testing"
	"time"
)

func TestRefusals(t *testing.T) {
	for name, c := range map[string]struct {
		caller, listener Config
		want             error
	}{
		"another passphrase": {Config{Passphrase: "Wrong-Horse-7"}, Config{Passphrase: passphrase}, refusedPassphrase},
		"an open listener":   {Config{Passphrase: passphrase}, Config{}, refusedUnsecured},
		"an open caller":     {Config{}, Config{Passphrase: passphrase}, refusedUnsecured},
		"another streamid":   {Config{StreamID: "feed"}, Config{StreamID: "feed2"}, RefusedPeer},
	} {
		c.caller.Window, c.listener.Window = MaxWindow, MaxWindow
		s := newSim(t, c.caller, c.listener, "delay 5ms", 1)
		s.run(25 * ms)
		if !errors.Is(s.caller.err, c.want) || s.listener.err == nil || s.caller.conn != nil || s.listener.conn != nil {
			t.Errorf("%s: the caller has %v, and the listener %v", name, s.caller.err, s.listener.err)
		}
	}
}

func TestTheLongerWishHolds(t *testing.T) {
	caller := Config{ReceiveLatency: 100 * ms, PeerLatency: 700 * ms, Passphrase: passphrase, KeyLength: 24, StreamID: "#!::r=a", Window: 32}
	listener := Config{ReceiveLatency: 200 * ms, PeerLatency: 300 * ms, Passphrase: passphrase, KeyLength: 32, StreamID: "#!::r=a", Window: 32}
	s := newSim(t, caller, listener, "delay 5ms", 1).connect()
	c, l := s.caller.conn, s.listener.conn
	got := []time.Duration{c.sender.latency, l.receiver.latency, l.sender.latency, c.receiver.latency}
	if !slices.Equal(got, []time.Duration{700 * ms, 700 * ms, 300 * ms, 300 * ms}) || l.own.keyLength != 32 {
		t.Errorf("latencies of %v, and a key of %d bytes", got, l.own.keyLength)
	}
}

func TestConnectingThroughLoss(t *testing.T) {
	var total, longest time.Duration
	const calls = 100
	for seed := range uint64(calls) {
		s := newSim(t, encrypted(120*ms), encrypted(120*ms), "loss 30% delay 50ms", seed).connect()
		total, longest = total+s.now, max(longest, s.now)
	}
	if total/calls > 500*ms || longest > 2*time.Second {
		t.Errorf("%v on average, and %v at most", total/calls, longest)
	}
}

func TestACallSurvivesTheListenersRestart(t *testing.T) {
	s := newSim(t, encrypted(120*ms), encrypted(120*ms), "delay 5ms", 1)
	s.run(7 * ms)
	s.listening = NewListener(s.listener.now(), encrypted(120*ms), []byte("another secret"))
	if s.connect(); s.now > 1100*ms {
		t.Errorf("connected after %v", s.now)
	}
}

// callPackets returns the four packets of a handshake with the listener of a sim.
func callPackets(t testing.TB, config Config) (packets [][]byte) {
	record := func(datagram []byte) { packets = append(packets, bytes.Clone(datagram)) }
	caller, listener := NewCaller(epoch, config, 1, record), NewListener(epoch, config, []byte("secret"))
	caller.Advance(epoch)
	_, err1 := listener.Receive(epoch, callerAddress, packets[0], record)
	_, err2 := caller.Receive(epoch, packets[1])
	call, err3 := listener.Receive(epoch, callerAddress, packets[2], record)
	_, err4 := call.Accept(epoch)
	if err := errors.Join(err1, err2, err3, err4); err != nil {
		t.Fatal(err)
	}
	return packets
}

func TestACookieIsGoodForOneAddressAndAShortTime(t *testing.T) {
	config := encrypted(120 * ms)
	conclusion := callPackets(t, config)[2]
	for _, c := range []struct {
		peer  string
		after time.Duration
		good  bool
	}{
		{"192.0.2.1:4000", cookieLife, true},
		{"192.0.2.1:4000", 2 * cookieLife, false},
		{"192.0.2.1:4001", 0, false},
		{"192.0.2.2:4000", 0, false},
	} {
		l := NewListener(epoch, config, []byte("secret"))
		call, _ := l.Receive(epoch.Add(c.after), netip.MustParseAddrPort(c.peer), conclusion, func([]byte) { t.Errorf("%+v got an answer", c) })
		if (call != nil) != c.good {
			t.Errorf("%+v: %v", c, call)
		}
	}
}

func TestWrongKeysAreTriedOnlyNowAndThen(t *testing.T) {
	conclusion := callPackets(t, Config{Passphrase: "Wrong-Horse-7", Window: 32})[2]
	l := NewListener(epoch, encrypted(120*ms), []byte("secret"))
	tries := 0
	for now := epoch; now.Sub(epoch) < time.Second; now = now.Add(ms) {
		call, _ := l.Receive(now, callerAddress, conclusion, func([]byte) { tries++ })
		if conn, _ := call.Accept(now); conn != nil {
			t.Fatal("it is let in")
		}
	}
	if tries != 5 {
		t.Errorf("%d tries in a second", tries)
	}
}

// FuzzHandshake also checks that a listener is of no use for flooding an address that was forged.
func FuzzHandshake(f *testing.F) {
	config := encrypted(120 * ms)
	config.StreamID = "feed"
	packets := callPackets(f, config)
	for _, packet := range packets {
		f.Add(packet)
		f.Add(packet[:len(packet)-3])
	}
	f.Add(append(packets[2][:headerSize+handshakeSize:headerSize+handshakeSize], 0, 1))
	f.Add(header{first: uint32(controlKeepAlive), socket: 2}.append(nil, padding))
	f.Add(header{first: uint32(controlKeepAlive), socket: 2}.append(nil, nil))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		l := NewListener(epoch, config, []byte("secret"))
		var answers [][]byte
		record := func(answer []byte) { answers = append(answers, bytes.Clone(answer)) }
		victim := netip.MustParseAddrPort("192.0.2.9:53")
		call, _ := l.Receive(epoch, victim, datagram, record)
		if len(answers) == 1 {
			_, _ = l.Receive(epoch, victim, answers[0], record) // as if the victim were a listener too
		}
		if call != nil || len(answers) > 1 || len(answers) == 1 && len(answers[0]) > len(datagram) {
			t.Fatalf("an unproven address has made the call %v, and got %x", call, answers)
		}

		call, _ = l.Receive(epoch, callerAddress, datagram, record)
		if call != nil {
			conn, _ := call.Accept(epoch)
			expectUsable(t, conn)
		}
		caller := NewCaller(epoch, config, 1, record)
		for _, packet := range [][]byte{datagram, packets[1], datagram} {
			conn, _ := caller.Receive(epoch, packet)
			expectUsable(t, conn)
		}
	})
}

func expectUsable(t *testing.T, conn *Conn) {
	if conn != nil && (conn.sender.keys == nil || conn.receiver.keys == nil || conn.MaxMessage() < 8 || !conn.CanSend(1)) {
		t.Fatalf("a connection with %+v", conn.peer)
	}
}
