package testenv

import (
	"fmt"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

// A Pty is the far end of a serial port that a test has made.
type Pty struct {
	*os.File
	link string
}

// NewPty makes a pseudo-terminal, with a symbolic link to it as udev would.
func NewPty(tb testing.TB, link string) *Pty {
	tb.Helper()
	fd, err := unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		Missing(tb, "there are no pseudo-terminals: "+err.Error())
	}
	p := &Pty{os.NewFile(uintptr(fd), "pty"), link}
	tb.Cleanup(p.Unplug)
	Check(tb, unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	Check(tb, os.Symlink(fmt.Sprint("/dev/pts/", Must(unix.IoctlGetUint32(fd, unix.TIOCGPTN))), link))
	return p
}

// Unplug removes the device. The link goes first, since the number that it
// points to may soon be another program's.
func (p *Pty) Unplug() {
	if p.link != "" {
		_ = os.Remove(p.link) // the test's directory may have gone
		_ = p.Close()
		p.link = ""
	}
}

// Termios returns the settings of the port, after change has been applied if it is not nil.
func (p *Pty) Termios(change func(*unix.Termios)) (t *unix.Termios) {
	err := Must(p.SyscallConn()).Control(func(fd uintptr) {
		t = Must(unix.IoctlGetTermios(int(fd), unix.TCGETS))
		if change != nil {
			change(t)
			Must(0, unix.IoctlSetTermios(int(fd), unix.TCSETS, t))
		}
	})
	return Must(t, err)
}
