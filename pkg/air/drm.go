package air

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/dcp/dcp/pkg/mdi"
)

var streamNames = [mdi.MaxStreams]string{"str0", "str1", "str2", "str3"}

// A drmFrame is the items of an MDI packet that have passed their own checks.
type drmFrame struct {
	mode                          mdi.Robustness
	fac                           mdi.FAC
	multiplex                     mdi.Multiplex
	hasMode, hasFAC, hasMultiplex bool
	// legal means that all three are there, and describe a channel that exists.
	legal bool
	// places has a bit for each place in the super frame that the frame may have.
	// It is zero if the identity is unknown or out of order.
	places  uint
	standby bool
}

func (f *drmFrame) first() bool { return f.places == 1 }

type drmState struct {
	// last is the frame before, and places is what its identity allows.
	last   drmFrame
	places uint
	// configuration is the last legal frame.
	configuration drmFrame
	services      [mdi.MaxStreams]drmService
	// xheBorders is the count in each stream's last xHE-AAC header.
	xheBorders [mdi.MaxStreams]int
}

type drmService struct {
	mdi.FACService
	inFAC bool
	audio *mdi.AudioInfo
	// undescribed counts the SDC blocks since one said where the service is.
	undescribed int
	overdue     bool
	pulse       pulse
}

func (j *Judge) judgeMDI(arrival time.Time) {
	d, f := &j.drm, j.readDRM()
	j.judgeItems(&f)
	j.judgeTIST()
	consecutive := j.judgeTiming(arrival)
	if !consecutive {
		d.last, d.places = drmFrame{}, 0
		for i := range d.services {
			d.services[i].undescribed = 0 // a missing block may have had the entity
		}
	}
	j.judgeChannel(&f)
	j.judgeIdentity(&f)
	j.judgeChange(&f)
	j.noteServices(&f)
	j.judgeSDC(&f)
	j.judgeStreams(&f)
	if j.mark == mdi.Unmarked {
		j.followDRMAudio(&f)
	}
	d.last = f
}

// followRSCI judges nothing but which service is received.
func (j *Judge) followRSCI() {
	f := j.readDRM()
	j.noteServices(&f)
}

func (j *Judge) readDRM() drmFrame {
	d := &j.reading.DRM
	f := drmFrame{
		mode: d.Robustness, fac: d.FAC, multiplex: d.Multiplex, standby: j.mark == mdi.MarkStandby,
		hasMode: d.HasRobustness, hasFAC: d.FACError == nil, hasMultiplex: d.HasMultiplex,
	}
	if errors.Is(d.FACError, mdi.ErrCRC) {
		f.fac = mdi.FAC{Channel: j.drm.configuration.fac.Channel}
	}
	return f
}

func (j *Judge) judgeItems(f *drmFrame) {
	if errors.Is(j.reading.DRM.FACError, mdi.ErrCRC) {
		j.flag(ruleFACCRC, "")
	} else if !f.hasFAC {
		j.flag(ruleMDIItem, "fac_")
	}
	if !f.hasMultiplex {
		j.flag(ruleMDIItem, "sdci")
	}
	if !f.hasMode {
		j.flag(ruleMDIItem, "robm")
	}
	if j.reading.CounterModulus == 0 {
		j.flag(ruleMDIItem, "dlfc")
	}
}

func (j *Judge) judgeTIST() {
	s := j.reading.Stamp
	if !s.Valid && j.item("tist").Bits != 0 {
		j.flag(ruleStamped, "tist is malformed")
		j.flaw(ruleMDIItem, "tist")
	}
	offGrid := func(seconds int64) int64 {
		return (1000*seconds + s.Fraction.Milliseconds()) % j.reading.Period.Milliseconds()
	}
	if off := min(offGrid(s.Seconds), offGrid(s.Seconds-int64(s.LeapSeconds))); s.Absolute() && off != 0 {
		j.flagf(ruleStampGrid, "%d ms off", off)
	}
}

func (j *Judge) judgeChannel(f *drmFrame) {
	if !f.hasFAC || !f.hasMode || !f.hasMultiplex {
		return
	}
	c := f.fac.Channel
	if audio, data := c.ServiceCounts(); audio+data == 0 {
		j.flagf(ruleChannel, "the number of services has the reserved code %d", c.ServicesCode)
		return
	}
	if c.ModeE != (f.mode == mdi.RobustnessE) {
		j.flagf(ruleChannel, "the FAC's RM flag does not fit mode %s", f.mode)
		return
	}
	err := c.Carries(f.mode, f.multiplex)
	f.legal = !errors.Is(err, mdi.ErrValue)
	if !f.legal {
		j.flag(ruleChannel, particulars(err))
	} else if err != nil {
		j.flag(ruleCapacity, particulars(err))
	}
}

// particulars returns the last part of an error, since the rule's text says the rest.
func particulars(err error) string {
	text := err.Error()
	return strings.TrimSpace(text[strings.LastIndex(text, ":")+1:])
}

func (j *Judge) judgeIdentity(f *drmFrame) {
	d := &j.drm
	if !f.hasFAC {
		d.places = 0
		return
	}
	// In mode E the two middle frames share an identity.
	byIdentity, length := [4]uint{0b001, 0b010, 0b100, 0b001}, 3
	if f.fac.Channel.ModeE {
		byIdentity, length = [4]uint{0b0001, 0b0110, 0b1000, 0b0001}, 4
	}
	allowed := byIdentity[f.fac.Identity]
	f.places = allowed
	if d.places != 0 && d.last.fac.Channel.ModeE == f.fac.Channel.ModeE {
		f.places &= d.places<<1 | d.places>>(length-1)
	}
	if f.places == 0 {
		j.flagf(ruleIdentity, "identity %d follows %d", f.fac.Identity, d.last.fac.Identity)
	}
	d.places = cmp.Or(f.places, allowed)
}

func sameMultiplex(a, b mdi.Multiplex) bool {
	return a.ProtectionA == b.ProtectionA && a.ProtectionB == b.ProtectionB &&
		a.ProtectionHierarchical == b.ProtectionHierarchical && slices.Equal(a.Streams, b.Streams)
}

func (j *Judge) judgeChange(f *drmFrame) {
	d := &j.drm
	if !f.legal {
		return
	}
	old := &d.configuration
	changed := old.legal && (f.mode != old.mode || f.fac.Channel != old.fac.Channel || !sameMultiplex(f.multiplex, old.multiplex))
	*old = *f
	if changed {
		d.services = [mdi.MaxStreams]drmService{}
	}
	// Nobody could have announced a change to a standby programme, or back.
	if !d.last.legal || f.places == 0 || (f.standby != d.last.standby && f.first()) {
		return
	}
	before, index := d.last.fac.Reconfiguration, f.fac.Reconfiguration
	switch {
	case changed && !f.first():
		j.flag(ruleChangePlace, "")
	case changed && before != 1:
		j.flagf(ruleAnnouncement, "the reconfiguration index is %d just before it, not 1", before)
	case !f.first() && index != before, f.first() && before > 1 && index != before-1:
		j.flagf(ruleAnnouncement, "the reconfiguration index goes from %d to %d", before, index)
	}
}

func (j *Judge) noteServices(f *drmFrame) {
	if !f.hasFAC {
		return
	}
	for _, s := range f.fac.Services {
		known := &j.drm.services[s.ShortID]
		if known.inFAC && (known.ID != s.ID || known.Audio != s.Audio) {
			*known = drmService{}
		}
		known.FACService, known.inFAC = s, true
	}
	if j.mark == mdi.Unmarked {
		j.expectInFAC(f.fac)
	}
}

func (j *Judge) judgeSDC(f *drmFrame) {
	block := j.item("sdc_").Value
	switch {
	case f.first() && len(block) == 0:
		j.flag(ruleSDCPlace, "the first has none")
	case f.places > 1 && len(block) > 0:
		j.flag(ruleSDCPlace, "a later one has it")
	}
	if len(block) == 0 {
		return
	}
	sdc, err := mdi.ParseSDC(block)
	badCRC := errors.Is(err, mdi.ErrCRC) || err != nil && sdc.Size == 0
	if badCRC {
		j.flaw(ruleSDCCRC, "") // whatever its size
	}
	if want := f.fac.Channel.SDCSize(f.mode); f.legal && sdc.Size != want {
		j.flagf(ruleSDCSize, "a data field of %d bytes, not %d", sdc.Size, want)
		return
	}
	switch {
	case badCRC:
		j.flag(ruleSDCCRC, "")
	case err != nil:
		j.flag(ruleEntity, "")
	case f.legal:
		j.judgeEntities(f, sdc)
	}
}

func (j *Judge) judgeEntities(f *drmFrame, sdc mdi.SDC) {
	services, sdci := &j.drm.services, j.item("sdci").Value
	var described [mdi.MaxStreams]bool
	for _, e := range sdc.Entities {
		if e.Version {
			continue // it is about the next configuration
		}
		// The first four bits are the type in one, and reserved in the other.
		if e.Type == mdi.EntityMultiplex && (e.Body[0]&0x0F != sdci[0]&0x0F || !bytes.Equal(e.Body[1:], sdci[1:])) {
			j.flagf(ruleSDCMultiplex, "%x against %x", e.Body[:min(len(e.Body), len(sdci)+3)], sdci)
		}
		if audio, ok := e.Audio(); ok && audio.Stream < len(f.multiplex.Streams) {
			services[audio.ShortID].audio = &audio
			described[audio.ShortID] = described[audio.ShortID] || services[audio.ShortID].Audio
		}
		if application, ok := e.Application(); ok && application.Stream < len(f.multiplex.Streams) {
			described[application.ShortID] = described[application.ShortID] || !services[application.ShortID].Audio
		}
	}
	for i := range services {
		s := &services[i]
		if j.mark == mdi.MarkFiller {
			continue // it repeats one block, which need not describe every service
		}
		if described[i] || !s.inFAC {
			s.undescribed, s.overdue = 0, false
			continue
		}
		s.undescribed++
		s.overdue = s.overdue || s.undescribed >= 4*(sdc.AFSIndex+1)
		if s.overdue {
			j.flagf(ruleService, "service %06X", s.ID)
		}
	}
}

func (j *Judge) judgeStreams(f *drmFrame) {
	// Without a FAC, stream 0 may be hierarchical for all that is known.
	if !f.hasMultiplex || !f.hasFAC && !j.drm.configuration.legal {
		return
	}
	for i, name := range streamNames {
		want := 0
		if i < len(f.multiplex.Streams) {
			want = f.multiplex.Streams[i].Size()
		}
		if got := j.item(name); got.Bits != 8*uint32(want) {
			j.flagf(ruleStreamSize, "%s has %g bytes, not %d", name, float64(got.Bits)/8, want)
		}
	}
	if !f.legal || j.broke(ruleStreamSize) || j.mark != mdi.Unmarked {
		return
	}
	for _, s := range j.drm.services {
		if s.inFAC && s.Audio && !s.Scrambled && s.audio != nil {
			j.judgeAudio(f, *s.audio)
		}
	}
}
