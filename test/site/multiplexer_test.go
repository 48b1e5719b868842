package site

import (
	"fmt"
	"slices"
	"time"
)

// A multiplexer is the plan of one sender.
type multiplexer struct {
	name  string
	host  byte
	paths []*path
	// intruder means that it has no business at this site, and unsigned that it lacks the key.
	intruder, unsigned bool
	starts, stops      moment
	firstSeq           uint16
	firstCount         int64
	// A frame is stamped lead after its slot, and sent lag after it.
	lead, lag time.Duration
	// clock is how far its signer's clock is ahead.
	clock time.Duration
	// changes take effect at the first slot from their moment on.
	changes []event
	freezes []span
}

type multiplexerState struct {
	// next is the coming frame, as far as it is known.
	next frame
	made []*frame
	// spoiling counts down the frames that get a bad stamp.
	spoiling event
	// again are frames to be sent once more.
	again []*frame
}

// A run is the frames between two restarts of a multiplexer.
type run struct {
	source *multiplexer
	number int
	// replay means that its frames are those of an earlier run.
	replay bool
	// clock is how far its signer's clock is ahead.
	clock time.Duration
}

// A frame is one AF packet, and the truth about it.
type frame struct {
	id uint32
	// serial is its place in the record.
	serial int
	*run
	// index counts the frames of a run, and count is the frame counter without its wrap.
	index, count int64
	seq          uint16
	// slot is when it is made, and air its place in the programme whatever its stamp says.
	slot, air moment
	// stamp is never if it has none. A wild one is on no timeline that the sender keeps to.
	stamp moment
	lead  time.Duration
	wild  bool
	// stray means that it is from another day.
	stray bool
	bytes []byte
}

func (f *frame) String() string {
	switch {
	case f == nil:
		return "a packet of the site's own"
	case f.stray:
		return fmt.Sprintf("a stray (SEQ %d)", f.seq)
	default:
		return fmt.Sprintf("frame %d.%d of %s (SEQ %d)", f.number, f.index, f.source.name, f.seq)
	}
}

// frames returns all that the multiplexer sends. newID numbers them.
func (m *multiplexer) frames(s *scenario, newID func() uint32) []*frame {
	first := frame{run: &run{source: m, clock: m.clock}, seq: m.firstSeq, count: m.firstCount, slot: m.starts, lead: m.lead}
	state := multiplexerState{next: first}
	changes := slices.SortedStableFunc(slices.Values(m.changes), byMoment)
	for next := &state.next; next.slot < min(m.stops, s.ending); {
		if len(changes) > 0 && changes[0].at <= next.slot {
			state.change(s, changes[0])
			changes = changes[1:]
			continue
		}
		slots := int64(1)
		if resumes := after(s.skipped, next.slot); resumes > next.slot {
			slots = s.slotsIn(resumes - next.slot)
		} else if next.replay && len(state.again) == 0 {
			break
		} else {
			state.made = append(state.made, state.makeFrame(s, newID()))
		}
		next.index += slots
		next.count += slots
		next.seq += uint16(slots)
		next.slot += time.Duration(slots) * s.period
	}
	return state.made
}

func (state *multiplexerState) change(s *scenario, e event) {
	next, idle := &state.next, s.slotsIn(e.lasts)
	next.slot += time.Duration(idle) * s.period
	if s.hasSpare() {
		next.count += idle // multiplexers that stand in for each other count by the clock
	}
	if e.kind == restart || e.kind == replay {
		next.run = &run{source: next.source, number: next.number + 1, replay: e.kind == replay, clock: next.clock + e.clock}
		next.index = 0
	}
	switch e.kind {
	case restart:
		next.seq += uint16(e.seq)
		next.lead += e.by
		if e.seq == 0 {
			next.seq = 0
		}
		if e.fromZero {
			next.count = 0
		}
	case replay:
		state.again = slices.Clone(state.made)
	case stampJump:
		next.lead += e.by
	case badStamps:
		state.spoiling = e
	default:
	}
}

func (state *multiplexerState) makeFrame(s *scenario, id uint32) *frame {
	f := state.next
	f.id, f.air, f.stamp = id, f.slot+f.source.lead, f.slot+f.lead
	if f.replay {
		old := state.again[0]
		state.again = state.again[1:]
		f.id, f.seq, f.count, f.stamp, f.lead, f.bytes = old.id, old.seq, old.count, old.stamp, old.lead+old.slot-f.slot, old.bytes
		return &f
	}
	if bad := &state.spoiling; bad.count > 0 {
		bad.count--
		f.wild = true
		switch bad.stamps {
		case "absent":
			f.stamp = never
		case "stuck":
			f.stamp = bad.at + f.source.lead - 2*s.period
		default:
			f.stamp += bad.by
		}
	}
	if !s.stamped {
		f.stamp = never
	}
	f.bytes = s.encode(&f)
	return &f
}

// must is for what fails only by a mistake in the simulation.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
