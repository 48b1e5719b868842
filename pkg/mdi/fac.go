package mdi

import (
	"errors"
	"fmt"

	"github.com/dcp/dcp/internal/arith/bitfield"
	"github.com/dcp/dcp/internal/arith/crc8"
	"github.com/dcp/dcp/pkg/tag"
)

// The errors of the Parse functions wrap one of these.
var (
	ErrSize = errors.New("mdi: wrong size")
	ErrCRC  = errors.New("mdi: bad CRC")
)

// Robustness is the value of the robm item: 0 to 4 for the DRM modes A to E.
type Robustness uint8

// String returns the mode's letter.
func (r Robustness) String() string { return bitfield.Name(int(r), "A", "B", "C", "D", "E") }

// A FAC is the Fast Access Channel block of a DRM frame (ETSI ES 201 980 clause 6.3).
type FAC struct {
	Channel Channel
	// Identity is the frame's place in its super frame: 0, 1, 2, or in mode E
	// 0, 1, 1, 2. The first is 3 instead when the AFS index is not valid.
	Identity int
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
	r.Skip(2)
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
	s.ID, s.ShortID, s.Scrambled = uint32(r.Int(24)), r.Int(2), r.Flag()
	s.LanguageCode, s.Audio, s.Descriptor = r.Int(4), !r.Flag(), r.Int(5)
	r.Skip(7)
	return s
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
	case 15:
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
