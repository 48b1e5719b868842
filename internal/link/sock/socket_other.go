//go:build !linux

package sock

import (
	"net"
	"time"
)

const CanBindDevice = false

func (SocketOptions) apply(uintptr, string) error { return nil }

// SetReceiveBuffer returns the size that the system granted. These systems
// refuse a size that is too large, rather than capping it.
func SetReceiveBuffer(conn *net.UDPConn, size int) (granted int, err error) {
	const smallest = 64 << 10
	for {
		err = conn.SetReadBuffer(size)
		if err == nil || size <= smallest {
			return size, err
		}
		size /= 2
	}
}

func Unacknowledged(net.Conn) (bytes int, known bool) { return 0, false }

func RefusedFor(net.Conn) time.Duration { return 0 }

func SetUserTimeout(net.Conn, time.Duration) error { return nil }

func KernelDrops(net.PacketConn) (drops uint32, known bool) { return 0, false }

func Direct(conn net.Conn) net.Conn { return conn }

func WriteBuffers(conn net.Conn, left *net.Buffers) (int64, error) { return left.WriteTo(conn) }
