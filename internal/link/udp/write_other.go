//go:build !linux

package udp

// A datagramWriter sends datagrams one by one, whether or not it is behind.
type datagramWriter struct{ behind bool }

// writeSome sends the first of the units.
func (*datagramWriter) writeSome(socket *udpSocket, to route, units [][]byte) (int, error) {
	return 1, to.send(socket.udpConn, units[0])
}

func (*datagramWriter) offer(socket *udpSocket, to route, datagram []byte) error {
	return to.send(socket.udpConn, datagram)
}
