package address

import (
	"errors"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/internal/text/quantity"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/pft"
)

const (
	// GenMDI is the Target of the DRM test signal.
	GenMDI  = "mdi"
	genTest = "test"
)

// generatorSettings are the parameters of gen:mdi and gen:test.
type generatorSettings struct {
	Size    Optional[int]
	Rate    Optional[float64]
	Seq     Optional[uint16]
	Seed    Optional[int64]
	Mode    Optional[mdi.Mode]
	Audio   Optional[mdi.Audio]
	Label   string
	Text    string
	Service uint32
	Offset  Optional[time.Duration]
}

var generatorRules = []rule{
	{
		name: "seq", syntax: "N", where: onGenerators,
		help: "the first SEQ",
		read: func(s *settings, v string) error { return readInt(&s.Seq, v, 0, 0xFFFF) },
	},
	{
		name: "seed", syntax: "N", where: onGenerators,
		help: "makes the content repeatable",
		read: func(s *settings, v string) error { return readInt(&s.Seed, v, 0, math.MaxInt64) },
	},
	{
		name: "mode", syntax: "A|B|C|D|E", where: onGenMDI,
		help: "the robustness mode",
		read: func(s *settings, v string) error { return choose(&s.Mode, v, modes) },
	},
	{
		name: "label", syntax: "TEXT", where: onGenMDI, keepsCase: true,
		help: "the name of the service",
		read: readLabel,
	},
	{
		name: "service", syntax: "ID", where: onGenMDI,
		help: "the ID of the service, in hexadecimal",
		read: readService,
	},
	{
		name: "text", syntax: "TEXT", where: onGenMDI, keepsCase: true,
		help: "a text message",
		read: readText,
	},
	{
		name: "audio", syntax: "tone|silence|random", where: onGenMDI,
		help: "what the service carries",
		read: func(s *settings, v string) error { return choose(&s.Audio, v, sounds) },
	},
	{
		name: "offset", syntax: "DURATION", where: onGenMDI,
		help: "how far tist lies ahead",
		read: func(s *settings, v string) error { return store(&s.Offset)(quantity.Duration(v)) },
	},
	{
		name: "rate", syntax: "PER_SECOND", where: onGenTest,
		help: "packets per second",
		read: func(s *settings, v string) error { return store(&s.Rate)(quantity.Float(v, 0.02, 1e9)) },
	},
	{
		name: "size", syntax: "BYTES", where: onGenTest,
		help: "the size of a packet",
		read: func(s *settings, v string) error {
			return store(&s.Size)(quantity.Bytes(v, gen.MinTestSize, pft.LargestMaxPacket))
		},
	},
}

var (
	modes  = map[string]mdi.Mode{"a": mdi.ModeA, "b": mdi.ModeB, "c": mdi.ModeC, "d": mdi.ModeD, "e": mdi.ModeE}
	sounds = map[string]mdi.Audio{"tone": mdi.AudioTone, "silence": mdi.AudioSilence, "random": mdi.AudioRandom}
)

func readLabel(s *settings, text string) error {
	s.Label = unescape(text)
	return mdi.Signal{Label: s.Label}.Check()
}

func readText(s *settings, text string) error {
	s.Text = unescape(text)
	return mdi.Signal{Text: s.Text}.Check()
}

func readService(s *settings, text string) error {
	id, err := strconv.ParseUint(strings.TrimPrefix(text, "0x"), 16, 24)
	if err != nil || id == 0 {
		return errors.New("it is up to 6 hexadecimal digits and not zero, such as E1C238")
	}
	s.Service = uint32(id)
	return nil
}

// Signal returns what gen:mdi sends, but for its place in time and a random seed.
func (s generatorSettings) Signal() mdi.Signal {
	audio := mdi.AudioTone
	if s.Seed.Set {
		audio = mdi.AudioRandom
	}
	return mdi.Signal{Mode: s.Mode.Value, Seed: uint64(s.Seed.Value), Label: s.Label, ServiceID: s.Service, Text: s.Text, Audio: s.Audio.Or(audio)}
}
