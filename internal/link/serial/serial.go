package serial

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"syscall"
	"time"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/endpoint"

	"go.bug.st/serial"

	"github.com/dcp/dcp/internal/fault"
)

const (
	// portTick is the longest that a read or write of a port waits.
	portTick = 100 * time.Millisecond
	// reopenEvery is how often a device that has gone is looked for.
	reopenEvery = 250 * time.Millisecond
)

// A port is an open serial device. Read and Write may do less than asked, or
// nothing, and still return nil.
type port interface {
	io.ReadWriteCloser
	// unsent returns how many written bytes the driver still holds.
	unsent() int
	// marksErrors reports whether what is read needs a markSplitter.
	marksErrors() bool
	settings() settings
}

// A device is a serial port that may be unplugged and come back.
type device struct {
	address address.Address
	log     *slog.Logger
	logged  settings
	health  *endpoint.Monitor
	gone    *fault.Lasting
	port    port // nil while it is gone
	retryAt time.Time
}

func openDevice(a address.Address, await bool, log *slog.Logger, health *endpoint.Monitor) (*device, error) {
	p, err := openPort(a)
	if err != nil && (!await || !portAbsent(err)) {
		return nil, explainPortError(err)
	}
	d := &device{address: a, log: log, health: health, gone: fault.NewLasting(log, "waiting for the serial port")}
	if err != nil {
		d.lose(err)
	} else {
		d.adopt(p)
	}
	return d, nil
}

// adopt takes a port that has opened, and logs how its driver has really set it.
func (d *device) adopt(p port) {
	d.port = p
	taken, asked := p.settings(), settingsOf(d.address)
	if taken == d.logged {
		return
	}
	d.logged = taken
	d.log.Info(fmt.Sprintf("serial port at %s, framing=%s", taken, d.address.Framing().Kind))
	if !taken.serves(asked) {
		warning := fmt.Sprintf("the driver has refused %s, and set %s", asked, taken)
		d.health.Note(warning)
		d.log.Warn(warning)
	}
}

func portAbsent(err error) bool {
	portErr, ok := errors.AsType[*serial.PortError](err)
	return errors.Is(err, fs.ErrNotExist) || ok && portErr.Code() == serial.PortNotFound
}

func explainPortError(err error) error {
	portErr, ok := errors.AsType[*serial.PortError](err)
	switch {
	case errors.Is(err, syscall.EPERM): // the file's own mode gives EACCES
		return fmt.Errorf("%w; a device policy forbids it: under systemd, load its driver before the unit starts, and name it in DeviceAllow=", endpoint.WithoutPath(err))
	case errors.Is(err, fs.ErrPermission):
		return fmt.Errorf("%w; on most systems the user must be in the group dialout", endpoint.WithoutPath(err))
	case ok && portErr.Code() == serial.InvalidSerialPort:
		return fmt.Errorf("it is no serial port, or does not take these settings (%w)", err)
	case errors.Is(err, io.EOF):
		return errors.New("the device has gone")
	default:
		return endpoint.WithoutPath(err)
	}
}

// lose closes a port that has failed.
func (d *device) lose(err error) {
	if d.port != nil {
		_ = d.port.Close() // it has failed already
	}
	err = explainPortError(err)
	d.port, d.retryAt = nil, time.Now().Add(reopenEvery)
	d.health.Down(err)
	d.gone.Begin(err.Error())
}

// ready reports whether the port is open, and reopens it if that is due.
func (d *device) ready() bool {
	if d.port == nil && !time.Now().Before(d.retryAt) {
		p, err := openPort(d.address)
		if err != nil {
			d.lose(err)
			return false
		}
		d.adopt(p)
		d.health.Set(endpoint.Up)
		d.gone.End()
	}
	return d.port != nil
}

func (d *device) Close() error {
	d.gone.Close()
	if d.port == nil {
		return nil
	}
	p := d.port
	d.port = nil
	return p.Close()
}
