package transport

import (
	"math"
	"time"

	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/internal/text/quantity"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/pft"
)

const (
	genMDI  = "mdi"
	genTest = "test"
)

// generatorSettings are the parameters of gen:mdi and gen:test.
type generatorSettings struct {
	size   optional[int]
	rate   optional[float64]
	seq    optional[uint16]
	seed   optional[int64]
	mode   optional[mdi.Mode]
	offset optional[time.Duration]
}

var generatorRules = map[string]rule{
	"seq":    {on(Generator), func(s *settings, v string) error { return readInt(&s.seq, v, 0, 0xFFFF) }},
	"seed":   {on(Generator), func(s *settings, v string) error { return readInt(&s.seed, v, 0, math.MaxInt64) }},
	"mode":   {onGenerator(genMDI), func(s *settings, v string) error { return choose(&s.mode, v, modes) }},
	"offset": {onGenerator(genMDI), func(s *settings, v string) error { return store(&s.offset)(quantity.Duration(v)) }},
	"rate":   {onGenerator(genTest), func(s *settings, v string) error { return store(&s.rate)(quantity.Float(v, 0.02, 1e9)) }},
	"size": {onGenerator(genTest), func(s *settings, v string) error {
		return store(&s.size)(quantity.Bytes(v, gen.MinTestSize, pft.LargestMaxPacket))
	}},
}

var modes = map[string]mdi.Mode{"b": mdi.ModeB, "e": mdi.ModeE}

func onGenerator(name string) func(Address) bool {
	return func(a Address) bool { return a.kind == Generator && a.target == name }
}
