package air

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/inspect/dab"
	"github.com/dcp/dcp/pkg/mdi"
)

// A Feed adds up what a Judge finds, beside what the feed holds. The zero value
// is ready to use.
type Feed struct {
	Judge
	decoder   mdi.Decoder
	reception ReceptionSummary
	tallies   []Tally
	// firstFrame stands for the place of what is found only at the end.
	firstFrame Tally
	// ownFrames are those of the frames that have no mark.
	frames, ownFrames int64
}

// A Tally counts the frames that broke one rule, and keeps the first.
type Tally struct {
	Offence
	Count int64
	// Packet and Arrival are those of the first. Packet is the number given to Take.
	Packet  int64
	Arrival time.Time
}

// Take judges the next packet, whose number in the run is the caller's.
func (f *Feed) Take(p Packet, number int64) { f.Add(f.Judge.Take(p), p.Arrival, number) }

// Add is the second half of Take, for a caller that must see a packet's Reading to number it.
func (f *Feed) Add(offences []Offence, arrival time.Time, number int64) {
	for _, o := range offences {
		i := slices.IndexFunc(f.tallies, func(t Tally) bool { return t.Rule == o.Rule })
		if i < 0 {
			i, f.tallies = len(f.tallies), append(f.tallies, Tally{Offence: o, Packet: number, Arrival: arrival})
		}
		f.tallies[i].Count++
	}
	if !f.isFrame {
		return
	}
	if f.frames == 0 {
		f.firstFrame = Tally{Packet: number, Arrival: arrival}
	}
	f.frames++
	if f.mark == mdi.Unmarked {
		f.ownFrames++
	}
	f.decoder.Decode(f.reading.Items)
	if f.protocol == mdi.ProtocolRSCI {
		f.reception.add(mdi.ReadReception(f.reading.Items...))
	}
}

// Tallies returns the broken rules of a feed that has ended, the gravest first.
func (f *Feed) Tallies() []Tally {
	tallies := slices.Clone(f.tallies)
	// A short recording may end before the search for the expected ID has given up.
	missed := f.Expect != 0 && f.ownFrames > 0 && !f.expectation.found
	if missed && !slices.ContainsFunc(tallies, func(t Tally) bool { return t.Rule == ruleExpected }) {
		tallies = append(tallies, Tally{f.expectation.offence(f.Expect), f.frames, f.firstFrame.Packet, f.firstFrame.Arrival})
	}
	slices.SortFunc(tallies, func(a, b Tally) int { return cmp.Or(b.Grade.Gravity()-a.Grade.Gravity(), a.Number-b.Number) })
	return tallies
}

// Gravity ranks the verdicts, the worst highest.
func (v Verdict) Gravity() int { return slices.Index([]Verdict{Reception, Fit, Warning, Unfit}, v) }

// Verdict returns what those tallies make of the feed. It is empty if the feed had no frame.
func (f *Feed) Verdict(tallies []Tally) Verdict {
	switch {
	case f.frames == 0:
		return ""
	case len(tallies) > 0:
		return tallies[0].Grade
	case f.protocol == mdi.ProtocolRSCI:
		return Reception
	default:
		return Fit
	}
}

// Content is what a feed holds, as it last was. Its JSON fields are promises.
type Content struct {
	System     string    `json:"system"`
	Mode       string    `json:"mode,omitempty"`
	Channel    string    `json:"channel,omitempty"`
	EnsembleID string    `json:"ensemble_id,omitempty"`
	Ensemble   string    `json:"ensemble,omitempty"`
	BitRate    int       `json:"bit_rate"`
	Services   []Service `json:"services"`
}

// A Service is an [mdi.Service] with its ID in hexadecimal.
type Service struct {
	ID       string `json:"id"`
	Label    string `json:"label"`
	Audio    bool   `json:"audio"`
	Format   string `json:"format,omitempty"`
	BitRate  int    `json:"bit_rate"`
	Language string `json:"language,omitempty"`
	Genre    string `json:"genre,omitempty"`
	Text     string `json:"text,omitempty"`
	// NoAudio means that it has had no valid audio frame for 5 s.
	NoAudio bool `json:"no_audio,omitempty"`
}

// Labels returns those that the services have.
func (c *Content) Labels() (labels []string) {
	for _, s := range c.Services {
		if s.Label != "" {
			labels = append(labels, s.Label)
		}
	}
	return labels
}

// Content returns nil before the first frame. Labels and texts are as they came.
func (f *Feed) Content() *Content {
	if f.frames == 0 {
		return nil
	}
	if f.protocol == mdi.ProtocolSTI {
		return &Content{System: "STI-D", BitRate: dab.BitRate(f.edi.streamBytes), Services: []Service{}}
	}
	decoded, idDigits := f.decoder.Content(), 6
	c := &Content{System: decoded.System, Mode: decoded.Mode, Channel: decoded.Channel, BitRate: decoded.BitRate, Services: []Service{}}
	if f.protocol == mdi.ProtocolEDI {
		idDigits = 4
	}
	if e := decoded.Ensemble; e != nil {
		c.EnsembleID, c.Ensemble = fmt.Sprintf("%04X", e.ID), e.Label
	}
	for _, s := range decoded.Services {
		c.Services = append(c.Services, Service{
			ID: fmt.Sprintf("%0*X", idDigits, s.ID), Label: s.Label, Audio: s.Audio, Format: s.Format, BitRate: s.BitRate,
			Language: s.Language, Genre: s.Genre, Text: s.Text, NoAudio: s.Audio && slices.Contains(f.audio.dead, s.ID),
		})
	}
	return c
}
