package sim

import (
	"fmt"
	"slices"
	"time"
)

// A Multiplexer is the plan of one sender.
type Multiplexer struct {
	Name  string
	host  byte
	Paths []*Path
	// Intruder means that it has no business at this site, and unsigned that it lacks the key.
	Intruder, Unsigned bool
	Starts, Stops      Moment
	FirstSeq           uint16
	FirstCount         int64
	// A frame is stamped lead after its slot, and sent lag after it.
	Lead, Lag time.Duration
	// Clock is how far its signer's clock is ahead.
	Clock time.Duration
	// Changes take effect at the first slot from their moment on.
	Changes []Event
	freezes []Span
}

type multiplexerState struct {
	// next is the coming frame, as far as it is known.
	next Frame
	made []*Frame
	// spoiling counts down the frames that get a bad stamp.
	spoiling Event
	// again are frames to be sent once more.
	again []*Frame
}

// A Run is the frames between two restarts of a multiplexer.
type Run struct {
	Source *Multiplexer
	Number int
	// Replay means that its frames are those of an earlier run.
	Replay bool
	// Clock is how far its signer's clock is ahead.
	Clock time.Duration
}

// A Frame is one AF packet, and the truth about it.
type Frame struct {
	ID uint32
	// Serial is its place in the record.
	Serial int
	*Run
	// Index counts the frames of a run, and count is the frame counter without its wrap.
	Index, Count int64
	Seq          uint16
	// Slot is when it is made, and air its place in the programme whatever its stamp says.
	Slot, Air Moment
	// Stamp is never if it has none. A wild one is on no timeline that the sender keeps to.
	Stamp Moment
	Lead  time.Duration
	Wild  bool
	// Stray means that it is from another day.
	Stray bool
	// Mute means that its audio is dead.
	Mute  bool
	Bytes []byte
}

// Proper is the stamp that a frame has unless it is wild.
func (f *Frame) Proper() Moment { return f.Slot + f.Lead }

func (f *Frame) String() string {
	switch {
	case f == nil:
		return "a packet of the site's own"
	case f.Stray:
		return fmt.Sprintf("a stray (SEQ %d)", f.Seq)
	default:
		return fmt.Sprintf("frame %d.%d of %s (SEQ %d)", f.Number, f.Index, f.Source.Name, f.Seq)
	}
}

// frames returns all that the multiplexer sends. newID numbers them.
func (m *Multiplexer) frames(s *Scenario, newID func() uint32) []*Frame {
	first := Frame{Run: &Run{Source: m, Clock: m.Clock}, Seq: m.FirstSeq, Count: m.FirstCount, Slot: m.Starts, Lead: m.Lead}
	state := multiplexerState{next: first}
	changes := slices.SortedStableFunc(slices.Values(m.Changes), ByMoment)
	for next := &state.next; next.Slot < min(m.Stops, s.Ending); {
		if len(changes) > 0 && changes[0].At <= next.Slot {
			state.change(s, changes[0])
			changes = changes[1:]
			continue
		}
		slots := int64(1)
		if resumes := After(s.Skipped, next.Slot); resumes > next.Slot {
			slots = s.SlotsIn(resumes - next.Slot)
		} else if next.Replay && len(state.again) == 0 {
			break
		} else {
			state.made = append(state.made, state.makeFrame(s, newID()))
		}
		next.Index += slots
		next.Count += slots
		next.Seq += uint16(slots)
		next.Slot += time.Duration(slots) * s.Period
	}
	return state.made
}

func (state *multiplexerState) change(s *Scenario, e Event) {
	next, idle := &state.next, s.SlotsIn(e.Lasts)
	next.Slot += time.Duration(idle) * s.Period
	if s.HasSpare() {
		next.Count += idle // multiplexers that stand in for each other count by the clock
	}
	if e.Kind == Restart || e.Kind == Replay {
		next.Run = &Run{Source: next.Source, Number: next.Number + 1, Replay: e.Kind == Replay, Clock: next.Clock + e.Clock}
		next.Index = 0
	}
	switch e.Kind {
	case Restart:
		next.Seq += uint16(e.Seq)
		next.Lead += e.By
		if e.Seq == 0 {
			next.Seq = 0
		}
		if e.FromZero {
			next.Count = 0
		}
	case Replay:
		state.again = slices.Clone(state.made)
	case StampJump:
		next.Lead += e.By
	case DeadAudio:
		next.Mute = true
	case BadStamps:
		state.spoiling = e
	default:
	}
}

func (state *multiplexerState) makeFrame(s *Scenario, id uint32) *Frame {
	f := state.next
	f.ID, f.Air, f.Stamp = id, f.Slot+f.Source.Lead, f.Slot+f.Lead
	if f.Replay {
		old := state.again[0]
		state.again = state.again[1:]
		f.ID, f.Seq, f.Count, f.Stamp, f.Lead, f.Bytes = old.ID, old.Seq, old.Count, old.Stamp, old.Lead+old.Slot-f.Slot, old.Bytes
		return &f
	}
	if bad := &state.spoiling; bad.Count > 0 {
		bad.Count--
		f.Wild = true
		switch bad.Stamps {
		case "absent":
			f.Stamp = Never
		case "stuck":
			f.Stamp = bad.At + f.Source.Lead - 2*s.Period
		default:
			f.Stamp += bad.By
		}
	}
	if !s.Stamped {
		f.Stamp = Never
	}
	f.Bytes = s.Encode(&f)
	return &f
}

// must is for what fails only by a mistake in the simulation.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
