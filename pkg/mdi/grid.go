package mdi

import (
	"errors"
	"fmt"
	"time"

	"github.com/dcp/dcp/pkg/af"
)

// These say why a frame has no place on the grid.
var (
	ErrNotFrame    = errors.New("mdi: only MDI with dlfc and fac_, and EDI with deti, has a place on the grid")
	ErrNoTimestamp = errors.New("mdi: the frame has no absolute timestamp")
	ErrPhase       = errors.New("mdi: the slot is for a frame of another phase")
)

// slotAllowance keeps a tick of jitter from moving a stamp that lies on a boundary by a whole cycle.
const slotAllowance = 1500 * time.Microsecond

// A Slot is a place on the grid: the one run of frames that began with the year 2000, and
// that no leap second disturbs. A frame on the grid has its slot times the period as its
// timestamp, and the slot, each modulo its own range, as its counter, phase and SEQ.
//
// The grid is this project's own rule. Since the slot follows from the frame alone, sources that
// know nothing of each other make one unbroken run on it.
type Slot int64

// SlotAt returns the first slot that goes on air at t or later.
func SlotAt(t time.Time, period time.Duration, leapSeconds int) Slot {
	// Microseconds reach as far as any timestamp, which a Duration does not.
	micro := (t.Unix()-epoch+int64(leapSeconds))*1e6 + (int64(t.Nanosecond())+999)/1e3
	slot := micro / period.Microseconds()
	if micro%period.Microseconds() > 0 {
		slot++
	}
	return Slot(slot)
}

// Time returns when the slot goes on air, in UTC.
func (s Slot) Time(period time.Duration, leapSeconds int) time.Time {
	return time.UnixMilli(1000*(epoch-int64(leapSeconds)) + int64(s)*period.Milliseconds()).UTC()
}

// Phase returns the slot's place, from 0, in a cycle of so many frames.
func (s Slot) Phase(cycle int) int {
	n := Slot(max(cycle, 1))
	return int((s%n + n) % n)
}

// WithPhase returns the first slot from s on that has that place in the cycle.
func (s Slot) WithPhase(phase, cycle int) Slot {
	return s + Slot((Slot(phase) - s).Phase(cycle))
}

// Seq returns the SEQ of the slot's AF packet.
func (s Slot) Seq() uint16 { return uint16(s) }

// Slot returns the frame's place on the grid: the first slot of its phase that is at most 1.5 ms
// before its timestamp. The error is [ErrNotFrame] or [ErrNoTimestamp].
func (f Frame) Slot() (Slot, error) {
	if !f.phased() {
		return 0, ErrNotFrame
	}
	if f.Time.IsZero() {
		return 0, ErrNoTimestamp
	}
	return SlotAt(f.Time.Add(-slotAllowance), f.Period, f.LeapSeconds).WithPhase(f.Phase, f.Cycle), nil
}

func (f Frame) phased() bool { return f.Cycle != 0 && f.CounterModulus != 0 }

// OnGrid returns a copy of the packet that is on the grid. For a whole feed, a [Mover]
// does the same without copying.
func OnGrid(p af.Packet) (af.Packet, error) {
	if p.Type != af.TypeTAG {
		return p, ErrNotFrame
	}
	placed := af.Packet{Header: p.Header, Payload: append([]byte(nil), p.Payload...)}
	slot, err := new(Mover).Snap(placed.Payload)
	if err != nil {
		return p, err
	}
	placed.Seq = slot.Seq()
	return placed, nil
}

// A Mover moves the frames of one source in time. It changes encoded TAG packets in place,
// so their AF CRC must be made anew, and after an error it has changed nothing. The zero
// value is ready.
//
// It remembers only how the source writes the time into EDI's MNSC, which one frame does
// not always show. Until it has seen four, it takes the byte order of ODR-DabMux for
// frames with absolute timestamps, and that of ETI for others.
type Mover struct{ mnsc mnscClock }

// Snap puts a frame into its own slot, which it returns. See [Frame.Slot] for the errors.
func (m *Mover) Snap(tagPacket []byte) (Slot, error) {
	frame, fields := locateFields(tagPacket)
	slot, err := frame.Slot()
	if err != nil {
		return 0, err
	}
	m.renumber(frame, fields, slot, frame.LeapSeconds)
	fields.stamp.setAbsolute(slot.Time(frame.Period, frame.LeapSeconds), frame.LeapSeconds)
	return slot, nil
}

// Place puts a frame into any slot of its phase, with that UTCO. Its timestamp may be of any
// kind, but it must have the field for one; see [AppendStamped].
func (m *Mover) Place(tagPacket []byte, slot Slot, leapSeconds int) error {
	frame, fields := locateFields(tagPacket)
	switch {
	case !frame.phased():
		return ErrNotFrame
	case fields.stamp.bytes == nil:
		return ErrNoTimestamp
	case slot.Phase(frame.Cycle) != frame.Phase:
		return fmt.Errorf("%w: %d, not %d", ErrPhase, slot.Phase(frame.Cycle), frame.Phase)
	}
	m.renumber(frame, fields, slot, leapSeconds)
	fields.stamp.setAbsolute(slot.Time(frame.Period, leapSeconds), leapSeconds)
	return nil
}

// renumber writes all that goes by the slot, but for the timestamp.
func (m *Mover) renumber(frame Frame, fields frameFields, slot Slot, leapSeconds int) {
	fields.setCounter(uint64(slot))
	if fields.phase == nil {
		return
	}
	moveCIFCount(fields.fic, frame, slot.Phase(dabModulus))
	if _, isTime := m.mnsc.follow(frame, fields); isTime {
		m.mnsc.write(fields, (slot-Slot(slot.Phase(mnscFrames))).Time(periodDAB, leapSeconds))
	}
}

// Shift moves a frame's timestamp, and with it the time in MNSC. MDI goes to the nearest
// millisecond, and a relative stamp wraps at one second. Shift reports false, and changes
// nothing, if the packet has no timestamp.
func (m *Mover) Shift(tagPacket []byte, by time.Duration) bool {
	frame, fields := locateFields(tagPacket)
	if !fields.stamp.stamp().Valid {
		return false
	}
	if fields.phase != nil {
		if group, isTime := m.mnsc.follow(frame, fields); isTime {
			m.mnsc.write(fields, group.Add(by))
		}
	}
	return fields.stamp.move(by)
}
