package mdi

import (
	"encoding/binary"
	"time"

	"github.com/dcp/dcp/pkg/tag"
)

// SuperFrame tells whether an MDI packet is the first of a super frame, and how
// many frames one has. Other packets, and MDI without a FAC, have none.
func SuperFrame(tagPacket []byte) (first bool, frames int) {
	if frame, _ := Inspect(tagPacket); frame.Protocol != ProtocolMDI {
		return false, 0
	}
	place, frames := Phase(tagPacket)
	return frames != 0 && place == 0, frames
}

// Phase returns a packet's place, from 0, in the cycle that a modulator keeps to, and how
// many frames that has: the super frame in MDI, and the frame phase's 8 in EDI. Other
// packets, and MDI without a FAC, have none.
func Phase(tagPacket []byte) (place, frames int) {
	frame, _ := locateFields(tagPacket)
	return frame.Phase, frame.Cycle
}

func superFramePhase(fac []byte, period time.Duration) (place, frames int) {
	if len(fac) == 0 {
		return 0, 0
	}
	identity := int(fac[0]>>5&3) % 3
	if period != periodModeE {
		return identity, 3
	}
	// The two in the middle have the same identity, and differ in the toggle flag.
	if identity == 2 || identity == 1 && len(fac) > 2 && fac[2]&toggleFlag == 0 {
		return identity + 1, 4
	}
	return identity, 4
}

// A Restamper makes one unbroken run of the frames that it is given, wherever they
// come from. The counter goes on from that of the first frame, as does EDI's frame
// phase, and each timestamp is one period after the last, as is RSCI's fmjd. A frame
// without a timestamp gets none.
type Restamper struct {
	// Next is when the next frame is to go on air. Restamp advances it.
	Next time.Time

	counting bool
	counter  uint64
	phase    byte
}

// Restamp changes an encoded TAG packet in place, so its AF CRC must be made anew.
// It reports false, and changes nothing, for protocols that [Inspect] does not know.
func (r *Restamper) Restamp(tagPacket []byte) bool {
	frame, fields := locateFields(tagPacket)
	if frame.Protocol == "" {
		return false
	}
	if !r.counting && fields.counter != nil {
		r.counting = true
		r.counter = frame.Counter
		if fields.phase != nil {
			r.phase = byte(fields.framePhase())
		}
	}
	fields.setCounter(r.counter)
	if fields.phase != nil {
		fields.setFramePhase(int(r.phase))
	}
	fields.stamp.set(r.Next)
	if received, _ := tag.Find(tagPacket, "fmjd"); received.Bits == 64 {
		putJulianTime(received.Value, r.Next)
	}
	r.Next = r.Next.Add(frame.Period)
	r.counter++
	r.phase++
	return true
}

// putJulianTime writes the modified Julian date, and the time of day in units of 100 µs.
func putJulianTime(fmjd []byte, t time.Time) {
	const dateOfUnixEpoch, day, unit = 40587, 24 * time.Hour, 100 * time.Microsecond
	midnight := t.Truncate(day)
	binary.BigEndian.PutUint32(fmjd, uint32(dateOfUnixEpoch+midnight.Unix()/int64(day/time.Second)))
	binary.BigEndian.PutUint32(fmjd[4:], uint32(t.Sub(midnight)/unit))
}
