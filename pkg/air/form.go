package air

import (
	"encoding/binary"
	"errors"
	"slices"
	"strconv"

	"github.com/dcp/dcp/internal/inspect/dab"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/tag"
)

// Flaws returns the last packet's offences against the rules of form, which are those with a
// Flaw. Any AF packet can have some. They are valid until the next call of Take.
func (j *Judge) Flaws() []Offence { return j.flaws }

// flaw notes an offence against the form alone.
func (j *Judge) flaw(rule *Rule, detail string) {
	if !slices.ContainsFunc(j.flaws, func(o Offence) bool { return o.Rule == rule }) {
		j.flaws = append(j.flaws, Offence{rule, detail})
	}
}

func inItem(name string) string { return "item " + strconv.QuoteToASCII(name) }

// judgeForm comes after the rules for air, some of which are rules of form too.
func (j *Judge) judgeForm(p af.Packet) {
	r := j.reading
	switch {
	case p.Type != af.TypeTAG:
		j.flaw(ruleNotTAG, "")
		return
	case len(r.Rest) > tag.MaxPadding || r.Omitted > 0:
		j.flaws = j.flaws[:0] // what seems to be missing may be in the part that was not read
		j.judgeCut(p)
		return
	case r.Protocol == mdi.ProtocolEDI && r.Pointer.Major != 0:
		j.flaws = j.flaws[:0] // another major revision may lay its items out otherwise
	case r.Protocol == mdi.ProtocolMDI && r.CounterModulus == 0 && errors.Is(r.DRM.FACError, mdi.ErrSize) && !r.DRM.HasMultiplex && !r.DRM.HasRobustness:
		j.flaws = j.flaws[:0] // it was not meant as a frame
	case r.Protocol == mdi.ProtocolEDI:
		j.judgeEDIForm(p)
	}
	pointers := 0
	for _, it := range r.Items {
		if it.Name == tag.NameProtocol {
			pointers++
			if it.Bits != 64 && p.CRC {
				j.flaw(rulePointerSize, "")
			}
		}
	}
	if pointers == 0 {
		j.flaw(ruleNoPointer, "")
	}
}

func (j *Judge) judgeCut(p af.Packet) {
	switch rest := j.reading.Rest; {
	case len(rest) <= tag.MaxPadding:
	case p.CRC:
		j.flaw(ruleOverrun, inItem(string(rest[:4])))
	default:
		j.flaw(ruleUnchecked, inItem(string(rest[:4]))) // the link may have done it
	}
}

func (j *Judge) judgeEDIForm(p af.Packet) {
	if !p.CRC {
		j.flaw(ruleEDICRC, "")
	}
	hasDETI, highest := false, 0
	j.names = j.names[:0]
	for _, it := range j.reading.Items {
		// Control items belong to DCP, which lets filler and transactions repeat.
		if it.Name[0] != '*' {
			j.names = append(j.names, binary.BigEndian.Uint32([]byte(it.Name)))
		}
		if n, ok := dab.ESTNumber(it.Name); ok {
			highest = max(highest, n)
			j.judgeESTForm(it)
		} else if it.Name == "deti" {
			hasDETI = true
			j.judgeDETIForm(it)
		}
	}
	slices.Sort(j.names)
	if len(slices.Compact(j.names)) < len(j.names) {
		j.flaw(ruleEDIRepeat, "")
	} else if highest != j.reading.Streams || slices.Contains(j.names, 'e'<<24|'s'<<16|'t'<<8) {
		j.flaw(ruleESTNumbering, "")
	}
	if j.reading.Streams > 0 && !hasDETI {
		j.flaw(ruleDETIMissing, "")
	}
}

func (j *Judge) judgeESTForm(it tag.Item) {
	if est, ok := dab.ParseEST(it); !ok {
		j.flaw(ruleESTSize, inItem(it.Name))
	} else if est.Address >= dab.Units {
		j.flaw(ruleESTAddress, inItem(it.Name))
	}
}

func (j *Judge) judgeDETIForm(it tag.Item) {
	if deti, ok := dab.ParseDETI(it); !ok {
		j.flaw(ruleDETISize, "")
	} else if !deti.Counter.Valid() {
		j.flaw(ruleDETICounter, "")
	}
}
