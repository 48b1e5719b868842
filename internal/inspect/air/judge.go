// Package air judges whether a transmitter can use an MDI, EDI or STI-D feed. A
// [Judge] checks the frames, and a [Feed] adds up its findings beside what the
// feed holds. Neither does I/O or reads a clock.
//
// Frames are compared only where none is missing between them, and a rule is
// skipped when its input has already failed, so one fault breaks one rule. Fillers and
// standby frames must be sound, but their audio and services are not held against the feed.
package air

import (
	"fmt"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/inspect/dab"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/tag"
)

const (
	// maxItems is the most items of one packet that are read.
	maxItems = 4096

	// A fault is lasting once it has recurred over lastingAfter of air time, and is
	// over after a pause of overAfter, which spans two DRM super frames.
	lastingAfter, overAfter = time.Second, 3 * time.Second
)

// A Packet is the next AF packet of a feed.
type Packet struct {
	af.Packet
	// Arrival is zero if it is not known.
	Arrival time.Time
	// LostBefore is how many packets the link lost just before it.
	LostBefore int
}

// A Judge checks the packets of one feed. The zero value is ready to use.
type Judge struct {
	// Expect, unless zero, is the ID of a service or ensemble that the feed must have.
	Expect uint32

	items    []tag.Item
	offences []Offence
	// protocol is that of the last frame, and isFrame says whether the last packet was one.
	protocol string
	isFrame  bool
	mark     mdi.Mark
	// airTime is how long the frames so far take.
	airTime time.Duration
	spells  []spell

	sequence    sequence
	timing      timing
	drm         drmState
	edi         ediState
	expectation expectation
	audio       audioState
}

// A spell is a run of offences against one rule that makes a feed unfit.
type spell struct {
	Offence
	first, last time.Duration
}

// Take returns the packet's offences, one for each rule at most. They are valid
// until the next call.
func (j *Judge) Take(p Packet) []Offence {
	j.offences = j.offences[:0]
	j.sequence.notePacket(p)
	protocol := j.split(p.Packet)
	j.isFrame = protocol != ""
	if !j.isFrame {
		return nil
	}
	if protocol != j.protocol {
		j.protocol, j.timing, j.drm, j.edi = protocol, timing{}, drmState{}, ediState{}
		j.sequence.counted = false
		j.audio.reset()
	}
	frame, _ := mdi.Inspect(p.Payload)
	j.mark = frame.Mark
	period := dab.Period
	switch protocol {
	case mdi.ProtocolMDI:
		period = j.judgeMDI(p.Arrival)
	case mdi.ProtocolEDI:
		j.judgeEDI(p.Arrival)
	case mdi.ProtocolSTI:
		j.judgeSTI(p.Arrival)
	case mdi.ProtocolRSCI:
		period = j.followRSCI()
	}
	j.airTime += period
	j.followSpells()
	return j.offences
}

// split reads the items, and returns the protocol if they are a frame of a known one.
func (j *Judge) split(p af.Packet) (protocol string) {
	clear(j.items)
	j.items = j.items[:0]
	if p.Type != af.TypeTAG {
		return ""
	}
	hasContent := false
	for rest := p.Payload; len(rest) > tag.MaxPadding && len(j.items) < maxItems; {
		it, err := tag.ParseItem(rest)
		if err != nil {
			hasContent = true // though it is cut
			break
		}
		rest, j.items = rest[it.Size():], append(j.items, it)
		// A monitoring receiver may name MDI beside RSCI.
		if named, ok := it.Protocol(); ok && (protocol == "" || named.Name == mdi.ProtocolRSCI) {
			protocol = named.Name
		}
		hasContent = hasContent || it.Name[0] != '*' && it.Name != "info" && it.Name != "eprq"
	}
	if !hasContent || !slices.Contains([]string{mdi.ProtocolMDI, mdi.ProtocolEDI, mdi.ProtocolSTI, mdi.ProtocolRSCI}, protocol) {
		return ""
	}
	return protocol
}

func (j *Judge) item(name string) tag.Item {
	it, _ := tag.Packet{Items: j.items}.Find(name)
	return it
}

func (j *Judge) flag(rule *Rule, detail string) {
	if !j.broke(rule) {
		j.offences = append(j.offences, Offence{rule, detail})
	}
}

func (j *Judge) flagf(rule *Rule, format string, args ...any) {
	j.flag(rule, fmt.Sprintf(format, args...))
}

// broke reports whether this frame has broken the rule.
func (j *Judge) broke(rule *Rule) bool {
	return slices.ContainsFunc(j.offences, func(o Offence) bool { return o.Rule == rule })
}

func (j *Judge) followSpells() {
	j.spells = slices.DeleteFunc(j.spells, func(s spell) bool { return j.airTime-s.last > overAfter })
	for _, o := range j.offences {
		i := slices.IndexFunc(j.spells, func(s spell) bool { return s.Rule == o.Rule })
		if i >= 0 {
			j.spells[i].Offence, j.spells[i].last = o, j.airTime
		} else if o.Grade == Unfit {
			j.spells = append(j.spells, spell{o, j.airTime, j.airTime})
		}
	}
}

// Lasting returns the oldest fault that makes the feed unfit and is going on.
// A single glitch is none.
func (j *Judge) Lasting() (Offence, bool) {
	for _, s := range j.spells {
		if s.last-s.first >= lastingAfter || s.Rule == ruleAllDead { // that has lasted before it is broken
			return s.Offence, true
		}
	}
	return Offence{}, false
}

// Clean reports whether the last seconds have had no offence that makes a feed unfit.
func (j *Judge) Clean() bool { return len(j.spells) == 0 }
