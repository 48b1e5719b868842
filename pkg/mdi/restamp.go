package mdi

import (
	"encoding/binary"
	"time"

	"github.com/dcp/dcp/pkg/tag"
)

// SuperFrame tells whether an MDI packet is the first of a super frame, and how
// many frames one has. Other packets, and MDI without a FAC, have none.
func SuperFrame(tagPacket []byte) (first bool, frames int) {
	frame, _ := Inspect(tagPacket)
	fac, _ := tag.Find(tagPacket, "fac_")
	if frame.Protocol != ProtocolMDI || len(fac.Value) == 0 {
		return false, 0
	}
	frames = 3
	if frame.Period == periodModeE {
		frames = 4
	}
	identity := fac.Value[0] >> 5 & 3
	return identity == 0 || identity == 3, frames
}

// A Restamper makes one unbroken run of the frames that it is given, wherever they
// come from. The counter goes on from that of the first frame, as does EDI's frame
// phase, and each timestamp is one period after the last. A frame without a
// timestamp gets none.
type Restamper struct {
	// Next is when the next frame is to go on air. Restamp advances it.
	Next time.Time

	counting bool
	counter  uint64
	phase    byte
}

// Restamp changes an encoded TAG packet in place, so its AF CRC must be made anew.
// It reports false, and changes nothing, for protocols other than MDI and EDI.
func (r *Restamper) Restamp(tagPacket []byte) bool {
	frame, ok := Inspect(tagPacket)
	if !ok {
		return false
	}
	if frame.Protocol == ProtocolMDI {
		r.restampMDI(tagPacket, frame)
	} else {
		r.restampEDI(tagPacket, frame)
	}
	r.Next = r.Next.Add(frame.Period)
	r.counter++
	r.phase++
	return true
}

func (r *Restamper) restampMDI(packet []byte, frame Frame) {
	if item, _ := tag.Find(packet, "dlfc"); item.Bits == 32 {
		if !r.counting {
			r.counting = true
			r.counter = frame.Counter
		}
		binary.BigEndian.PutUint32(item.Value, uint32(r.counter))
	}
	if item, _ := tag.Find(packet, "tist"); item.Bits == 64 {
		r.stamp(item.Value, 40, 10, 1000)
	}
}

func (r *Restamper) restampEDI(packet []byte, frame Frame) {
	const phaseMask = 7
	if frame.CounterModulus == 0 {
		return
	}
	item, _ := tag.Find(packet, "deti")
	deti := item.Value
	if !r.counting {
		r.counting = true
		r.counter = frame.Counter
		r.phase = deti[3] >> 3
	}
	counter := r.counter % frame.CounterModulus
	deti[0], deti[1] = deti[0]&^0x1F|byte(counter/250), byte(counter%250)
	deti[3] = deti[3]&^(phaseMask<<3) | r.phase&phaseMask<<3
	if deti[0]&ediStampFlag != 0 && len(deti) >= ediStampAt+8 {
		r.stamp(deti[ediStampAt:], 32, 24, ticksPerSecond)
	}
}

// stamp rewrites 64 bits of UTCO, seconds and a fraction. It keeps UTCO, keeps a
// relative stamp relative, and leaves alone one that says "none".
func (r *Restamper) stamp(field []byte, secondBits, fractionBits int, perSecond uint64) {
	old := binary.BigEndian.Uint64(field)
	if old&(1<<fractionBits-1) >= perSecond {
		return
	}
	secondMask := uint64(1)<<secondBits - 1
	utco, seconds := old>>(secondBits+fractionBits), old>>fractionBits&secondMask
	if seconds != 0 {
		seconds = (uint64(r.Next.Unix()-epoch) + utco) & secondMask
	}
	fraction := uint64(r.Next.Nanosecond()) * perSecond / 1e9
	binary.BigEndian.PutUint64(field, (utco<<secondBits|seconds)<<fractionBits|fraction)
}
