package dcp_test

import (
	"errors"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/mdi"
)

// BenchmarkReleaseError relays stamped frames from UDP to UDP, and compares each
// one's arrival with its timestamp. Run it with -benchtime 1000x.
func BenchmarkReleaseError(b *testing.B) {
	const interval, margin = 24 * time.Millisecond, 500 * time.Millisecond
	modulator := testenv.Must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	relayIn := testenv.Must(dcp.NewReceiver(dcp.ReceiverConfig{Timing: dcp.Timing{Release: true}}, "udp://127.0.0.1:0"))
	relayOut := testenv.Must(dcp.NewSender(dcp.SenderConfig{Drop: true}, "udp://"+modulator.LocalAddr().String()))
	multiplexer := testenv.Must(dcp.NewSender(dcp.SenderConfig{}, "dcp.udp.pft://"+relayIn.Stats().Inputs[0].Local.String()+"?fec=2"))
	ctx := b.Context()
	defer func() {
		testenv.Check(b, errors.Join(multiplexer.Close(ctx), relayIn.Close(), relayOut.Close(ctx), modulator.Close()))
	}()
	go func() {
		for p, err := relayIn.Receive(ctx); err == nil; p, err = relayIn.Receive(ctx) {
			_ = relayOut.Forward(ctx, p.Bytes, p.Time) // a packet that is not sent fails the read below
		}
	}()
	go func() {
		for n, due := uint32(0), time.Now(); ; n, due = n+1, due.Add(interval) {
			time.Sleep(time.Until(due))
			if multiplexer.Send(ctx, mdi.Signal{Start: due.Add(margin), FirstCounter: n}.Frame(0).Items...) != nil {
				return
			}
		}
	}()

	var misses []time.Duration
	for buffer := make([]byte, 4096); b.Loop(); {
		testenv.Check(b, modulator.SetReadDeadline(time.Now().Add(testenv.Patience)))
		n, now := testenv.Must(modulator.Read(buffer)), time.Now()
		frame, _ := mdi.Inspect(testenv.Must(af.Parse(buffer[:n])).Payload)
		misses = append(misses, now.Sub(frame.Time).Abs())
	}
	slices.Sort(misses)
	for name, share := range map[string]float64{"median-ms": 0.5, "p99-ms": 0.99, "max-ms": 1} {
		b.ReportMetric(misses[int(share*float64(len(misses)-1))].Seconds()*1000, name)
	}
}
