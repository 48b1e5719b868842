// Package replay is the state machines that play recordings: their pace, the part
// to play, loops, and which files are paths of one stream. It does no I/O, starts no
// goroutine and reads no clock.
//
// Every due time counts from the start, so errors do not add up. A lost packet leaves its
// period empty. These play as one period: the pause of a recorder that was stopped, the step
// from one file to the next, any pause of over a minute, and a step back of over 5 s.
//
// All fragments of a packet go by the time of the first. A time of day as the start means the
// first such time from an hour before the recording on, and as the end the first after the start.
//
// A loop rewrites only SEQ and the CRC, and keeps the gaps of lost packets. Its seam takes one
// frame period, or the mean interval of an unknown payload. Streams with different PFT addresses
// share the one count. Restamping keeps UTCO, leaves a relative stamp relative, and gives no
// stamp to a frame that has none.
//
// Files are paths of one stream if one holds any of the first 256 packets of another, or, if
// they are too damaged to give a packet alone, if their first numbers overlap.
package replay

import (
	"cmp"
	"time"

	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/fio"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/pft"
)

const (
	// unknownPeriod is the pace of an untimed payload that is neither MDI nor EDI.
	unknownPeriod = 24 * time.Millisecond
	// A recorded time further ahead than maxPause or further back than
	// maxStepBack is a break in the recording, which plays as one period.
	maxPause    = time.Minute
	maxStepBack = 5 * time.Second
)

// A Clock is the playing time of a recording. It only ever adds whole nanoseconds,
// so it does not drift.
type Clock struct {
	// Elapsed is the time from the first packet to the present one.
	Elapsed time.Duration

	started  bool
	recorded time.Time // the latest time so far
}

// Step moves on to the next packet, behind some lost ones. Its time and its period
// may each be zero.
func (c *Clock) Step(recorded time.Time, period time.Duration, lost int) {
	period = cmp.Or(period, unknownPeriod)
	switch pause := recorded.Sub(c.recorded); {
	case !c.started:
		c.started = true
	case recorded.IsZero() && time.Duration(lost)*period <= maxPause:
		c.Elapsed += time.Duration(1+lost) * period
	case recorded.IsZero() || c.recorded.IsZero() || pause > maxPause || pause < -maxStepBack:
		c.Elapsed += period
	case fio.Resumed(recorded) && pause.Abs() > period:
		c.Elapsed += period
	case pause < 0:
		return // it was put back in order
	default:
		c.Elapsed += pause
	}
	c.recorded = recorded
}

// Payload returns a view of the payload of a valid AF packet.
func Payload(packet []byte) []byte {
	end := len(packet) - (af.Overhead - af.HeaderSize)
	return packet[af.HeaderSize:end:end]
}

// Period returns the frame period of a valid AF packet, or zero.
func Period(packet []byte) time.Duration {
	frame, _ := mdi.Inspect(Payload(packet))
	return frame.Period
}

// Number returns the Pseq or SEQ of a unit.
func Number(unit []byte) (number uint16, valid bool) {
	if h, _, err := pft.ParseHeader(unit); err == nil {
		return h.Pseq, true
	}
	h, _, err := af.ParseHeader(unit)
	return h.Seq, err == nil
}

// A decoder gives the packets of one file by itself, in no set order.
type decoder struct {
	pool    *pft.Reassembler
	packets []pft.Packet
}

func newDecoder(maxPacket int) *decoder {
	return &decoder{pool: pft.NewReassembler(pft.ReassemblerConfig{MaxPacket: maxPacket, Offline: true})}
}

// push returns packets that last until the next call. Bad units are for the real
// reading to report.
func (d *decoder) push(unit []byte, at time.Time) []pft.Packet {
	if f, err := pft.Parse(unit); err == nil {
		_ = d.pool.Push(at, 0, f)
	} else {
		_, _ = d.pool.PushPacket(at, 0, unit)
	}
	d.packets = d.pool.Collect(d.packets[:0], at)
	return d.packets
}

func (d *decoder) flush() []pft.Packet { return d.pool.Flush(d.packets[:0]) }
