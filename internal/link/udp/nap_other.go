//go:build !linux

package udp

import "time"

// A napper is for Linux; elsewhere the runtime's timers serve.
type napper struct{}

func newNapper() *napper { return nil }

func (*napper) nap(time.Duration) {}

func (*napper) close() {}
