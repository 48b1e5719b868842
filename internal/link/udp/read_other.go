//go:build !linux

package udp

import "golang.org/x/net/ipv4"

// newDatagramReader returns a function that waits for datagrams, puts them in
// messages and tells how many there are.
func newDatagramReader(socket *udpSocket, messages []ipv4.Message) (func() (int, error), error) {
	if hasControlMessages && socket.batcher != nil {
		return func() (int, error) { return socket.batcher.ReadBatch(messages, 0) }, nil
	}
	return singleReader(socket, messages), nil
}

// awaitDatagram leaves the waiting to the first read.
func awaitDatagram(*udpSocket) error { return nil }
