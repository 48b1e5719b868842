package mdi

import (
	"bytes"
	"slices"
	"strings"

	"github.com/dcp/dcp/internal/arith/crc8"
	"github.com/dcp/dcp/pkg/tag"
)

// A Filler makes frames that carry a stream on where real ones are missing, so that a
// modulator keeps running. They have the next counter, phase and timestamp, the last SDC
// where one is due, an empty FIC, streams of zeros, and [MarkFiller]. The zero value is ready.
type Filler struct {
	// last is the TAG packet that the next filler follows.
	last []byte
	// sdc is the last SDC block, and firstIdentity the FAC identity that came with it.
	sdc           []byte
	firstIdentity byte
	// mnsc has the last message of EDI's network signalling, and clock follows the time in it.
	mnsc  [mnscFrames]mnscPart
	clock mnscClock
}

// Follow takes note of a real frame, an encoded TAG packet. It keeps none of its memory.
func (f *Filler) Follow(tagPacket []byte) {
	frame, fields := locateFields(tagPacket)
	if frame.Protocol == ProtocolMDI {
		f.followSDC(tagPacket)
	}
	if fields.mnsc != nil {
		f.mnsc[frame.Phase%mnscFrames] = mnscPart(fields.mnsc)
		f.clock.follow(frame, fields)
	}
	f.last = append(f.last[:0], tagPacket...)
}

func (f *Filler) followSDC(packet []byte) {
	sdc, fac := itemValue(packet, "sdc_"), itemValue(packet, "fac_")
	if len(sdc) > 0 && len(fac) > 0 {
		f.sdc = append(f.sdc[:0], sdc...)
		f.firstIdentity = fac[0] >> 5 & 3
	} else if !bytes.Equal(itemValue(packet, "sdci"), itemValue(f.last, "sdci")) {
		f.sdc = f.sdc[:0] // it describes another multiplex
	}
}

// Next returns the TAG packet that follows the last frame, real or not. It is the caller's.
// There is none unless that frame is MDI, EDI or STI-D with a counter, nor where an MDI
// super frame begins whose SDC is not known: at a stream's start, or a reconfiguration.
func (f *Filler) Next() (tagPacket []byte, ok bool) {
	frame, _ := Inspect(f.last)
	last, err := tag.Parse(slices.Clone(f.last))
	if err != nil || frame.CounterModulus == 0 {
		return nil, false
	}
	var items []tag.Item
	switch frame.Protocol {
	case ProtocolMDI:
		items = f.emptyDRM(last.Items, frame.Phase, frame.Cycle)
	case ProtocolEDI, ProtocolSTI:
		items = emptyDAB(last.Items)
	}
	packet, err := MarkFiller.On(tag.Packet{Items: items}).Append(nil)
	if err != nil || items == nil {
		return nil, false
	}
	if frame.Protocol != ProtocolMDI {
		packet = append(packet, make([]byte, -len(packet)&7)...) // ETSI TS 102 693 pads to 8 bytes
	}
	_, fields := locateFields(packet)
	fields.setCounter(frame.Counter + 1)
	if fields.phase != nil {
		fields.setFramePhase(frame.Phase + 1)
	}
	if fields.mnsc != nil {
		f.repeatMNSC(packet, fields)
	} else {
		fields.stamp.move(frame.Period)
	}
	f.last = append(f.last[:0], packet...)
	return packet, true
}

// repeatMNSC gives a filler the part that came one message earlier, and its timestamp. It
// moves both on together, so that a time in MNSC keeps running.
func (f *Filler) repeatMNSC(packet []byte, fields frameFields) {
	part := &f.mnsc[fields.framePhase()%mnscFrames]
	copy(fields.mnsc, part[:])
	fields.stamp.move(-(mnscFrames - 1) * periodDAB)
	mover := Mover{f.clock}
	mover.Shift(packet, mnscFrames*periodDAB)
	f.clock, *part = mover.mnsc, mnscPart(fields.mnsc)
}

// emptyDRM changes the last frame's items into the next one's, but for counter and stamp.
// Items that it does not know, such as a signature, would be wrong in another frame.
func (f *Filler) emptyDRM(last []tag.Item, place, frames int) (items []tag.Item) {
	for _, item := range last {
		switch item.Name {
		case tag.NameProtocol, "dlfc", "sdci", "robm", "tist", "info":
			items = append(items, item)
		case "str0", "str1", "str2", "str3":
			clear(item.Value)
			items = append(items, item)
		case "fac_":
			if frames == 0 || !f.advanceFAC(item, (place+1)%frames) {
				return nil
			}
			items = append(items, item)
			if place+1 == frames {
				items = append(items, tag.New("sdc_", f.sdc))
			}
		}
	}
	return items
}

// advanceFAC rewrites a FAC block for the next place in the super frame, if it can.
func (f *Filler) advanceFAC(item tag.Item, place int) bool {
	const bitsAToD, bitsE, bareBitsE = 72, 120, 116
	if item.Bits != bitsAToD && item.Bits != bitsE && item.Bits != bareBitsE {
		return false
	}
	fac, identity := item.Value, byte(place)
	if item.Bits != bitsAToD {
		identity = byte(place+1) / 2
		fac[2] = fac[2]&^toggleFlag | byte(place%2)*toggleFlag
	}
	if place == 0 {
		// The reconfiguration index counts the super frames up to a change.
		countdown := fac[1]&1<<2 | fac[2]>>6
		if countdown == 1 || len(f.sdc) == 0 {
			return false
		}
		countdown = max(countdown, 1) - 1
		fac[1] = fac[1]&^1 | countdown>>2
		fac[2] = fac[2]&0x3F | countdown<<6
		identity = f.firstIdentity
	}
	fac[0] = fac[0]&^(3<<5) | identity<<5
	end := len(fac) - 1
	if item.Bits == bareBitsE {
		// The CRC covers four zero bits, and stands in their place.
		fac[end-1] &= 0xF0
		sum := crc8.Sum(fac[:end])
		fac[end-1] |= sum >> 4
		fac[end] = sum << 4
	} else {
		fac[end] = crc8.Sum(fac[:end])
	}
	return true
}

// emptyDAB is emptyDRM for EDI and STI-D.
func emptyDAB(last []tag.Item) (items []tag.Item) {
	const streamHeadSize = 3
	for _, item := range last {
		switch {
		case item.Name == tag.NameProtocol || item.Name == "dsti":
		case item.Name == "deti":
			emptyFIC(detiFields(item.Value).fic)
		case strings.HasPrefix(item.Name, "est") || strings.HasPrefix(item.Name, "ss"):
			clear(item.Value[min(streamHeadSize, len(item.Value)):])
		default:
			continue
		}
		items = append(items, item)
	}
	return items
}
