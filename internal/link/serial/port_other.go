//go:build !linux

package serial

import (
	"go.bug.st/serial"

	"github.com/dcp/dcp/internal/link/address"
)

type libraryPort struct {
	serial.Port
	bytesPerTick int
	asked        settings
}

func openPort(a address.Address) (port, error) {
	mode := a.PortMode()
	p, err := serial.Open(a.Target, &mode)
	if err != nil {
		return nil, err
	}
	if err := p.SetReadTimeout(portTick); err != nil {
		_ = p.Close() // the first error is the one to tell
		return nil, err
	}
	return libraryPort{p, 1 + int(portTick.Seconds()*float64(mode.BaudRate))/a.CharacterBits(), settingsOf(a)}, nil
}

// Write has no timeout in the library, so it is given little at a time.
func (p libraryPort) Write(b []byte) (int, error) {
	return p.Port.Write(b[:min(len(b), p.bytesPerTick)])
}

// settings cannot be read back through the library.
func (p libraryPort) settings() settings { return p.asked }

func (p libraryPort) marksErrors() bool { return false }

// unsent waits for the driver, which without flow control soon runs empty.
func (p libraryPort) unsent() int {
	_ = p.Drain() // a device that has gone holds nothing
	return 0
}
