package playout

import (
	"slices"
	"time"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/seen"
)

const (
	// keptFor is how long a frame is kept that nothing has asked for.
	keptFor = 10 * time.Second
)

// A line is the tracks of one input or, where inputs are merged, of all.
type line struct {
	// input is NoInput once that has been removed.
	input, priority int
	// tracks has the oldest first.
	tracks  []*track
	current *track
	// history tags each packet with the id of its track.
	history seen.Packets

	// aired is the last of its frames that went out.
	aired mark
	// left is when the selector last left it, and leftFor why.
	left      tick
	leftFor   Cause
	alignment Alignment
	// lost counts the frames that it has never brought.
	lost uint64
}

func (l *line) remove(t *track) {
	l.tracks = slices.DeleteFunc(l.tracks, func(other *track) bool { return other == t })
}

// heard is when its multiplexer last brought a new frame, if only of a restart that has yet to prove itself.
func (l *line) heard() tick {
	at := l.current.heard
	for _, t := range l.tracks {
		if t.heard > at && t.stage != chosen && !t.rival && t.rank.machine == l.current.rank.machine && t.countsOn() {
			at = t.heard
		}
	}
	return at
}

// track returns the track with that id, or nil.
func (l *line) track(id uint16) *track {
	for _, t := range l.tracks {
		if t.id == id {
			return t
		}
	}
	return nil
}

// rankFor returns the rank of a new track.
func (l *line) rankFor(s source, arrival uint64) rank {
	r := rank{arrival, arrival, arrival}
	for _, t := range l.tracks {
		for _, m := range t.members {
			if t.stage == unproved || t.rival && m.source != s || !s.sharesMachine(m) {
				continue
			}
			inherited := rank{t.rank.machine, arrival, arrival}
			if m.source == s {
				inherited.address = t.rank.address
			}
			if inherited.before(r) {
				r = inherited
			}
		}
	}
	return r
}

func (b *Buffer) silentAt(t *track) tick { return t.heard + b.silence(t.head.period) }

func (b *Buffer) alive(t *track) bool { return b.now < b.silentAt(t) }

func (t *track) sharesSource(other *track) bool {
	return slices.ContainsFunc(t.members, func(m member) bool { return other.member(m.source) != nil })
}

func (b *Buffer) expired(f *frame) bool {
	return b.now-f.Ready > keptFor && b.now-b.due(f) > keptFor
}

func (b *Buffer) refuse(t *track) {
	why := t.refusal()
	if why == delivery.Unneeded && t != t.line.current {
		b.Late++
	}
	b.discard(t, why)
}

func (b *Buffer) refuseAll(t *track) {
	for t.queue.Len() > 0 {
		b.refuse(t)
	}
}
