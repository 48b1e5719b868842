package dcp_test

import (
	"bytes"
	"errors"
	"net"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/transport"
)

func TestChangeInputs(t *testing.T) {
	const first, second = "udp://127.0.0.1:0", "udp://127.0.0.1:0?rcvbuf=65536"
	for _, sources := range []dcp.Sources{{}, {Switch: true}} {
		r, n := newReceiver(t, dcp.ReceiverConfig{Sources: sources}, first), 0
		flows := func(when string) {
			t.Helper()
			sendDatagram(t, r.Stats().Inputs[0], packet(n))
			if p := testenv.Must(r.Receive(t.Context())); !bytes.Equal(p.Bytes, packet(n)) {
				t.Fatalf("%s: got SEQ %d, want %d", when, p.Seq, n)
			}
			n++
		}
		flows("at the start")
		port := r.Stats().Inputs[0].Local

		testenv.Check(t, r.ChangeInputs(parsed(first, second)...))
		if inputs := r.Stats().Inputs; len(inputs) != 2 || inputs[0].Local != port || inputs[0].Packets != 1 {
			t.Fatalf("the input that stays has changed: %+v", inputs)
		}
		flows("beside a new input")

		testenv.Check(t, r.ChangeInputs(parsed("udp://"+port.String())...))
		flows("on the port of the input that was replaced")

		if err := r.ChangeInputs(parsed("no/such/file.af")...); err == nil || r.Stats().Inputs[0].Local != port {
			t.Fatalf("got %v and %+v", err, r.Stats().Inputs)
		}
		flows("after a change that failed")
	}
	if err := newReceiver(t, dcp.ReceiverConfig{}, "gen:mdi").ChangeInputs(parsed(first)...); !errors.Is(err, dcp.ErrConfig) {
		t.Fatalf("a generator: %v", err)
	}
}

func sendDatagram(t *testing.T, to dcp.InputStats, datagram []byte) {
	t.Helper()
	conn := testenv.Must(net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(to.Local)))
	testenv.Must(conn.Write(datagram))
	testenv.Check(t, conn.Close())
}

func parsed(texts ...string) (addresses []transport.Address) {
	for _, text := range texts {
		addresses = append(addresses, testenv.Must(transport.ParseAddress(text)))
	}
	return addresses
}

func TestAListeningTLSInputMustSayWhoMaySend(t *testing.T) {
	_, err := dcp.NewReceiver(dcp.ReceiverConfig{}, "tls://127.0.0.1:0?end=server&cert=site.crt&key=site.key")
	if err == nil || !strings.Contains(err.Error(), "peer=") {
		t.Fatalf("got %v", err)
	}
}
