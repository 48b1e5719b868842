package playout

import (
	"cmp"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/reuse"
)

// A tick is steady time since the receiver began, or a timestamp; see package release.
type tick = time.Duration

const never = delivery.Never

const (
	// maxWaiting is the most frames that one track holds.
	maxWaiting = 1 << 16
	// frameCost is the memory that a frame takes besides its bytes.
	frameCost = 512
	// A process that wakes thawAfter too late has stood still. It then reads its sockets
	// for readingTime before it believes any silence.
	thawAfter   = 100 * time.Millisecond
	readingTime = 20 * time.Millisecond
)

// A Buffer holds the frames of one stream until they go on air.
type Buffer struct {
	*Site
	// lines is in the order of priority.
	lines []*line
	selector
	cursor
	// What has gone out on the grid stands, even where the cursor begins anew.
	run run
	reserve

	// played is when all that was due had last been done, and playedStamp the stamp that was due then.
	now, played, playedStamp tick
	// wake is when a wait next ends.
	wake    tick
	urgency delivery.Urgency
	// hesitant means that a Patient call has stopped short.
	hesitant bool
	// thawed is when the process last found that it had stood still.
	thawed tick

	// leapCount is that of the last stamp that was believed, if knowsLeaps.
	leapCount  leapCount
	knowsLeaps bool

	bytes, waiting int
	arrivals       uint64
	trackIDs       uint16
	spare          reuse.Objects[frame]
	out            []delivery.Delivery
}

// New returns an empty Buffer.
func New(site *Site) *Buffer { return &Buffer{Site: site, wake: never, thawed: -never} }

// Play appends what is to go on air now to dst. If it is Patient, it stops before it gives a
// frame up for lost, and reports that. The caller should then file the repairs that wait for
// proof, and call again.
func (b *Buffer) Play(dst []delivery.Delivery, now tick, urgency delivery.Urgency) (_ []delivery.Delivery, hesitant bool) {
	b.setTime(now)
	b.out, b.urgency, b.hesitant = dst, urgency, false
	for going := true; going; {
		going = b.step() || !b.hesitant && b.makeRoom()
	}
	if !b.hesitant {
		b.played, b.playedStamp = now, b.Schedule.DueNow()
	}
	dst, b.out = b.out, nil
	return dst, b.hesitant
}

func (b *Buffer) setTime(now tick) {
	b.now = now
	if now-b.wake > thawAfter {
		b.noteThaw()
		b.noteOverslept()
		b.wake = now
	}
}

// noteOverslept makes the frames late whose time has passed while the process stood still.
func (b *Buffer) noteOverslept() {
	for _, l := range b.lines {
		for _, t := range l.tracks {
			for _, f := range t.queue.Items() {
				if due := b.due(f); f.timed && !f.late && due > b.played && b.now-due > thawAfter {
					f.Ready = b.now
					b.judgeLateness(f)
				}
			}
		}
	}
}

// noteThaw cannot hold a process up for long that is always behind.
func (b *Buffer) noteThaw() {
	if b.now-b.thawed > time.Second {
		b.thawed = b.now
	}
}

// step does the next thing, and reports whether there was one. Each takes a frame out of the
// buffer, sends one of a limited number of fillers, or moves on to a track that has frames.
func (b *Buffer) step() bool {
	b.wake = never
	for _, l := range b.lines {
		b.prune(l)
		if len(l.tracks) > 1 && b.review(l) {
			return true
		}
	}
	b.choose()
	return !b.hesitant && b.advance()
}

// Deadline tells when Play next has work without a further frame. It may be Never.
func (b *Buffer) Deadline() time.Duration {
	if b.wake == never {
		return never
	}
	return b.Schedule.Sooner(b.wake)
}

// Waiting returns how many frames are held for the air.
func (b *Buffer) Waiting() (frames int) {
	for _, l := range b.lines {
		if b.active == nil || l == b.active || b.Mode == ByCounter {
			frames = max(frames, l.current.queue.Len())
		}
	}
	return frames
}

// reached reports whether a due time has come, and otherwise has Play called then.
func (b *Buffer) reached(at tick) bool {
	if at <= b.now || b.urgency == delivery.Flushing && at < never {
		return true
	}
	b.wake = min(b.wake, at)
	return false
}

// waited is reached for a wait that something still to come could end.
func (b *Buffer) waited(until tick) bool {
	if b.urgency >= delivery.Draining && until < never {
		return true
	}
	return b.reached(max(until, b.thawed+readingTime))
}

// decided reports whether something may be given up now.
func (b *Buffer) decided() bool {
	b.hesitant = b.hesitant || b.urgency == delivery.Patient
	return !b.hesitant
}

// makeRoom takes one frame from the fullest track if the buffer is over its limits. The feed's
// leaves early, and any other is lost.
func (b *Buffer) makeRoom() bool {
	if b.bytes <= b.Room && b.waiting <= maxWaiting {
		return false
	}
	var fullest *track
	for _, l := range b.lines {
		t := slices.MaxFunc(l.tracks, func(x, y *track) int { return cmp.Compare(x.bytes, y.bytes) })
		if fullest == nil || t.bytes > fullest.bytes {
			fullest = t
		}
	}
	if fullest.line == b.active && fullest.sharesSource(b.active.current) && fullest.standing() == delivery.OfFeed {
		urgency := b.urgency
		b.urgency = delivery.Flushing
		b.crowded = true
		stepped := b.step()
		b.urgency = urgency
		b.crowded = false
		if stepped {
			return true
		}
	}
	b.discard(fullest, fullest.refusal())
	return true
}

// discard takes a track's first frame out for good.
func (b *Buffer) discard(t *track, why delivery.Refusal) {
	f := b.pop(t)
	if why == delivery.Unneeded {
		t.unneeded++
	}
	b.Discard(&f.Arrival, why)
	b.release(f)
}

func (b *Buffer) discardAll(t *track, why delivery.Refusal) {
	for t.queue.Len() > 0 {
		b.discard(t, why)
	}
}

// pop moves a track past its first frame.
func (b *Buffer) pop(t *track) *frame {
	f := t.queue.Pop()
	if (b.On.Unfit || b.On.Audio) && t == t.line.current {
		b.judgeFitness(t, f)
	}
	if f.NewRun && t == t.line.current && !t.ordered {
		b.Restarts++
	}
	t.next = f.pos + 1
	t.passed = f.place
	t.bytes -= f.cost()
	b.bytes -= f.cost()
	b.waiting--
	return f
}

func (b *Buffer) release(f *frame) {
	*f = frame{}
	b.spare.Put(f)
}

// Close discards what has not gone out.
func (b *Buffer) Close() {
	for _, l := range b.lines {
		for _, t := range l.tracks {
			b.refuseAll(t)
		}
	}
}

// lineOf returns the line of an input, or nil if that has brought nothing.
func (b *Buffer) lineOf(input int) *line {
	for _, l := range b.lines {
		if l.input == input || b.Mode == Merge {
			return l
		}
	}
	return nil
}

// Prioritise is called when Policy.Priority has changed. What an input that is no longer
// in it has brought still comes out.
func (b *Buffer) Prioritise() {
	for _, l := range b.lines {
		l.priority = slices.Index(b.Priority, l.input)
		if l.priority < 0 {
			l.input, l.priority = NoInput, len(b.Priority)
		}
	}
	b.lines = slices.DeleteFunc(b.lines, func(l *line) bool {
		gone := b.Mode != Merge && l.input == NoInput && l != b.active
		for _, t := range l.tracks {
			if gone {
				b.discardAll(t, delivery.Unneeded)
			}
		}
		return gone
	})
	slices.SortStableFunc(b.lines, func(x, y *line) int { return x.priority - y.priority })
}

// Disable is called when Policy.Disabled has grown. It discards what only those inputs have brought.
func (b *Buffer) Disable() {
	for _, l := range b.lines {
		// A lone feed may yet come by another path, whose copies would count as duplicates.
		isShared := b.Mode == Merge && !slices.ContainsFunc(l.tracks, func(t *track) bool {
			return b.alive(t) && (t.rival || t.rank.machine != l.current.rank.machine)
		})
		for _, t := range slices.Clone(l.tracks) {
			if isShared || slices.ContainsFunc(t.members, func(m member) bool { return !b.disables(m.input) }) {
				continue
			}
			if t.stage != chosen {
				// It is as if it had never come, so that another path may bring it.
				for _, f := range t.queue.Items() {
					l.history.Add(f.Digest, noTrack)
				}
				l.remove(t)
			}
			if t.rank.machine > l.current.rank.machine {
				b.refuseAll(t)
			}
			b.discardAll(t, delivery.Unneeded)
		}
	}
}

// Forget lets the frames that an input has brought come again, as a new run.
func (b *Buffer) Forget(input int) {
	if l := b.lineOf(input); l != nil {
		l.history.Forget()
		for _, t := range l.tracks {
			t.sealed = true
		}
	}
}
