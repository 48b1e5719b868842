package airlog

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/monitor/report"
)

// unwrittenFor is how far the log of a running relay can be behind.
const unwrittenFor = writeEvery + report.SilentAfter + 2*time.Second

// A History is what one stream put on air in a time. Its JSON fields are promises.
type History struct {
	Name string `json:"name"`
	// From and To are the part of that time which the log knows of.
	From time.Time `json:"from,omitzero"`
	To   time.Time `json:"to,omitzero"`
	// Availability is the share of the places that had their frame. It is nil if none was due.
	Availability *float64 `json:"availability"`
	Counts
	Inputs  map[string]int64 `json:"inputs"`
	Outages []Outage         `json:"outages"`
	Events  []Event          `json:"events"`
	// Damaged names the files of which a part could not be read. That part counts as missed.
	Damaged []string `json:"damaged,omitempty"`

	spans []*Span
}

// An Outage is a time without the programme. It has Frames only if it stands for several.
type Outage struct {
	Start time.Time `json:"start"`
	End   time.Time `json:"end"`
	// Seconds is the air time that was lost.
	Seconds float64 `json:"seconds"`
	Cause   Cause   `json:"cause"`
	Counts
}

// Read returns the history of a stream from one time to another. A span that reaches over
// either counts by its share.
func Read(state, stream string, from, to, now time.Time) (History, error) {
	folder := folderOf(state, stream)
	days, err := daysIn(folder)
	if err != nil {
		return History{}, err
	}
	entries, err := entriesBefore(folder, from.Truncate(day))
	if err != nil {
		return History{}, err
	}
	var damagedFiles []string
	for _, date := range days {
		if date.Before(from.Truncate(day)) || date.After(to) {
			continue
		}
		found, damaged, err := readDay(pathOf(folder, date))
		if err != nil {
			return History{}, err
		}
		if damaged {
			damagedFiles = append(damagedFiles, pathOf(folder, date))
		}
		entries = append(entries, found...)
	}
	h := Summarise(entries, from, to, now)
	h.Name, h.Damaged = stream, damagedFiles
	return h, nil
}

// entriesBefore returns those of the last days before a date, back to one that tells the period
// or ends the stream.
func entriesBefore(folder string, date time.Time) (entries []Entry, _ error) {
	days, err := daysIn(folder)
	tells := func(e Entry) bool {
		return e.Span != nil && e.Span.Period != 0 || e.Event != nil && e.Event.Kind == Ended
	}
	for _, earlier := range slices.Backward(days) {
		if !earlier.Before(date) {
			continue
		}
		found, _, err := readDay(pathOf(folder, earlier))
		entries = append(found, entries...)
		if err != nil || slices.ContainsFunc(found, tells) {
			return entries, err
		}
	}
	return entries, err
}

// lastDue returns the last span, unless the stream has ended after it.
func lastDue(entries []Entry) *Span {
	for _, e := range slices.Backward(entries) {
		if e.Span != nil || e.Event.Kind == Ended {
			return e.Span
		}
	}
	return nil
}

func isDue(entries []Entry) bool { return lastDue(entries) != nil }

// Summarise is Read for entries that are at hand.
func Summarise(entries []Entry, from, to, now time.Time) History {
	if last := lastDue(entries); last != nil && now.Sub(last.To) > unwrittenFor {
		entries = append(slices.Clip(entries), Entry{Span: &Span{From: dated(now), To: dated(now)}})
	}
	if !to.Before(now) {
		to = later(to, now.Add(unwrittenFor)) // the place of the last frame may not be over
	}
	h := History{Inputs: map[string]int64{}, Outages: []Outage{}, Events: []Event{}}
	inOutage := false
	for _, e := range withGaps(entries, 0) {
		if e.Event != nil {
			inOutage = inOutage && e.Event.Kind != Ended
			if !e.Event.Time.Before(from) && e.Event.Time.Before(to) {
				h.Events = append(h.Events, *e.Event)
			}
		} else if s := e.Span.within(from, to); s != nil {
			h.take(s, inOutage)
			inOutage = s.Cause != ""
		}
	}
	// A restart between two frames has cost nothing.
	h.Outages = slices.DeleteFunc(h.Outages, func(o Outage) bool { return o.Seconds == 0 && o.offAir() == 0 })
	slices.SortStableFunc(h.Events, func(a, b Event) int { return a.Time.Compare(b.Time) })
	if len(h.spans) > 0 {
		h.Availability = new(float64(h.Frames) / float64(max(h.Frames+h.offAir(), 1)))
	}
	return h
}

func (h *History) take(s *Span, inOutage bool) {
	h.From, h.To = cmp.Or(h.From, s.From), later(h.To, s.To)
	h.spans = append(h.spans, s)
	h.add(s.Counts)
	for input, frames := range s.Inputs {
		h.Inputs[input] += frames
	}
	if s.Cause == "" {
		return
	}
	if !inOutage || (h.Outages[len(h.Outages)-1].Cause == Down) != (s.Cause == Down) {
		h.Outages = append(h.Outages, Outage{Start: s.From})
	}
	o := &h.Outages[len(h.Outages)-1]
	o.End, o.Cause = s.To, weightier(o.Cause, s.Cause)
	o.add(s.Counts)
	o.Seconds = math.Round(1000*(o.Seconds+s.lost().Seconds())) / 1000
}

// lost returns the air time that had no programme.
func (s *Span) lost() time.Duration {
	if s.Period == 0 && s.Cause != "" {
		return s.To.Sub(s.From)
	}
	return time.Duration(s.offAir()) * s.Period
}

// within returns the part of a span that lies in a time, or nil.
func (s *Span) within(from, to time.Time) *Span {
	switch {
	case !s.From.Before(to) || s.From.Before(from) && !s.To.After(from):
		return nil
	case !s.From.Before(from) && !s.To.After(to):
		return s
	}
	part := s.clone()
	part.From = later(s.From, from.UTC())
	if to.Before(s.To) {
		part.To = to.UTC()
	}
	// Rounding both ends makes the parts of a span add up to it.
	upTo := func(t time.Time, count int64) int64 {
		return int64(math.Round(float64(count) * float64(t.Sub(s.From)) / float64(s.To.Sub(s.From))))
	}
	share := func(count int64) int64 { return upTo(part.To, count) - upTo(part.From, count) }
	part.Counts = Counts{share(s.Frames), share(s.Fillers), share(s.Standby), share(s.Missed)}
	for input, frames := range s.Inputs {
		part.Inputs[input] = share(frames)
	}
	return part
}

// A Slice is a part of a history's time.
type Slice struct {
	From time.Time `json:"from"`
	// Known means that the log covers some of it, and Lost is its air time without the programme.
	Known bool    `json:"known"`
	Lost  float64 `json:"lost_seconds"`
}

// Slices divides a time into parts of equal length.
func (h *History) Slices(from time.Time, length time.Duration, count int) []Slice {
	parts := make([]Slice, count)
	for i := range parts {
		parts[i].From = from.Add(time.Duration(i) * length)
	}
	for _, s := range h.spans {
		for i := max(int(s.From.Sub(from)/length), 0); i < count && !parts[i].From.After(s.To); i++ {
			if part := s.within(parts[i].From, parts[i].From.Add(length)); part != nil {
				parts[i].Known = true
				parts[i].Lost += part.lost().Seconds()
			}
		}
	}
	return parts
}
