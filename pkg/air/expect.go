package air

import (
	"cmp"
	"fmt"
	"math/bits"
	"time"

	"github.com/dcp/dcp/internal/inspect/dab"
	"github.com/dcp/dcp/pkg/mdi"
)

const (
	// ficRound is the longest that the FIC takes to name every service, with room for loss.
	ficRound = 2 * time.Second
	// facRound is that for the FAC, in frames. A data service may come as seldom as every 15th.
	facRound = 30
)

// expectation is the search for Judge.Expect.
type expectation struct {
	// absent counts the frames since it was named, and found says that it ever was.
	absent int
	found  bool
	// others has a bit for each DRM short ID that has had another ID meanwhile.
	others uint
	// other is the last ID that was named instead.
	other string
}

func (e *expectation) offence(id uint32) Offence {
	return Offence{ruleExpected, fmt.Sprintf("%X is expected, and the feed has %s", id, cmp.Or(e.other, "no ID"))}
}

func (j *Judge) expectInFAC(fac mdi.FAC) {
	if j.Expect == 0 {
		return
	}
	e := &j.expectation
	e.absent++
	for _, s := range fac.Services {
		if s.ID == j.Expect {
			*e = expectation{found: true}
			return
		}
		e.others |= 1 << s.ShortID
		e.other = fmt.Sprintf("service %06X", s.ID)
	}
	audio, data := fac.Channel.ServiceCounts()
	if bits.OnesCount(e.others) >= audio+data || e.absent > facRound {
		j.offences = append(j.offences, e.offence(j.Expect))
	}
}

func (j *Judge) expectInFIC(fic dab.FIC) {
	if j.Expect == 0 {
		return
	}
	e := &j.expectation
	e.absent++
	for fig := range fic.FIGs() {
		id, isEnsemble := fig.Ensemble()
		named := isEnsemble && id == j.Expect
		for s := range fig.Services() {
			named = named || s.ID == j.Expect
		}
		if named {
			*e = expectation{found: true}
			return
		}
		if isEnsemble {
			e.other = fmt.Sprintf("ensemble %04X", id)
		}
	}
	if time.Duration(e.absent)*dab.Period > ficRound {
		j.offences = append(j.offences, e.offence(j.Expect))
	}
}
