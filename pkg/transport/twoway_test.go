package transport_test

import (
	"bytes"
	"context"
	"fmt"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/internal/twoway/control"
	"github.com/dcp/dcp/pkg/tag"
	"github.com/dcp/dcp/pkg/transport"
	"github.com/dcp/dcp/pkg/txn"
)

// A talker plays the other end, by the messages that the packages in internal/twoway specify.
type talker struct {
	t *testing.T
	*net.UDPConn
}

func newTalker(t *testing.T) talker { return talker{t, listenUDP(t)} }

func (k talker) tell(to netip.AddrPort, datagram []byte) {
	testenv.Must(k.WriteToUDPAddrPort(datagram, to))
}

func (k talker) next() ([]byte, netip.AddrPort) {
	k.t.Helper()
	buffer := make([]byte, 2000)
	n, from, err := k.ReadFromUDPAddrPort(buffer)
	testenv.Check(k.t, err)
	return buffer[:n], from
}

// rest returns what comes until the line is quiet.
func (k talker) rest() (datagrams [][]byte) {
	defer func() { testenv.Check(k.t, k.SetReadDeadline(time.Now().Add(testenv.Patience))) }()
	for {
		buffer := make([]byte, 2000)
		testenv.Check(k.t, k.SetReadDeadline(time.Now().Add(100*time.Millisecond)))
		n, err := k.Read(buffer)
		if err != nil {
			return datagrams
		}
		datagrams = append(datagrams, buffer[:n])
	}
}

func subscription(cookie []byte) []byte {
	m := testenv.Must(txn.Message{Kind: txn.Subscribe, Command: "feed", Flags: txn.Ended}.Nest(tag.New("*rqu", cookie)))
	return new(control.Writer).Encode(m, 81)
}

func (k talker) subscribe(server netip.AddrPort, cookie []byte) (txn.Status, []byte) {
	k.tell(server, subscription(cookie))
	datagram, _ := k.next()
	m := testenv.Must(control.Parse(datagram))
	status, _ := m.Status()
	data, _ := m.Find("*rsp")
	return status, data.Value[:16]
}

func resendRequest(kind txn.Kind, run []byte, wants string) []byte {
	return new(control.Writer).Encode(txn.Message{Kind: kind, Command: "rsnd", Data: slices.Concat(run, testenv.Hex("0000"+wants))}, 57)
}

// run fetches the sender's run number.
func (k talker) run(sender netip.AddrPort) []byte {
	k.tell(sender, resendRequest(txn.Fetch, make([]byte, 4), ""))
	for {
		if datagram, _ := k.next(); control.Is(datagram) {
			return testenv.Must(control.Parse(datagram)).Data[:4]
		}
	}
}

func awaitOutput(t *testing.T, out *transport.Output, what string, done func(transport.TwoWayOutputStats) bool) {
	t.Helper()
	testenv.Eventually(t, what, func() bool { return done(*out.Stats().TwoWay) })
}

func awaitSubscribers(t *testing.T, out *transport.Output, n uint64) {
	t.Helper()
	awaitOutput(t, out, "subscribers", func(s transport.TwoWayOutputStats) bool { return s.Subscribers == n })
}

func TestSubscribersGetTheStream(t *testing.T) {
	links := [][2]string{{"127.0.0.1", "127.0.0.1"}}
	if runtime.GOOS == "linux" {
		// The routing table would answer from 127.0.0.1, as a NAT would not accept.
		links = append(links, [2]string{"0.0.0.0", "127.0.0.2"}, [2]string{"", "127.0.0.2"})
	}
	for _, hosts := range links {
		server := openLive(t, "udp://"+hosts[0]+":0?end=server&resend=1")
		if state := server.Stats().State; state != transport.Listening {
			t.Errorf("without subscribers the server is %s", state)
		}
		address := fmt.Sprintf("udp://%s:%d?end=client", hosts[1], server.LocalAddr().Port())
		plain, asking := read(t, address), read(t, address+"&resend=1")
		testenv.Check(t, server.AwaitConnection(t.Context()))
		awaitSubscribers(t, server.Output, 2)
		testenv.Check(t, server.Write(t.Context(), transport.Burst{Bytes: slices.Concat(packets(0, 20)...), UnitSize: 100}))
		for _, in := range []*reader{plain, asking} {
			in.expect(t, packets(0, 20)...)
			testenv.Eventually(t, "the lease", func() bool { return in.Stats().TwoWay.Subscribed && in.Stats().State == transport.Up })
		}
		if got := plain.Stats().Bytes; got != 2000 {
			t.Errorf("%d bytes are counted for 2000 of content", got)
		}
		if clients := server.Clients(8); len(clients) != 2 || clients[0].Bytes != 2000 {
			t.Errorf("the subscribers are %+v", clients)
		}
		plain.stop()
		awaitLog(t, &server.log, "has unsubscribed")
	}
}

func TestASubscriberComesBackAfterARestart(t *testing.T) {
	t.Parallel()
	first := openOutput(t, "udp://127.0.0.1:0?end=server", transport.OutputOptions{})
	address := "udp://" + first.LocalAddr().String()
	in := read(t, address+"?end=client&resend=1")
	testenv.Check(t, first.AwaitConnection(t.Context()))
	write(t, first, packets(0, 5)...)
	testenv.Check(t, first.Close(t.Context()))
	send(t, address+"?end=server", packets(5, 10)...)
	in.expect(t, packets(0, 10)...)
}

func TestOnlyAnEchoedCookieGetsTheStream(t *testing.T) {
	server := openLive(t, "udp://127.0.0.1:0?end=server&subscribers=1&resend=1")
	owner, guesser, late := newTalker(t), newTalker(t), newTalker(t)
	_, cookie := owner.subscribe(server.LocalAddr(), make([]byte, 16))
	if status, _ := guesser.subscribe(server.LocalAddr(), cookie); status.Class != txn.ClassWarning {
		t.Errorf("another's cookie gets %+v", status)
	}
	if status, _ := owner.subscribe(server.LocalAddr(), cookie); status.Class != txn.ClassOK {
		t.Errorf("the right cookie gets %+v", status)
	}
	_, cookie = late.subscribe(server.LocalAddr(), make([]byte, 16))
	if status, _ := late.subscribe(server.LocalAddr(), cookie); status.Class != txn.ClassError {
		t.Errorf("past the cap: %+v", status)
	}
	write(t, server.Output, packet(0, 100))
	if got, _ := owner.next(); !bytes.Equal(got, packet(0, 100)) {
		t.Error("the subscriber got other bytes")
	}
	guesser.tell(server.LocalAddr(), resendRequest(txn.Fetch, owner.run(server.LocalAddr()), "0000ffffff0001"))
	if leaked := append(guesser.rest(), late.rest()...); len(leaked) > 0 {
		t.Errorf("%d datagrams went to others", len(leaked))
	}
	awaitOutput(t, server.Output, "two refusals", func(s transport.TwoWayOutputStats) bool { return s.Refused == 2 })
}

func TestRequestsFromOutsideAllowGetNothing(t *testing.T) {
	server, outsider := openLive(t, "udp://127.0.0.1:0?end=server&allow=192.0.2.0/24"), newTalker(t)
	outsider.tell(server.LocalAddr(), subscription(make([]byte, 16)))
	awaitOutput(t, server.Output, "a refusal", func(s transport.TwoWayOutputStats) bool { return s.Refused == 1 })
	awaitLog(t, &server.log, "it is not in allow=")
	write(t, server.Output, packet(0, 100))

	sender := openResending(t, outsider, "&allow=192.0.2.0/24")
	write(t, sender, packet(0, 100))
	_, source := outsider.next()
	outsider.tell(source, resendRequest(txn.Fetch, make([]byte, 4), ""))
	awaitOutput(t, sender, "a refusal", func(s transport.TwoWayOutputStats) bool { return s.Refused == 1 })
	if leaked := outsider.rest(); len(leaked) > 0 {
		t.Errorf("%d datagrams went out", len(leaked))
	}
}

// openResending returns an output that is closed without its linger.
func openResending(t *testing.T, to talker, parameters string) *transport.Output {
	out := openOutput(t, "udp://"+to.LocalAddr().String()+"?resend=1"+parameters, transport.OutputOptions{})
	t.Cleanup(func() { testenv.Check(t, out.Close(t.Context())) })
	return out
}

func TestAFloodOfRequestsStaysWithinTheBudget(t *testing.T) {
	t.Parallel()
	const count, size = 300, 1000
	destination, flooder := newTalker(t), newTalker(t)
	out := openResending(t, destination, "&budget=25%")
	write(t, out, packet(0, size))
	_, source := destination.next()
	run, total := flooder.run(source), size
	for n := 1; n < count; n++ {
		for range 10 {
			flooder.tell(source, resendRequest(txn.Send, run, "0000ffffff0200"))
		}
		write(t, out, packet(n, size))
		for got := []byte(nil); !bytes.Equal(got, packet(n, size)); total += len(got) {
			got, _ = destination.next()
			if len(got) != size || int(got[6])<<8|int(got[7]) > n {
				t.Fatalf("where packet %d belongs: %.12x", n, got)
			}
		}
		time.Sleep(time.Millisecond)
	}
	extra, stats := total+size*len(destination.rest())-count*size, out.Stats().TwoWay
	if extra > count*size/4+4*size || extra < count*size/8 || stats.OverBudget == 0 || len(flooder.rest()) > 0 {
		t.Errorf("%d bytes on top of %d; %+v", extra, count*size, stats)
	}
}

func TestMalformedMessagesAreCounted(t *testing.T) {
	good := subscription(make([]byte, 16))
	malformed := [][]byte{good[:len(good)-1], subscription(nil), new(control.Writer).Encode(txn.Message{Command: "rsnd", Response: true}, 0)}
	peer, server := newTalker(t), openLive(t, "udp://127.0.0.1:0?end=server")
	out, in, plain := openResending(t, peer, ""), read(t, "udp://127.0.0.1:0?resend=1"), read(t, "udp://127.0.0.1:0")
	write(t, out, packet(0, 100))
	_, source := peer.next()
	peer.tell(in.LocalAddr(), packet(0, 100))
	for _, datagram := range malformed {
		for _, to := range []netip.AddrPort{source, server.LocalAddr(), in.LocalAddr(), plain.LocalAddr()} {
			peer.tell(to, datagram)
		}
	}
	peer.tell(server.LocalAddr(), []byte("hello"))
	awaitOutput(t, out, "3 malformed", func(s transport.TwoWayOutputStats) bool { return s.Malformed == 3 })
	// A server without resend=1 does not read what is about resends.
	awaitOutput(t, server.Output, "3 malformed", func(s transport.TwoWayOutputStats) bool { return s.Malformed == 3 })
	testenv.Eventually(t, "3 malformed", func() bool { return in.Stats().TwoWay.Malformed == 3 })

	peer.tell(plain.LocalAddr(), good)
	peer.tell(plain.LocalAddr(), packet(0, 100))
	plain.expect(t, packet(0, 100))
	in.expect(t, packet(0, 100))
}

func TestAPlainReceiverGetsOnlyTheStream(t *testing.T) {
	t.Parallel()
	plain := newTalker(t)
	send(t, "udp://"+plain.LocalAddr().String()+"?resend=1", packets(0, 20)...)
	if got := plain.rest(); !slices.EqualFunc(got, packets(0, 20), bytes.Equal) {
		t.Errorf("got %d datagrams", len(got))
	}
}

func TestWhatIsHeldBackIsNotLostAtTheEnd(t *testing.T) {
	in := &reader{done: make(chan struct{})}
	in.Input = testenv.Must(transport.OpenInput(parse("udp://127.0.0.1:0?resend=1"), transport.InputOptions{Wait: time.Hour}))
	ctx, stop := context.WithCancel(t.Context())
	in.start(ctx, t)
	send(t, "udp://"+in.LocalAddr().String(), packets(0, 3)...)
	stop()
	<-in.done
	in.expect(t, packets(0, 3)...)
}

func TestTwoWayParameters(t *testing.T) {
	for _, c := range []struct {
		input         bool
		address, want string
	}{
		{false, "udp://:9000?End=Server&RESEND=True&budget=30%&subscribers=2", ""},
		{true, "udp://host:9000?end=client&resend=1&budget=30%", ""},
		{false, "udp://239.1.2.3:9000?end=server", "unicast"},
		{true, "udp://:9000?end=client", "host"},
		{true, "udp://0.0.0.0:9000?end=client", "host"},
		{false, "udp://host:9000?budget=30%", "resend=1"},
		{false, "udp://host:9000?resend=1&budget=0%", "leave out"},
		{false, "udp://host:9000?resend=1&budget=0.5", "%"},
		{false, "udp://host:9000?subscribers=2", "end=server"},
		{false, "udp://:9000?end=server&subscribers=0", "1024"},
	} {
		err := checkAddress(c.address, c.input)
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(strings.Replace(err.Error(), c.address, "", 1), c.want) {
			t.Errorf("%s: %v", c.address, err)
		}
	}
}
