package udp

import (
	"fmt"
	"net"
	"slices"
	"testing"

	"github.com/dcp/dcp/internal/link/sock"

	"golang.org/x/net/ipv4"

	"github.com/dcp/dcp/internal/testenv"
)

// BenchmarkUDPWrite sends the 11 fragments of a 6,000-byte packet with fec=2 over
// loopback, one in each system call and all in one.
func BenchmarkUDPWrite(b *testing.B) {
	const count, size = 11, 690
	loopback := &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}
	conn, peer := testenv.Must(net.ListenUDP("udp4", loopback)), testenv.Must(net.ListenUDP("udp4", loopback))
	defer func() { _, _ = conn.Close(), peer.Close() }()
	socket, units := &udpSocket{udpConn: conn, batcher: ipv4.NewPacketConn(conn)}, slices.Collect(slices.Chunk(make([]byte, count*size), size))
	for _, batch := range []int{1, count} {
		b.Run(fmt.Sprint("batch=", batch), func(b *testing.B) {
			b.ReportAllocs()
			b.SetBytes(count * size)
			var w datagramWriter
			for to := sock.AddrPort(peer.LocalAddr()); b.Loop(); {
				for from := 0; from < count; from += batch {
					if err := w.Write(socket, route{peer: to}, units[from:from+batch]); err != nil {
						b.Fatal(err)
					}
				}
			}
		})
	}
}
