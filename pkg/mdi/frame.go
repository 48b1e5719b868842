// Package mdi knows what a relay must know of the two common DCP payloads, MDI
// for DRM (ETSI TS 102 820) and EDI for DAB (ETSI TS 102 693), and makes a DRM
// test signal.
package mdi

import (
	"encoding/binary"
	"time"

	"github.com/dcp/dcp/pkg/tag"
)

// The protocol names in *ptr.
const (
	ProtocolMDI = "DMDI"
	ProtocolEDI = "DETI"
)

const (
	periodDAB   = 24 * time.Millisecond
	periodDRM   = 400 * time.Millisecond
	periodModeE = 100 * time.Millisecond

	// epoch is 2000-01-01 00:00:00 UTC in Unix time.
	epoch = 946684800
	// ticksPerSecond is the unit of EDI's TSTA.
	ticksPerSecond = 16_384_000
	// The flag for ATST in the first byte of deti, and where ATST starts.
	ediStampFlag, ediStampAt = 0x80, 6
)

// A Frame is the place of one TAG packet in its stream.
type Frame struct {
	// Protocol is [ProtocolMDI] or [ProtocolEDI].
	Protocol string
	// Period is the time from one frame to the next.
	Period time.Duration
	// Counter counts frames modulo CounterModulus, which is zero if the packet
	// has no counter.
	Counter, CounterModulus uint64
	// Time is when the frame is to go on air, with leap seconds taken out. It is
	// zero if the packet has no absolute timestamp.
	Time time.Time
}

// Inspect reads an encoded TAG packet. It reports false for other protocols.
func Inspect(tagPacket []byte) (Frame, bool) {
	pointer, _ := tag.Find(tagPacket, tag.NameProtocol)
	switch protocol, _ := pointer.Protocol(); protocol.Name {
	case ProtocolMDI:
		return inspectMDI(tagPacket), true
	case ProtocolEDI:
		return inspectEDI(tagPacket), true
	default:
		return Frame{}, false
	}
}

func inspectMDI(packet []byte) Frame {
	frame := Frame{Protocol: ProtocolMDI, Period: periodDRM}
	if mode, _ := tag.Find(packet, "robm"); mode.Bits == 8 && mode.Value[0] == robustnessE {
		frame.Period = periodModeE
	}
	if counter, _ := tag.Find(packet, "dlfc"); counter.Bits == 32 {
		frame.Counter, frame.CounterModulus = uint64(binary.BigEndian.Uint32(counter.Value)), 1<<32
	}
	if stamp, _ := tag.Find(packet, "tist"); stamp.Bits == 64 {
		fields := binary.BigEndian.Uint64(stamp.Value)
		frame.Time = airTime(int64(fields>>10&(1<<40-1)), int64(fields>>50), time.Duration(fields&(1<<10-1))*time.Millisecond)
	}
	return frame
}

func inspectEDI(packet []byte) Frame {
	frame := Frame{Protocol: ProtocolEDI, Period: periodDAB}
	item, _ := tag.Find(packet, "deti")
	deti := item.Value
	if len(deti) < ediStampAt {
		return frame
	}
	frame.Counter, frame.CounterModulus = 250*uint64(deti[0]&0x1F)+uint64(deti[1]), 5000
	if deti[0]&ediStampFlag != 0 && len(deti) >= ediStampAt+8 {
		fields := binary.BigEndian.Uint64(deti[ediStampAt:])
		frame.Time = airTime(int64(fields>>24&(1<<32-1)), int64(fields>>56), time.Duration(fields&(1<<24-1))*time.Second/ticksPerSecond)
	}
	return frame
}

// airTime takes zero seconds for a relative stamp, and a fraction of a second or
// more, such as EDI's FFFFFF, for none.
func airTime(seconds, leapSeconds int64, fraction time.Duration) time.Time {
	if seconds == 0 || fraction >= time.Second {
		return time.Time{}
	}
	return time.Unix(epoch+seconds-leapSeconds, int64(fraction)).UTC()
}
