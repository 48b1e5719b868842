//go:build !linux

package udp

import (
	"net"
	"time"
)

// Here a datagram has come when it is read.

func askForArrivalTimes(*net.UDPConn) error { return nil }

func cutArrivalTime(control []byte) (at time.Time, rest []byte) { return time.Time{}, control }
