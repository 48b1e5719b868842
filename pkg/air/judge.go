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

	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/tag"
)

const (
	// A fault is lasting once it has recurred over lastingAfter of air time, and is
	// over after a pause of overAfter, which spans two DRM super frames.
	lastingAfter, overAfter = time.Second, 3 * time.Second
)

// A Packet is the next AF packet of a feed.
type Packet struct {
	af.Packet
	// Arrival is zero if it is not known.
	Arrival time.Time
	// Due, unless zero, is until when a buffer has held it. The pace is judged by that.
	Due time.Time
	// LostBefore is how many packets the link lost just before it.
	LostBefore int
	// NewRun means that the packet before it had another sender or path, and so another delay.
	NewRun bool
}

// A Judge checks the packets of one feed. The zero value is ready to use.
type Judge struct {
	// Expect, unless zero, is the ID of a service or ensemble that the feed must have.
	Expect uint32

	reader          mdi.Reader
	reading         *mdi.Reading
	offences, flaws []Offence
	names           []uint32
	// protocol is that of the last frame, and isFrame says whether the last packet was one.
	protocol string
	isFrame  bool
	mark     mdi.Mark
	// airTime is how long the frames so far take.
	airTime time.Duration
	spells  []spell

	sequence sequence
	timing   timing
	// due is that of the packet at hand.
	due         time.Time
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

// Take returns the packet's offences against the rules for air, one for each rule at most.
// They are valid until the next call.
func (j *Judge) Take(p Packet) []Offence {
	j.offences, j.flaws = j.offences[:0], j.flaws[:0]
	j.sequence.notePacket(p)
	if p.Type != af.TypeTAG {
		p.Payload = nil
	}
	j.reading = j.reader.Read(p.Payload)
	j.isFrame = isFrame(j.reading)
	if j.isFrame {
		j.due = p.Due
		j.judgeFrame(p.Arrival)
	}
	j.judgeForm(p.Packet)
	return j.offences
}

// Reading returns the last packet, taken apart. It is nil before the first, and valid until
// the next call of Take.
func (j *Judge) Reading() *mdi.Reading { return j.reading }

// isFrame is false for an unknown protocol, and for a packet such as a transaction.
func isFrame(r *mdi.Reading) bool {
	isContent := func(it tag.Item) bool { return it.Name[0] != '*' && it.Name != "info" && it.Name != "eprq" }
	isCut := len(r.Rest) > tag.MaxPadding
	return r.Protocol != "" && (isCut || slices.ContainsFunc(r.Items, isContent))
}

func (j *Judge) judgeFrame(arrival time.Time) {
	r := j.reading
	if r.Protocol != j.protocol {
		j.protocol, j.timing, j.drm, j.edi = r.Protocol, timing{}, drmState{}, ediState{}
		j.sequence.counted = false
		j.audio.reset()
	}
	j.mark = r.Mark
	switch r.Protocol {
	case mdi.ProtocolMDI:
		j.judgeMDI(arrival)
	case mdi.ProtocolEDI:
		j.judgeEDI(arrival)
	case mdi.ProtocolSTI:
		j.judgeSTI(arrival)
	case mdi.ProtocolRSCI:
		j.followRSCI()
	}
	j.airTime += r.Period
	j.followSpells()
}

func (j *Judge) item(name string) tag.Item { return j.reading.Item(name) }

func (j *Judge) flag(rule *Rule, detail string) {
	if !j.broke(rule) {
		j.offences = append(j.offences, Offence{rule, detail})
	}
	if rule.Flaw != "" {
		j.flaw(rule, detail)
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
