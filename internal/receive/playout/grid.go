package playout

import (
	"bytes"
	"slices"

	"github.com/dcp/dcp/internal/format/signature"
	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/release"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
)

// GridStats tell how the feed has fitted the grid.
type GridStats struct {
	// Unplaced frames have gone out as they came, for lack of a slot.
	Unplaced uint64
	// Jumps counts the frames whose slot did not follow from the one before.
	Jumps uint64
	// Invalidated frames have gone out with a signature for other bytes.
	Invalidated uint64
	// LeapSeconds is the UTCO of the last frame that was placed, if KnowsLeaps.
	LeapSeconds int
	KnowsLeaps  bool
	// Mismatch says how the standby programme differs from the feed, if it does.
	Mismatch string
}

// An axis relates slots to air time. Sources share one unless they differ in their system,
// or disagree on how many leap seconds there have been.
type axis struct {
	period tick
	// ahead is by how much a slot's time on the grid is ahead of its air time.
	ahead tick
}

func (x axis) airOf(slot mdi.Slot) tick { return tick(slot)*x.period - x.ahead }

// A run is the slots that have gone out: with real frames, fillers or the standby programme.
type run struct {
	going bool
	axis
	next mdi.Slot
	// layout is the configuration of its last DRM frame.
	layout string
}

// snap gives a frame that has just come the time of its slot. Its bytes and numbers stay as
// they are, since only those tell one multiplexer from another.
func (b *Buffer) snap(f *frame) {
	slot, err := f.Frame.Slot()
	if err == nil {
		f.Frame.Time = slot.Time(f.period, f.Frame.LeapSeconds)
		f.stamp = release.Stamp(f.Frame.Time)
	}
	if f.Frame.Protocol == mdi.ProtocolMDI {
		layout, _ := mdi.LayoutOf(delivery.PayloadOf(&f.Packet))
		f.layout = layout.Configuration
	}
}

// relate finds the axis of a frame that has been filed, before its stamp is weighed.
func (b *Buffer) relate(t *track, f *frame) {
	slot, err := f.Frame.Slot()
	if err != nil || f.stamp == release.NoStamp {
		f.ahead = t.head.ahead
		return
	}
	f.ahead = tick(slot)*f.period - f.stamp
	if t == t.line.current && f.pos > t.head.pos && !t.head.foretellsOrLacks(&f.place) {
		b.OnGrid.Jumps++
	}
	if t.ordered && f.NewRun && t.anchored {
		// One ordered track has all the runs of a file, and a new one owes the old nothing.
		t.anchor = f.place
		t.anchor.air = f.stamp
	}
}

// gridSlot returns the slot of the air time that is believed, so that one bad stamp leaves no gap.
func (b *Buffer) gridSlot(p *place) (slot mdi.Slot, placed bool) {
	if !b.Grid || p.cycle == 0 || p.modulus == 0 {
		return 0, false
	}
	for _, air := range [...]tick{p.air, p.stamp} {
		if air == release.NoStamp {
			continue
		}
		if slot := mdi.Slot(inFrames(air+p.ahead, p.period)); slot.Phase(p.cycle) == p.phase {
			return slot, true
		}
	}
	return 0, false
}

func (p *place) axis() axis { return axis{p.period, p.ahead} }

// slotsAhead returns how far a frame lies after the last slot that went out, if it is of the run.
func (b *Buffer) slotsAhead(p *place) (slots int64, ofRun bool) {
	slot, placed := b.gridSlot(p)
	if !placed || !b.run.going || p.axis() != b.run.axis {
		return 0, false
	}
	slots = int64(slot-b.run.next) + 1
	if b.standsBy() && b.Schedule.Stamps {
		return slots, !b.Schedule.FarAhead(p.air)
	}
	// With no clock to say which is right, a jump is better than waiting for a clock that is far behind.
	return slots, tick(slots+int64(b.fillers))*p.period > -sameClock
}

// fromRun is fromCursor for the frames whose distance the grid settles.
func (b *Buffer) fromRun(p *place) (_ distance, settled bool) {
	if slots, ofRun := b.slotsAhead(p); ofRun {
		return distance{places: slots + int64(b.fillers), basis: byNumber}, true
	}
	// Beside a standby programme, any other frame is never the next, and has never been passed.
	return distance{places: 2 + int64(b.fillers), basis: bySuccession}, b.standsBy() && b.Schedule.Stamps
}

// betweenSlots is between for two frames on one axis.
func (b *Buffer) betweenSlots(from, to *place) (_ distance, settled bool) {
	first, hasFirst := b.gridSlot(from)
	second, hasSecond := b.gridSlot(to)
	apart := to.air - to.born - (from.air - from.born)
	return distance{places: int64(second - first), basis: byNumber}, hasFirst && hasSecond && from.axis() == to.axis() && apart.Abs() <= sameClock
}

// breaksSuperFrame reports whether a frame would change DRM's configuration within a super frame.
func (b *Buffer) breaksSuperFrame(f *frame) bool {
	return f.layout != "" && b.run.layout != "" && f.layout != b.run.layout && f.phase != 0 && f.track != b.last.track
}

// place rewrites a frame that is about to leave, and moves the run on to it.
func (b *Buffer) place(f *frame) {
	if f.aside {
		return
	}
	b.playing = false
	slot, placed := b.gridSlot(&f.place)
	if placed {
		placed = b.rewrite(f, slot)
	}
	if !placed {
		b.OnGrid.Unplaced++
		b.run = run{}
		return
	}
	b.run = run{going: true, axis: f.axis(), next: slot + 1, layout: f.layout}
	b.compareStandby(f)
}

// rewrite reports false, and changes nothing, for a malformed packet.
func (b *Buffer) rewrite(f *frame, slot mdi.Slot) bool {
	original := af.Packet{Header: f.Header, Payload: delivery.PayloadOf(&f.Packet)}
	moved := af.Packet{Header: f.Header, Payload: slices.Clone(original.Payload)}
	moved.Seq = slot.Seq()
	signed, isSigned := signature.Find(original)
	leapSeconds := f.Frame.LeapSeconds
	if f.Frame.Time.IsZero() {
		leapSeconds = b.OnGrid.LeapSeconds
		if isSigned {
			moved.Payload = signed.AppendOriginal(nil) // a new item behind it would keep it from being stripped
		}
		moved.Payload, _ = mdi.AppendStamped(nil, moved.Payload) // Place refuses an empty result
	}
	if f.track.mover.Place(moved.Payload, slot, leapSeconds) != nil {
		return false
	}
	if isSigned && !bytes.Equal(moved.Payload, original.Payload) {
		b.OnGrid.Invalidated++
	}
	b.OnGrid.LeapSeconds, b.OnGrid.KnowsLeaps = leapSeconds, true
	f.Header = moved.Header
	f.Bytes, _ = moved.Append(nil) // the header has been valid
	f.Frame = delivery.FrameOf(&f.Packet)
	return true
}
