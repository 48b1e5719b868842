package site

import (
	"runtime"
	"runtime/debug"
	"testing"
)

// TestMain sets the runtime up for many short days.
func TestMain(m *testing.M) {
	// One thread wakes goroutines sooner, and nearly always in the same order.
	runtime.GOMAXPROCS(1)
	debug.SetGCPercent(800)
	go standDeep(32)
	m.Run()
}

// standDeep waits for ever on a deep stack. The runtime starts a goroutine with a stack of
// the average size, so the thousands of a day need not grow theirs.
func standDeep(levels int) byte {
	var ballast [8 << 10]byte
	if levels == 0 {
		select {}
	}
	ballast[levels] = standDeep(levels - 1)
	return ballast[levels/2]
}
