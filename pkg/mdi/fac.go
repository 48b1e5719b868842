package mdi

import (
	"errors"
	"fmt"
	"time"

	"github.com/dcp/dcp/internal/arith/bitfield"
	"github.com/dcp/dcp/internal/arith/crc8"
	"github.com/dcp/dcp/pkg/tag"
)

// The errors about signalling wrap one of these.
var (
	ErrSize  = errors.New("mdi: wrong size")
	ErrCRC   = errors.New("mdi: bad CRC")
	ErrValue = errors.New("mdi: impossible value")
)

// Robustness is the value of the robm item: 0 to 4 for the DRM modes A to E.
type Robustness uint8

// The robustness modes.
const (
	RobustnessA Robustness = iota
	RobustnessB
	RobustnessC
	RobustnessD
	RobustnessE
)

const serviceIDBits, fourDataServices = 24, 15

// Period returns the time from one frame to the next.
func (r Robustness) Period() time.Duration {
	if r == RobustnessE {
		return periodModeE
	}
	return periodDRM
}

// Cycle returns how many frames a super frame has.
func (r Robustness) Cycle() int {
	if r == RobustnessE {
		return 4
	}
	return 3
}

// String returns the mode's letter.
func (r Robustness) String() string { return bitfield.Name(int(r), "A", "B", "C", "D", "E") }

// A FAC is the Fast Access Channel block of a DRM frame (ETSI ES 201 980 clause 6.3).
type FAC struct {
	Channel Channel
	// Identity is the frame's place in its super frame: 0, 1, 2, or in mode E
	// 0, 1, 1, 2. The first is 3 instead when the AFS index is not valid.
	Identity int
	// Toggle is set in the second and the fourth frame of mode E.
	Toggle bool
	// Reconfiguration counts the super frames down to a change, and is otherwise 0.
	Reconfiguration int
	// Services has one entry, or two in mode E. The services take turns.
	Services []FACService
}

// A Channel is the part of the FAC that changes only with the configuration.
// Its numbers are the codes as they are sent.
type Channel struct {
	ModeE, ShortInterleaver                   bool
	Occupancy, MSCMode, SDCMode, ServicesCode int
}

// A FACService is what the FAC says of one service.
type FACService struct {
	ID uint32
	// ShortID, 0 to 3, is the service's name in the SDC.
	ShortID int
	// Audio is false for a data service. Scrambled is the audio CA flag.
	Audio, Scrambled bool
	// Descriptor is the programme type, or the application of a data service.
	LanguageCode, Descriptor int
}

// ParseFAC decodes a fac_ item: 72 bits, or in mode E 116 or 120. With [ErrCRC]
// it still returns the fields.
func ParseFAC(it tag.Item) (FAC, error) {
	const plainBits, bareModeEBits, paddedModeEBits = 72, 116, 120
	if it.Bits != plainBits && it.Bits != bareModeEBits && it.Bits != paddedModeEBits || len(it.Value) != int(it.Bits+7)/8 {
		return FAC{}, fmt.Errorf("%w: a FAC of %d bits", ErrSize, it.Bits)
	}
	var f FAC
	r, c := bitfield.At(it.Value, 1), &f.Channel
	f.Identity, c.ModeE, c.Occupancy, c.ShortInterleaver = r.Int(2), r.Flag(), r.Int(3), r.Flag()
	c.MSCMode, c.SDCMode, c.ServicesCode, f.Reconfiguration = r.Int(2), r.Int(1), r.Int(4), r.Int(3)
	f.Toggle = r.Flag()
	r.Skip(1)
	f.Services = append(f.Services, readFACService(&r))
	if it.Bits != plainBits {
		f.Services = append(f.Services, readFACService(&r))
	}

	var covered [14]byte
	n := copy(covered[:], it.Value[:len(it.Value)-1])
	if it.Bits == bareModeEBits {
		covered[n-1] &= 0xF0 // the CRC covers four zero bits that are not sent
	}
	r = bitfield.At(it.Value, int(it.Bits)-8)
	if byte(r.Int(8)) != crc8.Sum(covered[:n]) {
		return f, ErrCRC
	}
	if c.ModeE == (it.Bits == plainBits) {
		return FAC{}, fmt.Errorf("%w: a FAC of %d bits does not fit its RM flag", ErrSize, it.Bits)
	}
	return f, nil
}

func readFACService(r *bitfield.Reader) (s FACService) {
	s.ID, s.ShortID, s.Scrambled = uint32(r.Int(serviceIDBits)), r.Int(2), r.Flag()
	s.LanguageCode, s.Audio, s.Descriptor = r.Int(4), !r.Flag(), r.Int(5)
	r.Skip(7)
	return s
}

// Item encodes a fac_ item: 72 bits, or in mode E 120.
func (f FAC) Item() (tag.Item, error) {
	c, services := f.Channel, 1
	if c.ModeE {
		services = 2
	}
	if len(f.Services) != services {
		return tag.Item{}, fmt.Errorf("%w: this FAC tells of %d services, not %d", ErrSize, services, len(f.Services))
	}
	var w bitfield.Writer
	w.Int(1, 0) // the base layer
	w.Int(2, f.Identity)
	w.Flag(c.ModeE)
	w.Int(3, c.Occupancy)
	w.Flag(c.ShortInterleaver)
	w.Int(2, c.MSCMode)
	w.Int(1, c.SDCMode)
	w.Int(4, c.ServicesCode)
	w.Int(3, f.Reconfiguration)
	w.Flag(f.Toggle)
	w.Int(1, 0)
	for _, s := range f.Services {
		w.Int(serviceIDBits, int(s.ID))
		w.Int(2, s.ShortID)
		w.Flag(s.Scrambled)
		w.Int(4, s.LanguageCode)
		w.Flag(!s.Audio)
		w.Int(5, s.Descriptor)
		w.Int(7, 0)
	}
	if w.Overflow {
		return tag.Item{}, fmt.Errorf("%w: a field of the FAC is out of range in %+v", ErrValue, f)
	}
	return tag.New("fac_", append(w.Bytes, crc8.Sum(w.Bytes))), nil
}

// setPhase gives the FAC a place, from 0, in the super frame.
func (f *FAC) setPhase(phase int) {
	f.Identity = phase
	if f.Channel.ModeE {
		f.Identity, f.Toggle = (phase+1)/2, phase%2 == 1
	}
}

// Bandwidth returns the spectrum occupancy, such as "10 kHz".
func (c Channel) Bandwidth() string {
	if c.ModeE {
		return bitfield.Name(c.Occupancy, "100 kHz")
	}
	return bitfield.Name(c.Occupancy, "4.5 kHz", "5 kHz", "9 kHz", "10 kHz", "18 kHz", "20 kHz")
}

// Modulation returns that of the MSC, such as "64-QAM".
func (c Channel) Modulation() string {
	if c.ModeE {
		return bitfield.Name(c.MSCMode, "16-QAM", "", "", "4-QAM")
	}
	return bitfield.Name(c.MSCMode, "64-QAM", "hierarchical 64-QAM", "hierarchical 64-QAM", "16-QAM")
}

// Hierarchical reports whether stream 0 is modulated apart from the others.
func (c Channel) Hierarchical() bool {
	return !c.ModeE && (c.MSCMode == mscHMmix || c.MSCMode == mscHMsym)
}

// ServiceCounts returns how many services there are. Both are 0 for a reserved code.
func (c Channel) ServiceCounts() (audio, data int) {
	switch c.ServicesCode {
	case 0:
		return 4, 0
	case fourDataServices:
		return 0, 4
	case 11, 14:
		return 0, 0
	default:
		return c.ServicesCode >> 2, c.ServicesCode & 3
	}
}

// Language returns the name of the service's language, such as "English".
func (s FACService) Language() string {
	return bitfield.Name(s.LanguageCode, "unspecified", "Arabic", "Bengali", "Mandarin", "Dutch", "English", "French", "German",
		"Hindi", "Japanese", "Javanese", "Korean", "Portuguese", "Russian", "Spanish", "other")
}

// Genre returns the programme type, such as "news". It is empty for a data service.
func (s FACService) Genre() string {
	if !s.Audio {
		return ""
	}
	return bitfield.Name(s.Descriptor, "none", "news", "current affairs", "information", "sport", "education", "drama", "culture",
		"science", "varied", "pop", "rock", "easy listening", "light classical", "serious classical", "other music", "weather",
		"finance", "children", "social affairs", "religion", "phone-in", "travel", "leisure", "jazz", "country", "national music",
		"oldies", "folk", "documentary", "", "skip indicator")
}
