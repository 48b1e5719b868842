package serial

import (
	"time"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/endpoint"
)

const (
	// maxLineLag is how far a live stream may fall behind on a serial line. The
	// outbox's own limit would be many minutes there.
	maxLineLag = 5 * time.Second
	// driverBuffer is the most that a driver is taken to hold without a sign of progress.
	driverBuffer = 8 << 10
	// hardwareBuffer is what a UART holds when its driver has run empty.
	hardwareBuffer = 16
	// timerSlack is about how late a sleep ends, or a USB adapter starts to send.
	timerSlack = time.Millisecond
)

// A serialSink is a PacedSink, so that closing the output waits for the port to close.
type serialSink struct {
	*device
	out   *endpoint.OutputEnv
	hurry <-chan struct{}
	// busySince is zero while nothing is queued. By emptyAt the driver should have
	// sent all that it has been given.
	busySince, emptyAt time.Time
}

var _ endpoint.PacedSink = (*serialSink)(nil)

// OpenOutput opens a serial port for writing.
func OpenOutput(out *endpoint.OutputEnv) (endpoint.Destination, error) {
	d, err := openDevice(out.Address, out.AwaitDevice, out.Log, &out.Health)
	if err != nil {
		return nil, err
	}
	load := &lineLoad{gapBits: (frameGap(out.Address) + timerSlack).Seconds() * float64(out.Address.PortMode().BaudRate)}
	return endpoint.NewQueued(out, &serialSink{device: d, out: out}, endpoint.OutputAbilities{Observe: func(b endpoint.Burst) { load.watch(out, b) }}), nil
}

// Pace drops what is left once hurry is closed, since a line cannot be hurried.
func (s *serialSink) Pace(box *endpoint.Outbox, hurry <-chan struct{}, recycle func([]byte)) {
	s.hurry = hurry
	_ = box.Drain(func(b endpoint.Burst, more bool) error { // never fails
		defer recycle(b.Bytes)
		if s.busySince.IsZero() {
			s.busySince = time.Now()
		}
		switch lagging := time.Since(s.busySince) > maxLineLag && s.lineTime(box.Backlog()) > maxLineLag; {
		case lagging && s.out.Drop:
			s.out.CountOverrun(1, "the serial line cannot keep up")
		case s.Write(b) == nil:
			s.out.Sent(b)
		case s.hurried():
			s.out.CountDropped(1, "the serial line did not take them in time")
		default:
			s.out.CountDropped(1, "") // the device has logged why
		}
		if !more {
			s.busySince = time.Time{}
		}
		return nil
	})
}

func (s *serialSink) hurried() bool {
	select {
	case <-s.hurry:
		return true
	default:
		return false
	}
}

func (s *serialSink) lineTime(bytes int) time.Duration {
	bits := float64(bytes) * float64(s.address.CharacterBits())
	return time.Duration(bits / float64(s.address.PortMode().BaudRate) * float64(time.Second))
}

// progress notes that the driver has taken n more bytes. A slow line counts as
// moving while it works on them, so that nobody takes it for a stalled one.
func (s *serialSink) progress(n int) {
	left := min(max(time.Until(s.emptyAt), 0)+s.lineTime(n), s.lineTime(driverBuffer))
	s.emptyAt = time.Now().Add(left)
	if left > 0 {
		s.health.Moved()
	}
}

// frameGap is the idle time behind an FT frame. A receiver that has met an error takes
// no frame until it has seen that much.
func frameGap(a address.Address) time.Duration {
	return time.Duration(a.Framing().IdleBits(a.CharacterBits()))*time.Second/time.Duration(a.PortMode().BaudRate) + timerSlack
}

func (s *serialSink) Write(b endpoint.Burst) error {
	start := 0
	for _, end := range b.FrameEnds {
		if err := s.write(b.Bytes[start:end]); err != nil {
			return err
		}
		s.leaveIdle()
		start = end
	}
	return s.write(b.Bytes[start:])
}

// leaveIdle returns when the line has been idle for a frameGap. It goes by the bit rate
// too, since a driver does not count what its hardware holds.
func (s *serialSink) leaveIdle() {
	for heldUp := false; !s.hurried(); {
		s.pause(time.Until(s.emptyAt) + frameGap(s.address))
		held := s.port.unsent()
		if held == 0 && !heldUp {
			return
		}
		// Flow control has stopped the line, so the gap begins later.
		heldUp = held > 0
		s.emptyAt = time.Now().Add(s.lineTime(held + hardwareBuffer))
	}
}

func (s *serialSink) pause(d time.Duration) {
	select {
	case <-s.hurry:
	case <-time.After(d):
	}
}

func (s *serialSink) write(whole []byte) error {
	for rest := whole; len(rest) > 0; {
		switch {
		case s.hurried():
			return endpoint.ErrNotSent
		case s.ready():
			n, err := s.port.Write(rest)
			if err != nil {
				s.lose(err)
				rest = whole
				continue
			}
			rest = rest[n:]
			s.progress(n)
		case s.out.Drop:
			return endpoint.ErrNotSent
		default:
			time.Sleep(portTick)
		}
	}
	return nil
}

func (s *serialSink) Flush() error { return nil }

// Close lets the driver send what it holds.
func (s *serialSink) Close() error {
	for s.port != nil && !s.hurried() && s.port.unsent() > 0 {
		s.progress(0)
		time.Sleep(portTick / 10)
	}
	return s.device.Close()
}
