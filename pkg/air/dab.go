package air

import (
	"slices"
	"time"

	"github.com/dcp/dcp/internal/inspect/dab"
	"github.com/dcp/dcp/pkg/mdi"
)

// settling is for how many frames the FIC may differ from a new layout, since a
// reconfiguration reaches the sub-channels through the time interleaver.
const settling = 32

type ediState struct {
	phase  int
	layout layout
	// unsettled counts down the frames after a change of layout.
	unsettled int
	started   bool
	// streamBytes is the data in the last STI-D frame.
	streamBytes int

	ensemble    uint32
	hasEnsemble bool
	services    []dabService
}

// A layout has the place of each sub-channel, by ID. One without units is absent.
type layout [dab.MaxSubchannels]struct{ address, units int }

func (j *Judge) judgeSTI(arrival time.Time) {
	if j.reading.CounterModulus == 0 {
		j.flag(ruleItems, "dsti")
		j.sequence.counted = false
		return
	}
	j.judgeTiming(arrival)
	j.edi.streamBytes = 0
	for _, it := range j.reading.Items {
		if stream, ok := dab.ParseSTIStream(it); ok {
			j.edi.streamBytes += stream.Size
		}
	}
}

func (j *Judge) judgeEDI(arrival time.Time) {
	e := &j.edi
	deti, _ := dab.ParseDETI(j.item("deti"))
	if j.reading.CounterModulus == 0 {
		j.flag(ruleItems, "deti")
		j.sequence.counted = false
		return
	}
	consecutive := j.judgeTiming(arrival)
	if consecutive && deti.Phase != (e.phase+1)%dab.Phases {
		j.flagf(rulePhase, "it goes from %d to %d", e.phase, deti.Phase)
	}
	e.phase = deti.Phase
	if deti.Status != dab.NoError {
		j.flagf(ruleStatus, "it is %02X", deti.Status)
	}
	if len(deti.FIC) == 0 {
		j.flag(ruleNoFIC, "")
	} else if deti.FIC.BadBlocks() > 0 {
		j.flag(ruleFICCRC, "")
	}
	if j.judgeLayout() {
		j.judgeFIC(deti.FIC)
	}
	if j.mark == mdi.Unmarked {
		j.expectInFIC(deti.FIC)
		j.followDABAudio(deti.FIC)
	}
}

// judgeLayout reports whether the sub-channels are sound, and have been as they are for a while.
func (j *Judge) judgeLayout() (settled bool) {
	var now layout
	var taken [dab.Units]bool
	for _, it := range j.reading.Items {
		if _, named := dab.ESTNumber(it.Name); !named {
			continue
		}
		est, ok := dab.ParseEST(it)
		units := est.Units()
		switch end := est.Address + units; {
		case !ok:
			j.flagf(ruleItems, "%+q", it.Name)
		case est.Size == 0:
			continue
		case units == 0:
			j.flagf(ruleProtection, "sub-channel %d, %s at %g kbit/s", est.ID, est.ProtectionName(), float64(dab.BitRate(est.Size))/1000)
		case now[est.ID].units != 0:
			j.flagf(ruleLayout, "two have the ID %d", est.ID)
		case end > dab.Units || slices.Contains(taken[est.Address:end], true):
			j.flagf(ruleLayout, "sub-channel %d, in the units %d to %d", est.ID, est.Address, end-1)
		default:
			now[est.ID].address, now[est.ID].units = est.Address, units
			for unit := est.Address; unit < end; unit++ {
				taken[unit] = true
			}
			continue
		}
		return false
	}
	e := &j.edi
	e.unsettled = max(e.unsettled-1, 0)
	if e.started && now != e.layout {
		e.unsettled = settling
	}
	e.started, e.layout = true, now
	return e.unsettled == 0
}

func (j *Judge) judgeFIC(fic dab.FIC) {
	for fig := range fic.FIGs() {
		for place := range fig.Places() {
			sent := j.edi.layout[place.ID]
			if sent.units == 0 || sent.address != place.Address || place.Units != 0 && place.Units != sent.units {
				j.flagf(ruleFICLayout, "sub-channel %d", place.ID)
			}
		}
	}
}
