package mdi

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/dcp/dcp/internal/arith/bitfield"
	"github.com/dcp/dcp/internal/arith/crc16"
	"github.com/dcp/dcp/pkg/tag"
)

// An SDC is a block of the Service Description Channel (ETSI ES 201 980 clause 6.4).
type SDC struct {
	AFSIndex int
	// Size is the bytes in the data field; see [Channel.SDCSize].
	Size     int
	Entities []Entity
}

// An Entity is one entry of the SDC.
type Entity struct {
	Type int
	// Version is the version flag. In the types 0, 2, 5, 9, 10 and 14 it means
	// that the entity describes the next configuration.
	Version bool
	// Body is a view of the block. Its first four bits are the type.
	Body []byte
}

// The types of [Entity] that this package decodes.
const (
	EntityMultiplex   = 0
	EntityLabel       = 1
	EntityApplication = 5
	EntityTime        = 8
	EntityAudio       = 9
)

// ParseSDC decodes the value of an sdc_ item. With [ErrCRC] it returns no
// entities, and if one overruns the data field, [ErrSize] and those before it.
func ParseSDC(block []byte) (SDC, error) {
	const overhead = 3
	if len(block) < overhead {
		return SDC{}, fmt.Errorf("%w: an SDC block of %d bytes", ErrSize, len(block))
	}
	s := SDC{AFSIndex: int(block[0] & 0x0F), Size: len(block) - overhead}
	if !crc16.Valid(block) {
		return s, ErrCRC
	}
	for data := block[1 : 1+s.Size]; len(data) > 0 && data[0]>>1 != 0; {
		size := 2 + int(data[0]>>1)
		if size > len(data) {
			return s, fmt.Errorf("%w: an SDC entity of %d bytes where %d are left", ErrSize, size, len(data))
		}
		s.Entities = append(s.Entities, Entity{Type: int(data[1] >> 4), Version: data[0]&1 != 0, Body: data[1:size]})
		data = data[size:]
	}
	return s, nil
}

// Item encodes an sdc_ item, whose data field has Size bytes.
func (s SDC) Item() (tag.Item, error) {
	const maxAFSIndex, maxBody = 15, 128
	if s.AFSIndex < 0 || s.AFSIndex > maxAFSIndex {
		return tag.Item{}, fmt.Errorf("%w: the AFS index %d", ErrValue, s.AFSIndex)
	}
	block := []byte{byte(s.AFSIndex)}
	for _, e := range s.Entities {
		// A length of zero would end the list.
		if len(e.Body) < 2 || len(e.Body) > maxBody || int(e.Body[0]>>4) != e.Type {
			return tag.Item{}, fmt.Errorf("%w: the body of an entity has 2 to %d bytes, and begins with its type", ErrValue, maxBody)
		}
		var head bitfield.Writer
		head.Int(7, len(e.Body)-1)
		head.Flag(e.Version)
		block = slices.Concat(block, head.Bytes, e.Body)
	}
	used := len(block) - 1
	if used > s.Size {
		return tag.Item{}, fmt.Errorf("%w: the entities take %d bytes, and the SDC has room for %d", ErrSize, used, s.Size)
	}
	return tag.New("sdc_", crc16.Append(append(block, make([]byte, s.Size-used)...), 0)), nil
}

func entityWriter(kind int) (w bitfield.Writer) {
	w.Int(4, kind)
	return w
}

// LabelEntity encodes the label of the service with that short ID.
func LabelEntity(shortID int, label string) (Entity, error) {
	const maxCharacters = 16
	w := entityWriter(EntityLabel)
	w.Int(2, shortID)
	switch {
	case w.Overflow:
		return Entity{}, fmt.Errorf("%w: the short ID %d", ErrValue, shortID)
	case label == "" || !utf8.ValidString(label) || strings.ContainsFunc(label, unicode.IsControl):
		return Entity{}, errors.New("a label is UTF-8 text without control characters")
	case utf8.RuneCountInString(label) > maxCharacters:
		return Entity{}, fmt.Errorf("a label has at most %d characters", maxCharacters)
	}
	return Entity{Type: EntityLabel, Body: append(w.Bytes, label...)}, nil
}

// TimeEntity encodes the minute of t, in UTC. It belongs in the first SDC block of that minute.
func TimeEntity(t time.Time) Entity {
	t = t.UTC()
	w := entityWriter(EntityTime)
	w.Int(17, int(julianDate(t)))
	w.Int(5, t.Hour())
	w.Int(6, t.Minute())
	return Entity{Type: EntityTime, Body: w.Bytes}
}

// Label decodes an [EntityLabel]. The text should be UTF-8, but may be any bytes.
func (e Entity) Label() (shortID int, label string, ok bool) {
	if e.Type != EntityLabel || len(e.Body) == 0 {
		return 0, "", false
	}
	return int(e.Body[0] >> 2 & 3), strings.TrimRight(string(e.Body[1:]), " \x00"), true
}

// Time decodes an [EntityTime], in UTC and to the minute.
func (e Entity) Time() (time.Time, bool) {
	r := bitfield.At(e.Body, 4)
	day, hour, minute := r.Int(17), r.Int(5), r.Int(6)
	if e.Type != EntityTime || r.Left() < 0 || hour > 23 || minute > 59 {
		return time.Time{}, false
	}
	// Modified Julian dates count from 17 November 1858.
	return time.Date(1858, time.November, 17+day, hour, minute, 0, 0, time.UTC), true
}

// The values of [AudioInfo.Coding] that are in use.
const (
	CodingAAC    = 0
	CodingXHEAAC = 3
)

// AudioInfo says where a service's audio is, and how it is coded.
type AudioInfo struct {
	ShortID, Stream int
	// Coding, Mode and RateCode are the codes as they are sent.
	Coding, Mode, RateCode int
	// Text means that the last four bytes of each frame carry text messages.
	SBR, Text bool
}

// Audio decodes an [EntityAudio].
func (e Entity) Audio() (AudioInfo, bool) {
	if e.Type != EntityAudio || len(e.Body) < 3 {
		return AudioInfo{}, false
	}
	r := bitfield.At(e.Body, 4)
	return AudioInfo{ShortID: r.Int(2), Stream: r.Int(2), Coding: r.Int(2), SBR: r.Flag(), Mode: r.Int(2), RateCode: r.Int(3), Text: r.Flag()}, true
}

// Entity encodes the audio information. xHE-AAC needs its decoder's configuration, and AAC none.
func (a AudioInfo) Entity(decoderConfig []byte) (Entity, error) {
	w := entityWriter(EntityAudio)
	w.Int(2, a.ShortID)
	w.Int(2, a.Stream)
	w.Int(2, a.Coding)
	w.Flag(a.SBR)
	w.Int(2, a.Mode)
	w.Int(3, a.RateCode)
	w.Flag(a.Text)
	if w.Overflow {
		return Entity{}, fmt.Errorf("%w: a field of the audio information is out of range in %#v", ErrValue, a)
	}
	return Entity{Type: EntityAudio, Body: append(w.Bytes, decoderConfig...)}, nil
}

// SampleRate returns the coder's rate in Hz, which SBR doubles, or 0 for a reserved code.
func (a AudioInfo) SampleRate() int {
	if a.Coding == CodingXHEAAC {
		return lookUp([]int{9600, 12000, 16000, 19200, 24000, 32000, 38400, 48000}, a.RateCode)
	}
	return lookUp([]int{1: 12000, 3: 24000, 5: 48000}, a.RateCode)
}

// String returns words such as "AAC, mono, 24 kHz".
func (a AudioInfo) String() string {
	coding := bitfield.Name(a.Coding, "AAC", "CELP or Opus", "HVXC", "xHE-AAC")
	if a.Coding != CodingAAC && a.Coding != CodingXHEAAC {
		return coding // the other fields are those coders' own
	}
	if a.SBR && a.Coding == CodingAAC {
		coding += " with SBR"
	}
	rate := "reserved rate"
	if a.SampleRate() != 0 {
		rate = fmt.Sprintf("%g kHz", float64(a.SampleRate())/1000)
	}
	return fmt.Sprintf("%s, %s, %s", coding, bitfield.Name(a.Mode, "mono", "parametric stereo", "stereo"), rate)
}

// ApplicationInfo says where a service's data is, and what it is for.
type ApplicationInfo struct {
	ShortID, Stream int
	PacketMode      bool
	// Domain is 0 for an application of DRM and 1 for one of DAB. ID is read only
	// for the latter.
	Domain, ID int
}

const domainDAB = 1

// Application decodes an [EntityApplication].
func (e Entity) Application() (ApplicationInfo, bool) {
	if e.Type != EntityApplication || len(e.Body) < 2 {
		return ApplicationInfo{}, false
	}
	r := bitfield.At(e.Body, 4)
	a := ApplicationInfo{ShortID: r.Int(2), Stream: r.Int(2), PacketMode: r.Flag()}
	r.Skip(4)
	a.Domain = r.Int(3)
	if a.PacketMode {
		r.Skip(8) // the packet length
	}
	if a.Domain == domainDAB {
		r.Skip(5)
		a.ID = r.Int(11)
	}
	return a, true
}

// String returns words such as "slideshow, packet mode".
func (a ApplicationInfo) String() string {
	name := map[int]string{2: "slideshow", 3: "website", 4: "TPEG", 7: "programme guide", 0x44A: "Journaline"}[a.ID]
	if name == "" {
		name = "data"
	}
	if a.PacketMode {
		return name + ", packet mode"
	}
	return name + ", stream mode"
}
