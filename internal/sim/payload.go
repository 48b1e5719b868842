package sim

import (
	"bytes"
	"crypto/ed25519"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/arith/crc16"
	"github.com/dcp/dcp/internal/format/signature"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/tag"
)

// The frames are small, but fit for air, so that an alarm about them is the site's own doing.

const (
	// idItem is the TAG item in which a frame carries its id, and then its programme.
	idItem = "simf"
	// LeapSeconds is how far the stamps' seconds are ahead of UTC at dawn.
	LeapSeconds         = 5
	ticksPerMillisecond = 16384
)

var (
	// Year2000 is when the stamps begin to count.
	Year2000 = time.Date(2000, time.January, 1, 0, 0, 0, 0, time.UTC)
	// StudioKey signs the frames of a signed day.
	StudioKey = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	// emptyFIC has three blocks with only an end marker (ETSI EN 300 401 clause 5.2.1).
	emptyFIC = bytes.Repeat(crc16.Append(append([]byte{0xFF}, make([]byte, 29)...), 0), 3)
	// SuperFrames has the signalling of each frame of a super frame.
	SuperFrames = map[System][][]byte{DRM: superFrame(mdi.ModeD), DRMPlus: superFrame(mdi.ModeE)}
)

func appendItem(payload []byte, name string, value []byte) []byte {
	return append(binary.BigEndian.AppendUint32(append(payload, name...), uint32(8*len(value))), value...)
}

// superFrame takes the test signal's items, and cuts its stream down to a few bytes.
func superFrame(mode mdi.Mode) (frames [][]byte) {
	const streamSize = 36
	signal := mdi.Signal{Mode: mode}
	for phase := range signal.SuperFrameLength() {
		var items []byte
		for _, item := range signal.Frame(uint64(phase)).Items {
			value := item.Value
			switch item.Name {
			case "dlfc":
				continue
			case "sdci":
				binary.BigEndian.PutUint16(value[2:], streamSize)
			case "sdc_":
				binary.BigEndian.PutUint16(value[4:], streamSize)
				value = crc16.Append(value[:len(value)-2], 0)
			case "str0":
				value = make([]byte, streamSize)
				copy(value, "\x00\x10\x02\x00\x30\x04\x00\x50\x06\x00\x70\x08\x00\x90") // AAC frames of one byte
			}
			items = appendItem(items, item.Name, value)
		}
		frames = append(frames, items)
	}
	return frames
}

// Encode returns the frame's AF packet.
func (s *Scenario) Encode(f *Frame) []byte {
	var payload []byte
	if s.Feed != nil {
		payload = s.Feed(f, s.Dawn().Add(f.Stamp))
	} else {
		payload = s.smallFrame(f)
	}
	value := binary.BigEndian.AppendUint32(make([]byte, 0, 128), f.ID)
	for noise := rand.NewPCG(s.Seed, uint64(f.ID)); len(value) < s.Programme; {
		value = binary.BigEndian.AppendUint64(value, noise.Uint64())
	}
	packet := af.New(f.Seq, appendItem(payload, idItem, value))
	if s.Signed && !f.Source.Unsigned {
		packet.Payload = s.sign(f, packet)
	}
	return must(packet.Append(nil))
}

// smallFrame writes MDI by ETSI TS 102 820 clause 5.1, or EDI or STI-D by TS 102 693 clause 5.1.
func (s *Scenario) smallFrame(f *Frame) []byte {
	since2000 := uint64((s.Dawn().Sub(Year2000) + f.Stamp%Never) / ms)
	seconds, milliseconds, utco := since2000/1000+LeapSeconds, since2000%1000, uint64(LeapSeconds)
	if f.Slot+f.Lead >= s.leap() && !f.Stray {
		utco++
	}
	counter, stamped := f.Count%s.CounterModulus, f.Stamp != Never
	payload, value := make([]byte, 0, 256+s.Programme), make([]byte, 0, 128)
	dabHead := func(stampFlag byte, rest ...byte) []byte {
		head := append(append(value, byte(counter/250), byte(counter%250)), rest...)
		if stamped {
			head[0] |= stampFlag
			head = binary.BigEndian.AppendUint64(head, utco<<56|seconds<<24|milliseconds*ticksPerMillisecond)
		}
		return head
	}
	switch s.System {
	case DAB:
		const hasStamp, hasFIC, noError, modeI = 0x80, 0x40, 0xFF, 0x40
		deti := append(dabHead(hasStamp, noError, modeI|byte(counter%8)<<3, 0, 0), emptyFIC...)
		deti[0] |= hasFIC
		payload = appendItem(appendItem(payload, "*ptr", []byte("DETI\x00\x00\x00\x00")), "deti", deti)
	case STID:
		const hasStamp = 0x40
		payload = appendItem(appendItem(payload, "*ptr", []byte("DSTI\x00\x00\x00\x00")), "dsti", dabHead(hasStamp))
	case Opaque:
		payload = appendItem(payload, "*ptr", []byte("SIMU\x00\x00\x00\x00"))
	default:
		payload = append(payload, SuperFrames[s.System][f.Count%s.Cycle]...)
		payload = appendItem(payload, "dlfc", binary.BigEndian.AppendUint32(value, uint32(counter)))
		if stamped {
			payload = appendItem(payload, "tist", binary.BigEndian.AppendUint64(value, utco<<50|seconds<<10|milliseconds))
		}
	}
	return payload
}

// sign returns the packet's payload with a signature.
func (s *Scenario) sign(f *Frame, packet af.Packet) []byte {
	fields := signature.Fields{Time: s.utc(f.Slot).Add(f.Clock), Counter: uint64(f.Index + 1)}
	copy(fields.Run[1:], f.Source.Name)
	fields.Run[0] = byte(f.Number)
	if f.Stray {
		fields.Time = fields.Time.Add(-24 * time.Hour)
		fields.Run[0] = 0xFF
	}
	return must(new(signature.Coder).AppendSigned(nil, packet, must(packet.Append(nil)), StudioKey, fields))
}

// idOf reads the id of an encoded frame, or else returns 0.
func idOf(packet []byte) uint32 {
	parsed, _ := af.Parse(packet)
	item, _ := tag.Find(parsed.Payload, idItem)
	if len(item.Value) < 4 {
		return 0
	}
	return binary.BigEndian.Uint32(item.Value)
}

// A Place is where a modulator puts a packet. Its stamp is never if it has none.
type Place struct {
	Seq            uint16
	Counter, Phase int64
	Stamp          Moment
	HasSDC         bool
}

// PlaceOf reports false for what is no frame of the day's system.
func (s *Scenario) PlaceOf(packet []byte) (Place, bool) {
	parsed, err := af.Parse(packet)
	if err != nil {
		return Place{}, false
	}
	find := func(items []byte, name string) []byte {
		item, _ := tag.Find(items, name)
		return item.Value
	}
	value := func(name string) []byte { return find(parsed.Payload, name) }
	p := Place{Seq: parsed.Seq, Stamp: Never, HasSDC: len(value("sdc_")) > 0}
	setStamp := func(seconds, milliseconds uint64) {
		p.Stamp = time.Duration(seconds-LeapSeconds)*time.Second + time.Duration(milliseconds)*ms - s.Dawn().Sub(Year2000)
	}
	readDAB := func(head []byte, stampFlag byte, stampAt int) {
		p.Counter = 250*int64(head[0]&0x1F) + int64(head[1])
		if head[0]&stampFlag != 0 {
			bits := binary.BigEndian.Uint64(head[stampAt:])
			setStamp(bits>>24&(1<<32-1), bits&(1<<24-1)/ticksPerMillisecond)
		}
	}
	switch deti, dsti, dlfc := value("deti"), value("dsti"), value("dlfc"); {
	case deti != nil:
		readDAB(deti, 0x80, 6)
		p.Phase = int64(deti[3] >> 3 & 7)
	case dsti != nil:
		readDAB(dsti, 0x40, 2)
	case dlfc != nil:
		p.Counter = int64(binary.BigEndian.Uint32(dlfc))
		p.Phase = int64(slices.IndexFunc(SuperFrames[s.System], func(items []byte) bool { return bytes.Equal(find(items, "fac_"), value("fac_")) }))
		if tist := value("tist"); tist != nil {
			bits := binary.BigEndian.Uint64(tist)
			setStamp(bits>>10&(1<<40-1), bits&(1<<10-1))
		}
	default:
		return p, false
	}
	return p, true
}
