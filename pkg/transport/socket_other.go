//go:build !linux

package transport

import (
	"net"
	"time"
)

const canBindDevice = false

func (socketOptions) apply(uintptr, string) error { return nil }

// setReceiveBuffer returns the size that the system granted. These systems
// refuse a size that is too large, rather than capping it.
func setReceiveBuffer(conn *net.UDPConn, size int) (granted int, err error) {
	const smallest = 64 << 10
	for {
		err = conn.SetReadBuffer(size)
		if err == nil || size <= smallest {
			return size, err
		}
		size /= 2
	}
}

func unacknowledged(net.Conn) (bytes int, known bool) { return 0, false }

func refusedFor(net.Conn) time.Duration { return 0 }

func setUserTimeout(net.Conn, time.Duration) error { return nil }

func kernelDrops(udpConn) (drops uint32, known bool) { return 0, false }
