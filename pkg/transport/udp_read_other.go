//go:build !linux

package transport

import "golang.org/x/net/ipv4"

// newDatagramReader returns a function that waits for datagrams, puts them in
// messages and tells how many there are.
func newDatagramReader(socket *udpSocket, messages []ipv4.Message) (func() (int, error), error) {
	if hasControlMessages {
		return func() (int, error) { return socket.batcher.ReadBatch(messages, 0) }, nil
	}
	return func() (_ int, err error) {
		messages[0].N, messages[0].Addr, err = socket.ReadFrom(messages[0].Buffers[0])
		return 1, err
	}, nil
}
