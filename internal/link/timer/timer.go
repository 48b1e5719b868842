// Package timer is for deadlines that come with every frame. On Linux a timer of the runtime is up
// to a millisecond late, and keeps its monitor thread polling meanwhile, which costs a slow
// stream more than its packets do. So there the kernel keeps the time.
package timer

import (
	"math"
	"sync"
	"time"
)

// A Timer calls a function on another goroutine. It is safe for concurrent use.
type Timer struct {
	f func()

	mu sync.Mutex
	// alarm is nil until it is needed, so that an idle stream holds no descriptor.
	alarm     alarm
	inRuntime bool
	closed    bool
}

// An alarm is the part of time.Timer that the kernel can do too.
type alarm interface {
	Reset(time.Duration) bool
	// Stop is final.
	Stop() bool
}

// New returns a Timer that is not set. With inRuntime it follows a fake clock, as a
// stand-in for the network may need.
func New(inRuntime bool, f func()) *Timer { return &Timer{f: f, inRuntime: inRuntime} }

// Reset has the function called after d, in place of any time that was set before.
func (t *Timer) Reset(d time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.closed {
		return
	}
	if t.alarm == nil && !t.inRuntime {
		t.alarm = newKernelAlarm(t.f)
	}
	if t.alarm == nil {
		t.alarm = time.AfterFunc(math.MaxInt64, t.f)
	}
	t.alarm.Reset(d)
}

// Close ends the Timer. It does not wait for a call that is under way.
func (t *Timer) Close() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.alarm != nil && !t.closed {
		t.alarm.Stop()
	}
	t.closed = true
}
