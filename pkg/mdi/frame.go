// Package mdi knows the two common DCP payloads, MDI for DRM (ETSI TS 102 820) and EDI for DAB
// (ETSI TS 102 693).
//
// [Inspect] gives a frame's place in its feed, a [Reader] takes it apart, and a [Decoder] gathers
// the services of a feed. A [Mover] puts frames on the grid, which [Slot] explains, and a [Filler]
// stands in for missing ones. A [Builder] makes DRM frames, such as those of the test [Signal].
package mdi

import (
	"encoding/binary"
	"time"

	"github.com/dcp/dcp/internal/inspect/dab"
	"github.com/dcp/dcp/pkg/tag"
)

// The protocol names in *ptr.
const (
	ProtocolMDI = "DMDI"
	ProtocolEDI = "DETI"
	// ProtocolSTI is STI-D in EDI, from an audio encoder to a DAB multiplexer.
	ProtocolSTI = "DSTI"
	// ProtocolRSCI is what a DRM monitoring receiver reports (ETSI TS 102 349).
	ProtocolRSCI = "RSCI"
)

const (
	periodDAB   = 24 * time.Millisecond
	periodDRM   = 400 * time.Millisecond
	periodModeE = 100 * time.Millisecond

	// epoch is 2000-01-01 00:00:00 UTC in Unix time.
	epoch = 946684800
	// ticksPerSecond is the unit of EDI's TSTA.
	ticksPerSecond = 16_384_000
	// dabModulus is where the frame counter of EDI and STI-D wraps.
	dabModulus = 5000
	// rmFlag marks mode E in the first byte of a FAC block.
	rmFlag = 0x10
	// toggleFlag is in its third byte.
	toggleFlag = 0x20
)

// A Frame is the place of one TAG packet in its stream.
type Frame struct {
	// Protocol is [ProtocolMDI], [ProtocolEDI], [ProtocolSTI] or [ProtocolRSCI].
	Protocol string
	// Period is the time from one frame to the next.
	Period time.Duration
	// Counter counts frames modulo CounterModulus, which is zero if the packet
	// has no counter.
	Counter, CounterModulus uint64
	// Time is when the frame is to go on air, with leap seconds taken out. It is
	// zero if the packet has no absolute timestamp.
	Time time.Time
	// LeapSeconds is how many were taken out: the timestamp's UTCO.
	LeapSeconds int
	// Phase is its place, from 0, in the Cycle of frames that a modulator keeps to: the super
	// frame in MDI, and the frame phase's 8 in EDI. Other packets, and MDI without a FAC,
	// have a Cycle of 0.
	Phase, Cycle int
	// Mark tells a filler or a standby frame from the multiplexer's own.
	Mark Mark
}

// Family returns the protocol's everyday name: "MDI", "EDI", "STI-D" or "RSCI".
func (f Frame) Family() string { return families[f.Protocol] }

var families = map[string]string{ProtocolMDI: "MDI", ProtocolEDI: "EDI", ProtocolSTI: "STI-D", ProtocolRSCI: "RSCI"}

// Inspect reads an encoded TAG packet. It reports false for other protocols. A packet
// with two pointers goes by the first.
func Inspect(tagPacket []byte) (Frame, bool) {
	frame, _ := locateFields(tagPacket)
	return frame, frame.Protocol != ""
}

// frameFields are views of the bytes that give a packet its place. Each may be nil.
type frameFields struct {
	// counter is dlfc, or the two bytes that deti and dsti begin with.
	counter []byte
	// phase is the byte of deti that has the frame phase.
	phase []byte
	// mnsc is its network signalling, if that is valid, and fic its whole FIC blocks.
	mnsc, fic []byte
	stamp     stampField
}

// frameItems are the items that give a packet its place: the first of each name.
type frameItems struct {
	pointer, dlfc, tist, fac, robm, deti, dsti tag.Item
	mark                                       Mark
}

func findItems(packet []byte) (found frameItems) {
	for len(packet) >= tag.HeaderSize {
		bits := binary.BigEndian.Uint32(packet[4:])
		end := tag.HeaderSize + (uint64(bits)+7)/8
		if end > uint64(len(packet)) {
			break
		}
		// tag.ParseItem would allocate for a name that it does not know.
		value := packet[tag.HeaderSize:end:end]
		var item *tag.Item
		switch string(packet[:4]) {
		case tag.NameProtocol:
			item = &found.pointer
		case "dlfc":
			item = &found.dlfc
		case "tist":
			item = &found.tist
		case "fac_":
			item = &found.fac
		case "robm":
			item = &found.robm
		case "deti":
			item = &found.deti
		case "dsti":
			item = &found.dsti
		case tag.NameDummy:
			found.mark = max(found.mark, MarkOf(tag.New(tag.NameDummy, value)))
		}
		if item != nil && item.Value == nil {
			item.Bits, item.Value = bits, value
		}
		packet = packet[end:]
	}
	found.pointer.Name = tag.NameProtocol
	return found
}

func locateFields(packet []byte) (Frame, frameFields) {
	items := findItems(packet)
	protocol, _ := items.pointer.Protocol()
	return items.locate(protocol.Name)
}

func (items *frameItems) locate(protocol string) (frame Frame, fields frameFields) {
	switch protocol {
	case ProtocolMDI:
		frame, fields = Frame{Protocol: ProtocolMDI, Period: items.drmPeriod()}, items.drmFields()
	case ProtocolRSCI:
		frame, fields = Frame{Protocol: ProtocolRSCI, Period: items.drmPeriod()}, items.drmFields()
	case ProtocolEDI:
		frame, fields = Frame{Protocol: ProtocolEDI, Period: periodDAB}, detiFields(items.deti.Value)
	case ProtocolSTI:
		frame, fields = Frame{Protocol: ProtocolSTI, Period: periodDAB}, dstiFields(items.dsti.Value)
	default:
		return frame, fields
	}
	frame.Mark = items.mark
	switch counter := fields.counter; len(counter) {
	case 4:
		frame.Counter, frame.CounterModulus = uint64(binary.BigEndian.Uint32(counter)), 1<<32
	case 2:
		frame.Counter, frame.CounterModulus = 250*uint64(counter[0]&0x1F)+uint64(counter[1]), dabModulus
	}
	stamp := fields.stamp.stamp()
	frame.Time, frame.LeapSeconds = stamp.Time(), stamp.LeapSeconds
	if fields.phase != nil {
		frame.Phase, frame.Cycle = fields.framePhase(), dabPhases
	} else if frame.Protocol == ProtocolMDI {
		frame.Phase, frame.Cycle = superFramePhase(items.fac.Value, frame.Period)
	}
	return frame, fields
}

// itemValue returns a view of an item's value, or nil.
func itemValue(packet []byte, name string) []byte {
	item, _ := tag.Find(packet, name)
	return item.Value
}

// drmPeriod goes by robm or, without that, by the FAC.
func (items *frameItems) drmPeriod() time.Duration {
	var isModeE bool
	if mode := items.robm; mode.Bits == 8 {
		isModeE = Robustness(mode.Value[0]) == RobustnessE
	} else if fac := items.fac.Value; len(fac) > 0 {
		isModeE = fac[0]&rmFlag != 0
	}
	if isModeE {
		return periodModeE
	}
	return periodDRM
}

func (items *frameItems) drmFields() (fields frameFields) {
	if items.dlfc.Bits == 32 {
		fields.counter = items.dlfc.Value
	}
	if items.tist.Bits == 64 {
		fields.stamp = tistField(items.tist.Value)
	}
	return fields
}

func detiFields(deti []byte) frameFields {
	f := dab.SplitDETI(deti)
	if f.Head == nil {
		return frameFields{}
	}
	return frameFields{counter: f.Head[:2], phase: f.Head[3:], mnsc: f.MNSC, fic: f.FIC, stamp: atstField(f.ATST)}
}

func dstiFields(dsti []byte) (fields frameFields) {
	const hasStatus, hasStamp, statusSize = 0x80, 0x40, 3
	if len(dsti) < 2 {
		return fields
	}
	fields.counter = dsti[:2]
	rest := dsti[2:]
	if dsti[0]&hasStatus != 0 {
		rest = rest[min(statusSize, len(rest)):]
	}
	if dsti[0]&hasStamp != 0 {
		fields.stamp = atstField(rest)
	}
	return fields
}

func (f frameFields) setCounter(counter uint64) {
	switch len(f.counter) {
	case 4:
		binary.BigEndian.PutUint32(f.counter, uint32(counter))
	case 2:
		counter %= dabModulus
		f.counter[0] = f.counter[0]&^0x1F | byte(counter/250)
		f.counter[1] = byte(counter % 250)
	}
}

// dabPhases is the length of the cycle that the frame phase counts.
const dabPhases = 8

func (f frameFields) framePhase() int { return int(f.phase[0]>>3) % dabPhases }

func (f frameFields) setFramePhase(phase int) {
	f.phase[0] = f.phase[0]&^((dabPhases-1)<<3) | byte(phase%dabPhases)<<3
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
