package site

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/tag"
)

// dawn is the time of day at moment 0.
var dawn = time.Date(2026, time.March, 1, 12, 0, 0, 0, time.UTC)

// A multiplexer is the plan of one sender.
type multiplexer struct {
	name  string
	host  byte
	paths []*path
	// intruder means that it has no business at this site.
	intruder   bool
	runs       span
	firstSeq   uint16
	firstCount int64
	// A frame is stamped lead after its slot, and sent lag after it.
	lead, lag time.Duration
	changes   []change
	freezes   []span
}

// A change alters a multiplexer's state at the first slot from its moment on.
type change struct {
	at    moment
	apply func(*multiplexerState)
}

type multiplexerState struct {
	// next is the coming frame, as far as it is known.
	next frame
	made []*frame
	// The coming badStamps frames get their stamp from badStamp.
	badStamps int
	badStamp  func(right moment) moment
	// again are frames to be sent once more.
	again []*frame
}

// A run is the frames between two restarts of a multiplexer.
type run struct {
	source *multiplexer
	number int
	// replay means that its frames are those of an earlier run.
	replay bool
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
	if f.stray {
		return fmt.Sprintf("a stray (SEQ %d)", f.seq)
	}
	return fmt.Sprintf("frame %d.%d of %s (SEQ %d)", f.number, f.index, f.source.name, f.seq)
}

// frames returns all that the multiplexer sends. newID numbers them.
func (m *multiplexer) frames(s *scenario, newID func() uint32) []*frame {
	state := multiplexerState{next: frame{run: &run{source: m}, seq: m.firstSeq, count: m.firstCount, slot: m.runs.from, lead: m.lead}}
	changes := slices.SortedStableFunc(slices.Values(m.changes), func(a, b change) int { return cmp.Compare(a.at, b.at) })
	for next := &state.next; next.slot < min(m.runs.to, s.ending); {
		if len(changes) > 0 && changes[0].at <= next.slot {
			changes[0].apply(&state)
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

// slotsIn rounds up.
func (s *scenario) slotsIn(d time.Duration) int64 { return int64((d + s.period - 1) / s.period) }

func (state *multiplexerState) makeFrame(s *scenario, id uint32) *frame {
	f := state.next
	f.id, f.air, f.stamp = id, f.slot+f.source.lead, f.slot+f.lead
	if f.replay {
		old := state.again[0]
		state.again = state.again[1:]
		f.id, f.seq, f.count, f.stamp, f.lead, f.bytes = old.id, old.seq, old.count, old.stamp, old.lead+old.slot-f.slot, old.bytes
		return &f
	}
	if state.badStamps > 0 {
		state.badStamps--
		f.stamp, f.wild = state.badStamp(f.stamp), true
	}
	if !s.stamped {
		f.stamp = never
	}
	f.bytes = s.encode(&f)
	return &f
}

// idItem is the TAG item in which a frame carries its id, and then its programme.
const idItem = "simf"

// encode writes MDI by ETSI TS 102 820 clause 5.1, or EDI by TS 102 693 clause 5.1.3.
func (s *scenario) encode(f *frame) []byte {
	const leapSeconds, ticksPerMillisecond = 5, 16384
	payload := make([]byte, 0, 128+s.filler)
	item := func(name string, value []byte) {
		payload = append(binary.BigEndian.AppendUint32(append(payload, name...), uint32(8*len(value))), value...)
	}
	since2000 := uint64(dawn.Add(f.stamp%never).Sub(time.Date(2000, time.January, 1, 0, 0, 0, 0, time.UTC)) / ms)
	seconds, milliseconds, counter := since2000/1000+leapSeconds, since2000%1000, f.count%s.counterModulus
	if s.system == dab {
		item("*ptr", []byte("DETI\x00\x00\x00\x00"))
		deti := []byte{byte(counter / 250), byte(counter % 250), 0xFF, 0x40 | byte(counter%8)<<3, 0, 0}
		if f.stamp != never {
			deti[0] |= 0x80
			deti = binary.BigEndian.AppendUint64(deti, leapSeconds<<56|seconds<<24|milliseconds*ticksPerMillisecond)
		}
		item("deti", deti)
	} else {
		item("*ptr", []byte("DMDI\x00\x00\x00\x00"))
		item("dlfc", binary.BigEndian.AppendUint32(nil, uint32(counter)))
		robustness := byte(1)
		if s.system == drmPlus {
			robustness = 4
		}
		item("robm", []byte{robustness})
		if s.superFrames {
			item("fac_", s.fac(f.count%s.cycle))
		}
		if s.superFrames && f.count%s.cycle == 0 {
			item("sdc_", []byte{1, 0, 0})
		}
		if f.stamp != never {
			item("tist", binary.BigEndian.AppendUint64(nil, leapSeconds<<50|seconds<<10|milliseconds))
		}
	}
	programme := binary.BigEndian.AppendUint32(make([]byte, 0, 12+s.filler), f.id)
	for noise := rand.NewPCG(s.seed, uint64(f.id)); len(programme) < s.filler; {
		programme = binary.BigEndian.AppendUint64(programme, noise.Uint64())
	}
	item(idItem, programme)
	return must(af.New(f.seq, payload).Append(nil))
}

// fac has only what tells a frame's place in its super frame (ETSI ES 201 980 clause 6.3.3).
func (s *scenario) fac(phase int64) []byte {
	if s.system == drm {
		return append([]byte{byte(phase) << 5}, make([]byte, 8)...)
	}
	identity, toggle := []byte{0, 1, 1, 2}[phase], byte(phase%2)
	return append([]byte{identity<<5 | 0x10, 0, toggle << 5}, make([]byte, 12)...)
}

// idOf reads the id of an encoded frame.
func idOf(packet []byte) (id uint32, ok bool) {
	parsed, err := af.Parse(packet)
	if err != nil {
		return 0, false
	}
	item, _ := tag.Find(parsed.Payload, idItem)
	if len(item.Value) < 4 {
		return 0, false
	}
	return binary.BigEndian.Uint32(item.Value), true
}

// must is for what fails only by a mistake in the simulation.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
