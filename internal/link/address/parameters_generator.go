package address

import (
	"math"
	"net/url"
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
	Size   Optional[int]
	Rate   Optional[float64]
	Seq    Optional[uint16]
	Seed   Optional[int64]
	Mode   Optional[mdi.Mode]
	Audio  Optional[mdi.Audio]
	Label  string
	Offset Optional[time.Duration]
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

// readLabel takes %20 and the like as in a URL, and any other % as it stands.
func readLabel(s *settings, text string) error {
	s.Label = text
	if unescaped, err := url.PathUnescape(text); err == nil {
		s.Label = unescaped
	}
	return mdi.Signal{Label: s.Label}.Check()
}
