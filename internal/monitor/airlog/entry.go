// Package airlog keeps what each stream has put on air, for 400 days.
//
// A [Ledger] turns packets into entries, a [Log] writes them behind the streams' backs, and
// [Read] gives the history of a time. Nothing is written while the relay is down: that time is
// the gap between two entries.
package airlog

import (
	"maps"
	"slices"
	"time"
)

// A Cause is why the programme was not on air.
type Cause string

// The causes of an outage.
const (
	// Loss is of frames that did not come, or not whole.
	Loss Cause = "loss"
	// Late frames came, and were dropped.
	Late Cause = "late"
	// Switch is a change to another input's multiplexer, and Restart one of the multiplexer itself.
	Switch  Cause = "switch"
	Restart Cause = "restart"
	// Silent means that no input delivered, for long, until a spare came back, or between two frames
	// that follow each other.
	Silent Cause = "silent"
	// Reopened is a change of settings, or a failure, after which the inputs were opened anew.
	Reopened Cause = "reopened"
	// Down is time that the log does not cover, or in which the process was frozen.
	Down Cause = "relay_down"
)

// byWeight has the causes of one outage, of which the last that occurs names it.
var byWeight = []Cause{"", Loss, Late, Switch, Restart, Reopened, Silent, Down}

func weightier(a, b Cause) Cause {
	if slices.Index(byWeight, b) > slices.Index(byWeight, a) {
		return b
	}
	return a
}

// Counts divide the places of a stream by what went out in them.
type Counts struct {
	Frames  int64 `json:"frames"`
	Fillers int64 `json:"fillers"`
	Standby int64 `json:"standby"`
	Missed  int64 `json:"missed"`
}

func (c *Counts) add(other Counts) {
	c.Frames += other.Frames
	c.Fillers += other.Fillers
	c.Standby += other.Standby
	c.Missed += other.Missed
}

func (c Counts) offAir() int64 { return c.Fillers + c.Standby + c.Missed }

// A Span is a stretch of a stream. Each begins where the one before it ends.
type Span struct {
	From time.Time `json:"from"`
	To   time.Time `json:"to"`
	Counts
	// Period is zero until the stream has had frames.
	Period time.Duration `json:"period_ns,omitempty"`
	// Inputs has the frames by the address of their input.
	Inputs map[string]int64 `json:"inputs,omitempty"`
	// Cause is empty for the programme. A span with a cause has frames only if it stands for
	// several outages.
	Cause Cause `json:"cause,omitempty"`
}

// absorb extends the span by the one behind it.
func (s *Span) absorb(next *Span) {
	s.To = later(s.To, next.To)
	s.add(next.Counts)
	s.Cause = weightier(s.Cause, next.Cause)
	if next.Period != 0 {
		s.Period = next.Period
	}
	for input, frames := range next.Inputs {
		s.addInput(input, frames)
	}
}

func (s *Span) addInput(input string, frames int64) {
	const maxInputs = 64
	if s.Inputs == nil {
		s.Inputs = map[string]int64{}
	}
	if len(s.Inputs) >= maxInputs && s.Inputs[input] == 0 {
		input = "others"
	}
	s.Inputs[input] += frames
}

func (s *Span) clone() *Span {
	c := *s
	c.Inputs = maps.Clone(s.Inputs)
	return &c
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}

// The kinds of event.
const (
	Raised   = "raised"
	Cleared  = "cleared"
	Switched = "switch"
	Ordered  = "order"
	// Ended means that the stream has finished or has been removed, so nothing is due after it.
	Ended = "ended"
	// Omitted stands for the events that a day has no room for.
	Omitted = "omitted"
)

// An Event is an alarm, a switch or an order.
type Event struct {
	Time time.Time `json:"time"`
	Kind string    `json:"kind"`
	// Alarm is the kind of one that was raised or cleared.
	Alarm string `json:"alarm,omitempty"`
	Text  string `json:"text"`
}

// An Entry is one line of the log. It has a span or an event.
type Entry struct {
	Span  *Span  `json:"span,omitempty"`
	Event *Event `json:"event,omitempty"`
}

func (e Entry) time() time.Time {
	if e.Span != nil {
		return e.Span.From
	}
	return e.Event.Time
}
