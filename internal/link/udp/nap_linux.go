package udp

import (
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A napper sleeps on a timerfd. A timer of the runtime also wakes its monitor thread,
// which costs as much again, and is up to a millisecond late.
type napper struct {
	file *os.File
	raw  syscall.RawConn
	// span is set until the timer is armed.
	span unix.ItimerSpec
	try  func(fd uintptr) bool
}

// newNapper returns nil if the system has no timer to spare.
func newNapper() *napper {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return nil
	}
	n := &napper{file: os.NewFile(uintptr(fd), "timer")}
	n.raw, _ = n.file.SyscallConn() // it fails only for a nil file
	n.try = n.arm
	return n
}

// arm reports false the first time, so that the poller waits for the timer.
func (n *napper) arm(fd uintptr) (over bool) {
	if n.span == (unix.ItimerSpec{}) {
		return true
	}
	_, _, errno := unix.RawSyscall6(unix.SYS_TIMERFD_SETTIME, fd, 0, uintptr(unsafe.Pointer(&n.span)), 0, 0, 0)
	n.span = unix.ItimerSpec{}
	return errno != 0
}

// nap may return early.
func (n *napper) nap(d time.Duration) {
	n.span.Value = unix.NsecToTimespec(max(d, 0).Nanoseconds())
	_ = n.raw.Read(n.try) // the caller looks at the clock
}

func (n *napper) close() {
	if n != nil {
		_ = n.file.Close() // it holds no data
	}
}
