package mdi

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"time"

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

// These are for a Signal without its own.
const defaultLabel, defaultServiceID = "TEST", 0x123456

// A Signal is a well-formed DRM multiplex with one audio service.
type Signal struct {
	Mode Mode
	// Start is when frame 0 is to go on air. If it is zero, tist is left out.
	Start time.Time
	// Seed chooses the bytes of [AudioRandom].
	Seed uint64
	// Audio is what the service carries.
	Audio Audio
	// Label names the service, by default TEST. ServiceID has 24 bits, and is by default
	// 123456 in hexadecimal. Text, unless empty, is a text message that is sent over and over.
	// Of the three, what fails [Signal.Check] gives way to its default.
	Label     string
	ServiceID uint32
	Text      string
	// FirstCounter is the dlfc of frame 0.
	FirstCounter uint32
}

func (s Signal) robustness() Robustness {
	if s.Mode > ModeD {
		return RobustnessB
	}
	return [...]Robustness{ModeA: RobustnessA, ModeB: RobustnessB, ModeC: RobustnessC, ModeD: RobustnessD, ModeE: RobustnessE}[s.Mode]
}

// channel returns the mode's channel, filled by one stream.
func (s Signal) channel() (Channel, Multiplex) {
	const tenKilohertz, modeE4QAM = 3, 3
	c, m := Channel{Occupancy: tenKilohertz}, Multiplex{ProtectionB: 1}
	if s.Mode == ModeE {
		c, m = Channel{ModeE: true, MSCMode: modeE4QAM}, Multiplex{ProtectionB: 3}
	}
	size, _, _ := c.Capacity(s.robustness(), m)
	m.Streams = []Stream{{PartB: size}}
	return c, m
}

// Check reports a label, ID or text that DRM does not allow, or that the mode's SDC has no room for.
func (s Signal) Check() error {
	_, labelErr := s.label()
	_, idErr := s.serviceID()
	_, textErr := s.text()
	return cmp.Or(labelErr, idErr, textErr)
}

func (s Signal) label() (Entity, error) {
	const otherBytes = 11 // of the three entities
	c, _ := s.channel()
	label, err := LabelEntity(0, cmp.Or(s.Label, defaultLabel))
	if room := c.SDCSize(s.robustness()) - otherBytes; err == nil && len(s.Label) > room {
		err = fmt.Errorf("the label takes %d bytes, and this mode has room for %d", len(s.Label), room)
	}
	if err != nil {
		label, _ = LabelEntity(0, defaultLabel)
	}
	return label, err
}

func (s Signal) serviceID() (uint32, error) {
	if s.ServiceID>>serviceIDBits != 0 {
		return defaultServiceID, fmt.Errorf("a service ID has at most %d hexadecimal digits", serviceIDBits/4)
	}
	return cmp.Or(s.ServiceID, defaultServiceID), nil
}

// text returns the message's pieces, filled up to whole super frames.
func (s Signal) text() ([][TextPieceSize]byte, error) {
	if s.Text == "" {
		return nil, nil
	}
	pieces, err := TextPieces(s.Text, false)
	for len(pieces)%s.SuperFrameLength() != 0 {
		pieces = append(pieces, [TextPieceSize]byte{})
	}
	return pieces, err
}

// From returns the signal on the grid: its frame 0 has the slot that begins the super frame of slot.
func (s Signal) From(slot Slot) Signal {
	slot -= Slot(slot.Phase(s.SuperFrameLength()))
	s.FirstCounter, s.Start = uint32(slot), slot.Time(s.Period(), LeapSeconds)
	return s
}

// SuperFrameLength returns how many frames a super frame has. Frame 0 begins one.
func (s Signal) SuperFrameLength() int { return s.robustness().Cycle() }

// LoopLength returns after how many frames the content repeats, unless it is [AudioRandom].
func (s Signal) LoopLength() int {
	pieces, _ := s.text()
	return max(len(pieces), s.SuperFrameLength())
}

// Period returns the time from one frame to the next.
func (s Signal) Period() time.Duration { return s.robustness().Period() }

func (s Signal) audio(n uint64, size int) []byte {
	sound := toneFrame
	if s.Audio == AudioSilence {
		sound = silenceFrame
	}
	switch {
	case s.Audio == AudioRandom:
		stream, rng := make([]byte, size), rand.NewPCG(s.Seed, n)
		for i := range stream {
			stream[i] = byte(rng.Uint64())
		}
		return stream
	case s.Mode == ModeE:
		// An audio super frame of 200 ms takes two frames.
		return sound.superFrame(2*size, 5)[int(n%2)*size:][:size]
	default:
		return sound.superFrame(size, 10)
	}
}

// Frame returns the TAG packet of frame n, counting from 0. It is the caller's.
func (s Signal) Frame(n uint64) tag.Packet {
	const english, rate24kHz = 5, 3
	label, _ := s.label()
	id, _ := s.serviceID()
	pieces, _ := s.text()
	audio, _ := AudioInfo{Coding: CodingAAC, RateCode: rate24kHz, Text: pieces != nil}.Entity(nil)
	b := Builder{
		Mode: s.robustness(), Services: []FACService{{ID: id, Audio: true, LanguageCode: english}},
		Entities: []Entity{label, audio}, AFSIndex: 1, LeapSeconds: LeapSeconds,
	}
	b.Channel, b.Multiplex = s.channel()

	counter := s.FirstCounter + uint32(n)
	var text []byte
	if pieces != nil {
		text = pieces[counter%uint32(len(pieces))][:]
	}
	stream := append(s.audio(n, b.Multiplex.Streams[0].Size()-len(text)), text...)
	var onAir time.Time
	if !s.Start.IsZero() {
		onAir = s.Start.Add(time.Duration(n) * s.Period())
	}
	packet, _ := b.frame(counter, 0, int(n%uint64(s.SuperFrameLength())), onAir, [][]byte{stream}) // each part has been checked
	return packet
}
