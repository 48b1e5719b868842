package dcp_test

import (
	"fmt"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/pft"
)

func fragmentsNeeded(fragments [][]byte) (n int) {
	for r := pft.NewReassembler(pft.ReassemblerConfig{}); len(r.Collect(nil, time.Time{})) == 0; n++ {
		_ = r.Push(time.Time{}, 0, testenv.Must(pft.Parse(fragments[n])))
	}
	return n
}

// BenchmarkDeliveryDelay times the way from the socket write that makes a packet
// recoverable to the return of Receive. Every codeword needs repair.
func BenchmarkDeliveryDelay(b *testing.B) {
	for _, size := range []int{1200, 6000, 60_000, 400_000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			r := testenv.Must(dcp.NewReceiver(dcp.ReceiverConfig{}, "udp://127.0.0.1:0"))
			conn := testenv.Must(net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(r.Stats().Inputs[0].Local)))
			encoder := pft.Encoder{Config: pft.Config{FEC: 2, MTU: 1400}}
			var delays []time.Duration
			var needed int
			for seq := uint16(0); b.Loop(); seq++ {
				wire, layout, err := encoder.Append(nil, seq, testenv.Must(gen.Wrap(seq, gen.TestPacket(1, uint64(seq), size))))
				testenv.Check(b, err)
				sent := slices.Collect(slices.Chunk(wire, layout.FragmentSize))[1:]
				if needed == 0 {
					needed = fragmentsNeeded(sent)
				}
				for _, fragment := range sent[:needed-1] {
					testenv.Must(conn.Write(fragment))
				}
				time.Sleep(time.Millisecond)
				testenv.Eventually(b, "the fragments", func() bool { return int(r.Stats().Inputs[0].Fragments) == (len(delays)+1)*needed-1 })
				began := time.Now()
				testenv.Must(conn.Write(sent[needed-1]))
				testenv.Must(r.Receive(b.Context()))
				delays = append(delays, time.Since(began))
			}
			slices.Sort(delays)
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(delays[len(delays)/2].Seconds()*1e3, "median-ms")
			b.ReportMetric(delays[len(delays)*99/100].Seconds()*1e3, "p99-ms")
			testenv.Check(b, conn.Close())
			testenv.Check(b, r.Close())
		})
	}
}
