package dcp_test

import (
	"errors"
	"log"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/transport"
)

func TestAMisspeltParameterIsRefused(t *testing.T) {
	_, sending := dcp.NewSender(dcp.SenderConfig{}, "dcp.udp.pft://127.0.0.1:0?end=server&fce=2")
	_, receiving := dcp.NewReceiver(dcp.ReceiverConfig{}, "udp://127.0.0.1:0?alow=127.0.0.1")
	for meant, err := range map[string]error{`"fec"`: sending, `"allow"`: receiving} {
		if !errors.Is(err, transport.ErrAddress) || !strings.Contains(err.Error(), meant) {
			t.Errorf("%s: %v", meant, err)
		}
	}
}

func TestAnIdleParameterIsSeenOrRefused(t *testing.T) {
	var seen testenv.Log
	defer log.SetOutput(log.Writer())
	log.SetOutput(&seen)
	const out, in = "dcp.udp.pft://127.0.0.1:0?end=server&bitrate=300", "udp://127.0.0.1:0?stopbits=2"
	testenv.Check(t, testenv.Must(dcp.NewSender(dcp.SenderConfig{Log: slog.New(slog.DiscardHandler)}, out)).Close(t.Context()))
	if seen.String() != "" {
		t.Errorf("with a log of its own, the default log has %s", &seen)
	}
	testenv.Check(t, testenv.Must(dcp.NewSender(dcp.SenderConfig{}, out)).Close(t.Context()))
	testenv.Check(t, testenv.Must(dcp.NewReceiver(dcp.ReceiverConfig{}, in)).Close())
	_, sending := dcp.NewSender(dcp.SenderConfig{Strict: true}, out)
	_, receiving := dcp.NewReceiver(dcp.ReceiverConfig{Strict: true}, in)
	for meant, err := range map[string]error{`"bitrate"`: sending, `"stopbits"`: receiving} {
		if !strings.Contains(seen.String(), meant) || !errors.Is(err, transport.ErrAddress) || !strings.Contains(err.Error(), meant) {
			t.Errorf("%s: the error is %v, and the log %s", meant, err, &seen)
		}
	}
}

func TestPseqSkipsOrCountsAfterUpstreamLoss(t *testing.T) {
	for query, want := range map[string][]uint16{"": {65534, 1, 5}, "?pseq=seq": {65534, 1, 5}, "?pseq=count": {65534, 65535, 0}} {
		path := filepath.Join(t.TempDir(), "out.pft")
		sender := testenv.Must(dcp.NewSender(dcp.SenderConfig{Strict: true}, path+query))
		for _, seq := range []uint16{65534, 1, 5} {
			packet := af.New(seq, nil)
			testenv.Check(t, sender.Relay(t.Context(), dcp.Packet{Packet: packet, Bytes: testenv.Must(packet.Append(nil))}))
		}
		testenv.Check(t, sender.Close(t.Context()))
		var got []uint16
		for wire := testenv.Must(os.ReadFile(path)); len(wire) > 0; {
			f := testenv.Must(pft.Parse(wire))
			got, wire = append(got, f.Pseq), wire[f.Size():]
		}
		if !slices.Equal(got, want) {
			t.Errorf("%q gives %v, want %v", query, got, want)
		}
	}
}

func TestAddressesInOtherToolsSpellingGetAHint(t *testing.T) {
	t.Chdir(t.TempDir())
	testenv.Check(t, os.WriteFile("7000", nil, 0o600))
	for address, want := range map[string]string{
		"9998": "udp://HOST:9998", ":9998": "udp://HOST:9998", "192.0.2.1:239.1.2.3:9998": "udp://HOST:9998", "udp://*:9998": "leave out the *",
		"out.pft?chunk=48": "needs fec", "out.af?pseq=count": "belong to PFT", "out.pft?fec=1&chunk=208": "207",
		"./9997": "", "7000": "", "0001": "", "20260131": "",
	} {
		sender, err := dcp.NewSender(dcp.SenderConfig{}, address)
		if err == nil {
			testenv.Check(t, sender.Close(t.Context()))
		}
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", address, err, want)
		}
	}
}
