package transport_test

import (
	"bytes"
	"net"
	"slices"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/internal/twoway/control"
	"github.com/dcp/dcp/pkg/transport"
)

// The receivers lose the tail to their own small buffers, while they do not read.
func TestMulticastResendLeavesAPlainReceiverAlone(t *testing.T) {
	withTwoLinks(t, func() {
		const count, size = 10, 1000
		for _, group := range []string{"239.1.2.3:9998", "[ff15::3]:9998"} {
			address := "udp://" + group + "?resend=1&budget=100%&rcvbuf=8K&interface="
			sites := []*reader{open(t, address+"rx1"), open(t, address+"rx1")}
			// As in other programs, this socket takes unicast to the port too.
			plain := talker{t, testenv.Must(net.ListenMulticastUDP("udp", testenv.Must(net.InterfaceByName("rx1")), testenv.Must(net.ResolveUDPAddr("udp", group))))}
			out := openOutput(t, address+"tx1", transport.OutputOptions{})
			for n := range count {
				write(t, out, packet(n, size))
			}
			for _, site := range sites {
				testenv.Eventually(t, "the overflow", func() bool { return site.Stats().KernelDrops > 0 && out.Stats().Packets == count })
			}
			for _, site := range sites {
				site.start(t.Context(), t)
			}
			testenv.Check(t, out.Close(t.Context()))
			for _, site := range sites {
				site.stop()
				<-site.done
				for n := range count {
					if !slices.ContainsFunc(site.units, func(u transport.Unit) bool { return bytes.Equal(u.Bytes, packet(n, size)) }) {
						t.Errorf("%s: packet %d is missing; %+v", group, n, site.Stats().TwoWay)
					}
				}
			}
			if got := plain.rest(); len(got) <= count || slices.ContainsFunc(got, control.Is) {
				t.Errorf("%s: the plain receiver got a control message, or no resend, among %d datagrams", group, len(got))
			}
			testenv.Check(t, plain.Close())
		}
	})
}

func TestSubscribingOverIPv6(t *testing.T) {
	withTwoLinks(t, func() {
		server := openLive(t, "udp://[::]:9000?end=server&dscp=ef&ttl=9")
		for _, host := range []string{"2001:db8:1::3", "::1"} {
			server.reach(t, read(t, "udp://["+host+"]:9000?end=client"))
		}
	})
}
