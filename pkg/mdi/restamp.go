package mdi

import (
	"encoding/binary"
	"time"

	"github.com/dcp/dcp/pkg/tag"
)

// A Restamper makes one unbroken run on the grid of the frames that it is given, wherever
// they come from: each gets the slot after the last, and RSCI's fmjd that slot's time. A
// frame without a timestamp gets none, and a relative one stays relative.
type Restamper struct {
	// Next is the earliest that the next frame may go on air. The first waits for a slot of
	// its phase. Restamp advances it.
	Next time.Time

	mover Mover
	// slot is the next in the run, whose frames take period.
	slot   Slot
	period time.Duration
}

// Wait returns how long after Next a frame would go on air.
func (r *Restamper) Wait(frame Frame) time.Duration {
	if frame.Protocol == "" {
		return 0
	}
	return r.slotOf(frame).Time(frame.Period, frame.LeapSeconds).Sub(r.Next)
}

func (r *Restamper) slotOf(frame Frame) Slot {
	if frame.Period == r.period {
		return r.slot
	}
	return SlotAt(r.Next, frame.Period, frame.LeapSeconds).WithPhase(frame.Phase, frame.Cycle)
}

// Restamp changes an encoded TAG packet in place, so its AF CRC must be made anew.
// It reports false, and changes nothing, for protocols that [Inspect] does not know.
func (r *Restamper) Restamp(tagPacket []byte) bool {
	frame, fields := locateFields(tagPacket)
	if frame.Protocol == "" {
		return false
	}
	slot := r.slotOf(frame)
	onAir := slot.Time(frame.Period, frame.LeapSeconds)
	r.mover.renumber(frame, fields, slot, frame.LeapSeconds)
	if fields.phase != nil {
		fields.setFramePhase(slot.Phase(dabPhases)) // it differs only in a faulty recording
	}
	fields.stamp.set(onAir)
	if received, _ := tag.Find(tagPacket, "fmjd"); received.Bits == 64 {
		putJulianTime(received.Value, onAir)
	}
	r.Next, r.slot, r.period = onAir.Add(frame.Period), slot+1, frame.Period
	return true
}

const (
	secondsPerDay = 86400
	// julianUnixEpoch is the modified Julian date of 1970-01-01.
	julianUnixEpoch = 40587
	// fmjdUnit is that of the time of day in fmjd.
	fmjdUnit = 100 * time.Microsecond
)

func julianDate(t time.Time) int64 { return julianUnixEpoch + t.Unix()/secondsPerDay }

// putJulianTime writes the modified Julian date and the time of day.
func putJulianTime(fmjd []byte, t time.Time) {
	binary.BigEndian.PutUint32(fmjd, uint32(julianDate(t)))
	binary.BigEndian.PutUint32(fmjd[4:], uint32(t.Sub(t.Truncate(secondsPerDay*time.Second))/fmjdUnit))
}
