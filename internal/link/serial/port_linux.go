package serial

import (
	"errors"
	"os"
	"time"

	"github.com/dcp/dcp/internal/link/address"

	"go.bug.st/serial"
	"golang.org/x/sys/unix"
)

// A linuxPort has two descriptors. The library's sets the bit rate and keeps
// other programs out. The file carries the data, since it has deadlines, and
// gives access to the flow control that the library lacks.
type linuxPort struct {
	library serial.Port
	file    *os.File
	marks   bool
	taken   settings
}

func openPort(a address.Address) (port, error) {
	file, err := os.OpenFile(a.Target, os.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	mode, p := a.PortMode(), &linuxPort{file: file}
	p.library, err = serial.Open(a.Target, &mode)
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	if err := p.control(func(fd int) error { return p.configure(fd, a.Flow.Value) }); err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

func (p *linuxPort) control(do func(fd int) error) (err error) {
	raw, err := p.file.SyscallConn()
	if err != nil {
		return err
	}
	closed := raw.Control(func(fd uintptr) { err = do(int(fd)) })
	return errors.Join(closed, err)
}

func (p *linuxPort) configure(fd int, flow address.FlowControl) error {
	const xon, xoff = 0x11, 0x13
	t, err := unix.IoctlGetTermios(fd, unix.TCGETS)
	if err != nil {
		return err
	}
	// A device without parity, such as a pty, has cleared the flag again.
	p.marks = t.Cflag&unix.PARENB != 0
	if p.marks {
		t.Iflag |= unix.INPCK | unix.PARMRK
	}
	switch flow {
	case address.FlowHardware:
		t.Cflag |= unix.CRTSCTS
	case address.FlowXonXoff:
		t.Iflag |= unix.IXON | unix.IXOFF
		t.Cc[unix.VSTART], t.Cc[unix.VSTOP] = xon, xoff
	default:
	}
	if err := unix.IoctlSetTermios(fd, unix.TCSETS, t); err != nil {
		return err
	}
	return p.readBack(fd)
}

// readBack is needed because a driver puts what it can do in place of what it cannot,
// and reports success.
func (p *linuxPort) readBack(fd int) error {
	t, err := unix.IoctlGetTermios(fd, unix.TCGETS2)
	if err != nil {
		return err
	}
	p.taken = settings{bitrate: int(t.Ospeed), parity: serial.NoParity, stopBits: 1, flow: address.FlowNone}
	switch t.Cflag & (unix.PARENB | unix.PARODD) {
	case unix.PARENB:
		p.taken.parity = serial.EvenParity
	case unix.PARENB | unix.PARODD:
		p.taken.parity = serial.OddParity
	}
	if t.Cflag&unix.CSTOPB != 0 {
		p.taken.stopBits = 2
	}
	if t.Cflag&unix.CRTSCTS != 0 {
		p.taken.flow = address.FlowHardware
	} else if t.Iflag&unix.IXON != 0 {
		p.taken.flow = address.FlowXonXoff
	}
	return nil
}

func (p *linuxPort) settings() settings { return p.taken }

func (p *linuxPort) forATick(do func([]byte) (int, error), b []byte) (int, error) {
	if err := p.file.SetDeadline(time.Now().Add(portTick)); err != nil {
		return 0, err
	}
	n, err := do(b)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		err = nil
	}
	return n, err
}

func (p *linuxPort) Read(b []byte) (int, error)  { return p.forATick(p.file.Read, b) }
func (p *linuxPort) Write(b []byte) (int, error) { return p.forATick(p.file.Write, b) }
func (p *linuxPort) marksErrors() bool           { return p.marks }

func (p *linuxPort) unsent() (n int) {
	// A device that cannot tell has nothing to wait for.
	_ = p.control(func(fd int) (err error) {
		n, err = unix.IoctlGetInt(fd, unix.TIOCOUTQ)
		return err
	})
	return n
}

// Close drops what is unsent, for which the kernel would wait half a minute.
func (p *linuxPort) Close() error {
	if p.unsent() > 0 {
		_ = p.library.ResetOutputBuffer() // closing then only takes longer
	}
	return errors.Join(p.file.Close(), p.library.Close())
}
