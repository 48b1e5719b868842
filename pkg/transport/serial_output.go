package transport

import "time"

// maxLineLag is how far a live stream may fall behind on a serial line. The
// outbox's own limit would be many minutes there.
const maxLineLag = 5 * time.Second

type serialSink struct {
	*device
	out       *Output
	busySince time.Time // zero while nothing is queued
}

func openSerialSink(out *Output) (sink, error) {
	d, err := openDevice(out.address, out.log, &out.health)
	return &serialSink{device: d, out: out}, err
}

// abandoned reports whether Close has stopped waiting for the sink.
func (s *serialSink) abandoned() bool { return s.health.get().State == Ended }

// lagging reports whether the line has been busy for long, and has as much again to do.
func (s *serialSink) lagging() bool {
	if s.busySince.IsZero() {
		s.busySince = time.Now()
	}
	queued := float64(s.out.destination.backlog()) * float64(s.address.characterBits()) / float64(s.address.portMode().BaudRate)
	return time.Since(s.busySince) > maxLineLag && queued > maxLineLag.Seconds()
}

func (s *serialSink) write(b Burst) error {
	live := s.out.options.Drop
	if live && s.lagging() {
		s.out.count(func(stats *OutputStats) { stats.Overruns++ })
		s.out.dropping.Add(1, func() string { return "the serial line cannot keep up" })
		return errNotSent
	}
	for rest := b.Bytes; len(rest) > 0; {
		switch {
		case s.abandoned():
			return errNotSent
		case s.ready():
			n, err := s.port.Write(rest)
			if rest = rest[max(n, 0):]; err != nil {
				s.lose(err)
				rest = b.Bytes
			} else if n > 0 {
				s.health.moved() // one packet can take longer than a stall is allowed to
			}
		case live:
			return errNotSent
		default:
			time.Sleep(portTick)
		}
	}
	return nil
}

func (s *serialSink) flush() error {
	s.busySince = time.Time{}
	return nil
}

// close lets the driver send what it holds.
func (s *serialSink) close() error {
	for before := -1; s.port != nil && !s.abandoned(); time.Sleep(portTick / 10) {
		left := s.port.unsent()
		if left == 0 {
			break
		}
		if left != before {
			s.health.moved()
		}
		before = left
	}
	return s.device.close()
}
