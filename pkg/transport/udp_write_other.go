//go:build !linux

package transport

// A datagramWriter has nothing to keep where datagrams go one by one.
type datagramWriter struct{}

// writeSome sends the first of the units.
func (*datagramWriter) writeSome(socket *udpSocket, to route, units [][]byte) (int, error) {
	return 1, to.send(socket.UDPConn, units[0])
}
