package commands_test

import (
	"bytes"
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/format/capture"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/internal/twoway/control"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/test/netem"
)

// A tap carries datagrams between a listener and whoever talks to the tap. It
// records what both ends send, and loses a fifth of it.
type tap struct {
	conn    *net.UDPConn
	running sync.WaitGroup
	// datagrams are in the order of their arrival.
	datagrams [][]byte
}

func newTap(t *testing.T, listenerAddress string) *tap {
	p := &tap{conn: testenv.Must(net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))}
	t.Cleanup(p.close)
	_ = p.conn.SetReadBuffer(4 << 20) // with less, there is more to resend
	loss := netem.NewRandomLoss(0.2, 1)
	p.running.Go(func() {
		listener, caller := netip.MustParseAddrPort(listenerAddress), netip.AddrPort{}
		for buffer := make([]byte, 1<<16); ; {
			n, from, err := p.conn.ReadFromUDPAddrPort(buffer)
			if err != nil {
				return
			}
			to := caller
			if from != listener {
				to, caller = listener, from
			}
			p.datagrams = append(p.datagrams, bytes.Clone(buffer[:n]))
			if !loss.Drop() {
				_, _ = p.conn.WriteToUDPAddrPort(buffer[:n], to) // one more loss
			}
		}
	})
	return p
}

func (p *tap) close() {
	_ = p.conn.Close() // it may have been closed
	p.running.Wait()
}

func (s shell) writeCapture(file string, datagrams [][]byte) {
	var pcap bytes.Buffer
	testenv.Check(s.t, capture.WriteHeader(&pcap))
	recorder := testenv.Must(capture.NewWriter(&pcap, 9998))
	for _, datagram := range datagrams {
		testenv.Check(s.t, recorder.Write(time.Now(), datagram))
	}
	s.write(file, pcap.Bytes())
}

func (s shell) expectSavedStream(want []byte) {
	s.t.Helper()
	s.expectFile("out.af", want)
	r := testenv.FromJSON[struct {
		Inputs []struct {
			TwoWay struct{ Requests, Saved int } `json:"two_way"`
		}
	}](s.read("r.json"))
	if counts := r.Inputs[0].TwoWay; counts.Saved == 0 || counts.Requests == 0 {
		s.t.Errorf("%+v", counts)
	}
}

func TestResendOverALossyLink(t *testing.T) {
	t.Parallel()
	sh, want := withMultiplex(t)
	receiver := sh.start(receiveMultiplex + "udp://127.0.0.1:0?resend=1")
	link := newTap(t, receiver.listening())
	sh.run("dcp-send -i in.pcap -o dcp.udp.pft://" + link.conn.LocalAddr().String() + "?resend=1&fec=1")
	receiver.exits(0)
	sh.expectSavedStream(want)

	link.close()
	// tshark takes resent fragments for a further packet, and fails that if one is missing.
	// So it gets only what is new, which a resend with other bytes would be.
	var distinct [][]byte
	messages, seen := 0, map[string]bool{}
	for _, datagram := range link.datagrams {
		if control.Is(datagram) {
			messages++
		} else if seen[string(datagram)] {
			continue
		}
		seen[string(datagram)] = true
		distinct = append(distinct, datagram)
	}
	sh.writeCapture("distinct.pcap", distinct)
	const sent = 40 * 6
	fragments, _, packets, bad := sh.tshark("distinct.pcap")
	if fragments != sent || packets != 40+messages || messages == 0 || bad != 0 {
		t.Errorf("tshark finds %d of %d fragments and %d packets good, with %d control messages; %d checks fail", fragments, sent, packets, messages, bad)
	}
	sh.writeCapture("link.pcap", link.datagrams)
	if malformed := sh.run("tshark -n -r link.pcap -d udp.port==9998,dcp-etsi -Y _ws.malformed&&!dcp-pft").stdout.String(); malformed != "" {
		t.Errorf("tshark cannot read these control messages:\n%s", malformed)
	}
	sh.run("dcp-recv -i link.pcap -o replayed.af")
	sh.expectFile("replayed.af", want)
}

func TestStrangersDoNotTurnResendOff(t *testing.T) {
	t.Parallel()
	sh, want := withMultiplex(t)
	receiver := sh.start(receiveMultiplex + "udp://127.0.0.1:0?resend=1")
	stray := testenv.Must(pft.Fragment{Header: pft.Header{Pseq: 20_000, Count: 3}, Payload: make([]byte, 100)}.Append(nil))
	for range 100 {
		stranger := testenv.Must(net.Dial("udp4", receiver.listening()))
		t.Cleanup(func() { testenv.Check(t, stranger.Close()) })
		testenv.Must(stranger.Write(stray))
	}
	link := newTap(t, receiver.listening())
	sh.run("dcp-send -i in.pcap -o dcp.udp.pft://" + link.conn.LocalAddr().String() + "?resend=1&fec=1")
	receiver.exits(0)
	sh.expectSavedStream(want)
}

func TestASubscriberGetsTheSourceByteForByte(t *testing.T) {
	t.Parallel()
	sh, want := withMultiplex(t)
	server := sh.start("dcp-send -i in.pcap -o dcp.udp.pft://127.0.0.1:0?end=server&resend=1&allow=127.0.0.0/8")
	link := newTap(t, server.listening())
	sh.run(receiveMultiplex + "udp://" + link.conn.LocalAddr().String() + "?end=client&resend=1").says("subscribed to")
	server.exits(0).says("has subscribed")
	sh.expectSavedStream(want)
}

func TestResendAtOneEndOnly(t *testing.T) {
	t.Parallel()
	for _, ends := range [][2]string{{"?resend=1", ""}, {"", "?resend=1"}} {
		t.Run(ends[0]+" to "+ends[1], func(t *testing.T) {
			t.Parallel()
			sh, want := withMultiplex(t)
			receiver := sh.start(receiveMultiplex + "udp://127.0.0.1:0" + ends[1])
			sh.run("dcp-send -i in.pcap --speed 2 -o dcp.udp.pft://" + receiver.listening() + ends[0])
			receiver.exits(0)
			sh.expectCleanStream(want)
		})
	}
}
