package timer

import (
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// A kernelAlarm is a timerfd. Its calls never block, so the scheduler need not know of them.
type kernelAlarm struct {
	file *os.File
	fd   uintptr
	span unix.ItimerSpec
}

// newKernelAlarm returns nil if the system has no descriptor to spare.
func newKernelAlarm(f func()) alarm {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return nil
	}
	a := &kernelAlarm{file: os.NewFile(uintptr(fd), "timer"), fd: uintptr(fd)}
	raw, _ := a.file.SyscallConn() // it fails only for a nil file
	go serve(raw, f)
	return a
}

func serve(raw syscall.RawConn, f func()) {
	var count uint64
	expired := func(fd uintptr) bool {
		_, _, errno := unix.RawSyscall(unix.SYS_READ, fd, uintptr(unsafe.Pointer(&count)), unsafe.Sizeof(count))
		return errno == 0
	}
	for raw.Read(expired) == nil {
		f()
	}
}

func (a *kernelAlarm) Reset(d time.Duration) bool {
	// Zero would disarm it, and the seconds may have only 32 bits.
	const longest = 1 << 30 * time.Second
	a.span.Value = unix.NsecToTimespec(min(max(d, 1), longest).Nanoseconds())
	_, _, errno := unix.RawSyscall6(unix.SYS_TIMERFD_SETTIME, a.fd, 0, uintptr(unsafe.Pointer(&a.span)), 0, 0, 0)
	return errno == 0
}

func (a *kernelAlarm) Stop() bool { return a.file.Close() == nil }
