package mdi

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/dcp/dcp/internal/arith/crc16"
	"github.com/dcp/dcp/internal/arith/crc8"
	"github.com/dcp/dcp/pkg/tag"
)

// A Mode is a DRM robustness mode that [Signal] can make.
type Mode uint8

const (
	// ModeB is 10 kHz of 64-QAM, with a frame every 400 ms.
	ModeB Mode = iota
	// ModeE ("DRM+") is 4-QAM, with a frame every 100 ms.
	ModeE
	// ModeA is like ModeB, with 1,328 bytes in a frame instead of 1,048.
	ModeA
	// ModeC has 826.
	ModeC
	// ModeD has 548.
	ModeD
)

const (
	// defaultLabel is for a Signal without one, and labelLength the most characters in any.
	defaultLabel, labelLength = "TEST", 16
	robustnessE               = 4
	// service is the FAC's 44 service bits: ID 123456, audio, English.
	service = 0x123456<<20 | 5<<13
)

// A channel is what differs between the modes.
type channel struct {
	period     time.Duration
	revision   uint16
	robustness byte
	protection byte
	streamSize int
	sdcSize    int
	// fac is the 20 channel bits for each frame of a super frame.
	fac []uint64
}

func facBits(identity, modeE, occupancy, mscMode, toggle uint64) uint64 {
	const oneAudioService = 4
	return identity<<17 | modeE<<16 | occupancy<<13 | mscMode<<10 | oneAudioService<<5 | toggle<<1
}

// tenKilohertz is 64-QAM at protection level 1.
func tenKilohertz(robustness byte, streamSize, sdcSize int) channel {
	return channel{
		period: periodDRM, robustness: robustness, protection: 1, streamSize: streamSize, sdcSize: sdcSize,
		fac: []uint64{facBits(0, 0, 3, 0, 0), facBits(1, 0, 3, 0, 0), facBits(2, 0, 3, 0, 0)},
	}
}

var signalChannels = [...]channel{
	ModeA: tenKilohertz(0, 1328, 97),
	ModeB: tenKilohertz(1, 1048, 76),
	ModeC: tenKilohertz(2, 826, 68),
	ModeD: tenKilohertz(3, 548, 33),
	ModeE: {
		period: periodModeE, revision: 1, robustness: robustnessE, protection: 3, streamSize: 931, sdcSize: 113,
		fac: []uint64{facBits(0, 1, 0, 3, 0), facBits(1, 1, 0, 3, 1), facBits(1, 1, 0, 3, 0), facBits(2, 1, 0, 3, 1)},
	},
}

// A Signal is a well-formed DRM multiplex with one audio service.
type Signal struct {
	Mode Mode
	// Start is when frame 0 is to go on air. If it is zero, tist is left out.
	Start time.Time
	// Seed chooses the bytes of [AudioRandom].
	Seed uint64
	// Audio is what the service carries.
	Audio Audio
	// Label names the service, by default TEST. One that fails [Signal.Check] is cut short.
	Label string
	// FirstCounter is the dlfc of frame 0.
	FirstCounter uint32
}

func (s Signal) channel() *channel {
	if int(s.Mode) >= len(signalChannels) {
		return &signalChannels[ModeB]
	}
	return &signalChannels[s.Mode]
}

// Check reports a label that DRM does not allow, or that the mode's SDC has no room for.
func (s Signal) Check() error {
	switch room := s.channel().labelRoom(); {
	case !utf8.ValidString(s.Label) || strings.ContainsFunc(s.Label, unicode.IsControl):
		return errors.New("a label is UTF-8 text without control characters")
	case utf8.RuneCountInString(s.Label) > labelLength:
		return fmt.Errorf("a label has at most %d characters", labelLength)
	case len(s.Label) > room:
		return fmt.Errorf("the label takes %d bytes, and this mode has room for %d", len(s.Label), room)
	}
	return nil
}

// labelRoom is what the three entities leave of the SDC's data field.
func (c *channel) labelRoom() int { return c.sdcSize - 11 }

func (s Signal) label() []byte {
	characters := []rune(cmp.Or(s.Label, defaultLabel))
	for len(characters) > labelLength || len(string(characters)) > s.channel().labelRoom() {
		characters = characters[:len(characters)-1]
	}
	return []byte(string(characters))
}

// From returns the signal on the grid: its frame 0 has the slot that begins the super frame of slot.
func (s Signal) From(slot Slot) Signal {
	slot -= Slot(slot.Phase(s.SuperFrameLength()))
	s.FirstCounter, s.Start = uint32(slot), slot.Time(s.Period(), LeapSeconds)
	return s
}

// SuperFrameLength returns how many frames a super frame has. Frame 0 begins one.
func (s Signal) SuperFrameLength() int { return len(s.channel().fac) }

func (s Signal) stream(n uint64) []byte {
	c, sound := s.channel(), toneFrame
	if s.Audio == AudioSilence {
		sound = silenceFrame
	}
	switch {
	case s.Audio == AudioRandom:
		stream, rng := make([]byte, c.streamSize), rand.NewPCG(s.Seed, n)
		for i := range stream {
			stream[i] = byte(rng.Uint64())
		}
		return stream
	case s.Mode == ModeE:
		// An audio super frame of 200 ms takes two frames.
		return sound.superFrame(2*c.streamSize, 5)[int(n%2)*c.streamSize:][:c.streamSize]
	default:
		return sound.superFrame(c.streamSize, 10)
	}
}

// Period returns the time from one frame to the next.
func (s Signal) Period() time.Duration { return s.channel().period }

// Frame returns the TAG packet of frame n, counting from 0. It is the caller's.
func (s Signal) Frame(n uint64) tag.Packet {
	c := s.channel()
	phase := n % uint64(len(c.fac))
	streams := binary.BigEndian.AppendUint32(nil, uint32(c.protection)<<24|uint32(c.streamSize))

	items := []tag.Item{
		tag.Protocol{Name: ProtocolMDI, Major: c.revision}.Item(),
		tag.New("dlfc", binary.BigEndian.AppendUint32(nil, s.FirstCounter+uint32(n))),
		tag.New("fac_", c.facBlock(phase)),
	}
	if phase == 0 {
		items = append(items, tag.New("sdc_", c.sdcBlock(streams, s.label())))
	}
	items = append(items, tag.New("sdci", streams), tag.New("robm", []byte{c.robustness}), tag.New("str0", s.stream(n)))
	if !s.Start.IsZero() {
		stamp := make([]byte, stampSize)
		tistField(stamp).setAbsolute(s.Start.Add(time.Duration(n)*c.period), LeapSeconds)
		items = append(items, tag.New("tist", stamp))
	}
	return tag.Packet{Items: items}
}

func (c *channel) facBlock(phase uint64) []byte {
	block := binary.BigEndian.AppendUint64(nil, c.fac[phase]<<44|service)
	if c.robustness == robustnessE {
		// A second set of service bits, and four zero bits.
		block = append(block, binary.BigEndian.AppendUint64(nil, service<<20)[:6]...)
	}
	return append(block, crc8.Sum(block))
}

func (c *channel) sdcBlock(streams, name []byte) []byte {
	const afsIndex, label, audio, rate24kHz = 1, 1, 9, 3
	// An entity is a length, then its type in the top half of a byte.
	entity := func(body ...byte) []byte { return append([]byte{byte(len(body)-1) << 1}, body...) }
	block := make([]byte, 1+c.sdcSize)
	block[0] = afsIndex
	copy(block[1:], slices.Concat(
		entity(streams...), // type 0, the multiplex description
		entity(append([]byte{label << 4}, name...)...),
		entity(audio<<4, rate24kHz, 0),
	))
	return crc16.Append(block, 0)
}
