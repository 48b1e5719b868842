package playout

import (
	"math"
	"net/netip"
	"slices"
	"sort"
	"time"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/release"
	"github.com/dcp/dcp/internal/receive/seen"
	"github.com/dcp/dcp/internal/reuse"
	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/pkg/air"
	"github.com/dcp/dcp/pkg/mdi"
)

const (
	// maxMembers is how many addresses a track knows.
	maxMembers = 16
	// smallStep is how far apart frames can be and still count as neighbours. A burst of loss
	// and a little jitter give as much.
	smallStep = 4
	// proofFrames neighbours are a stream. Two will do at a period of slowPeriod or more,
	// where waiting for the third would use up the margin and jitter cannot feign the pace.
	proofFrames = 3
	slowPeriod  = 100 * time.Millisecond
	// unbegun is the next position of a track that nothing has left.
	unbegun = math.MinInt64 / 2
)

// A place is where a frame lies in its track. It outlives the frame.
type place struct {
	// pos orders the packets of a track. slot counts air time in frames, and differs where a
	// sender has paused and its counter has not, or a packet is no frame.
	pos, slot int64
	seq       uint16
	// modulus is zero without a counter.
	counter, modulus int64
	period           tick
	phase, cycle     int
	// stamp is as sent, and air the one that is believed. Either may be release.NoStamp.
	stamp, air tick
	// ahead is that of its axis on the grid.
	ahead tick
	// began is when it began to reach this host, born when a prompt link would have brought
	// it, and beat its place in the even rhythm that a delay counts from.
	began, born, beat tick
	// lag is how far its input was behind the fastest.
	lag tick
	// rushed means that it came sooner after the frame before than a sender makes them.
	// paused means that it has come as late as the frames before it, which its track's clock has yet to follow.
	// trails means that it is late because a slower path has stood in, and not for a pause.
	// backlog means that it is late, and by less than the frames before it.
	rushed, paused, trails, backlog bool
	// lap counts the restarts within its track.
	lap int
	// leapSeconds is the sender's count of them.
	leapSeconds int
	// late means that it became ready after it was due.
	late bool
}

// A frame is a packet that a track holds.
type frame struct {
	place
	delivery.Arrival
	track *track
	// margin is the time that it had left when it was ready, if it is timed.
	margin tick
	timed  bool
	// aside marks a packet among the frames that is none itself.
	aside bool
	// lags means that it came after its time, or long after a spare's.
	lags bool
	// overtook means that an earlier packet may be in reassembly.
	overtook bool
	// layout is its configuration, if it is DRM under the grid.
	layout string
}

func (f *frame) cost() int { return len(f.Bytes) + frameCost }

func (f *frame) source() source { return source{f.Input, f.Peer} }

// A source is one address on one input.
type source struct {
	input int
	peer  netip.AddrPort
}

// A member is a source that has brought frames of a track, the last at heard.
type member struct {
	source
	heard tick
}

// A stage is how far a track has come.
type stage uint8

const (
	// An unproved track may be strays.
	unproved stage = iota
	// A proved one is a stream, and has not been current.
	proved
	// A chosen one is the current track of its line, or has been.
	chosen
)

// A rank orders the tracks of a line by their claim to it. A restart inherits the claim of
// the run before, in full if it comes from the same address.
type rank struct{ machine, address, own uint64 }

func (r rank) before(other rank) bool {
	return slices.Compare([]uint64{r.machine, r.address, r.own}, []uint64{other.machine, other.address, other.own}) < 0
}

// A track is one run of one multiplexer.
type track struct {
	id    uint16
	line  *line
	stage stage
	rank  rank
	// signer is the signed run, or 0. signed is when its newest frame was signed, and age the
	// least time that one has taken from there.
	signer      uint64
	signed, age tick
	members     []member
	// rival means that it has run beside a senior track.
	rival bool
	// echo means that it may be the past of another track, held up on its way.
	echo bool
	// ordered means that its packets come in order, and sealed that it takes no more.
	ordered, sealed bool
	// hasAired means that a frame of it has gone out.
	hasAired bool
	// unneeded counts its frames that were discarded as that.
	unneeded uint64
	// aligned means that it has been seen aligned with a track of another line.
	aligned bool

	// queue has the frames that may still go out, by position. None before next can; it only rises.
	queue reuse.Queue[*frame]
	bytes int
	next  int64
	// passed is the last frame that has left the queue.
	first, head, passed place
	// joint is the last frame before SEQ and counter last broke step, if jointed.
	joint   place
	jointed bool
	// seams counts how often its counter has broken off while SEQ went on.
	seams int
	gaps  seen.Gaps
	// streak counts the neighbours up to the head, and paced those that kept the pace.
	streak, paced int

	// heard is when its head last moved, and resumed when its last silence ended. woken is
	// when the receiver learnt of that, and outlasting when it began to outlast the current track.
	heard, resumed, woken, outlasting tick
	mover                             mdi.Mover
	timeline
	health
}

// A timeline is what a track knows of time; see timing.go and stamps.go.
type timeline struct {
	// anchor is the newest frame whose stamp is borne out, if anchored. doubts are the
	// frames since then whose stamps are not.
	anchor   place
	anchored bool
	doubts   []place
	// exact means that the last stamp which the anchor foretold was just that.
	exact bool
	// former is the anchor from before the last jump.
	former place
	// The stream and the clock have moved apart from leapCount since leapSince, if that is not zero.
	leapCount
	leapSince tick
	// delayed is the first of the frames that have all come equally late.
	delayed place
	rhythm  release.Smoother
	// stalled is the position of a frame that came after a stall or a pause, and stallBeat its
	// beat if that was a stall.
	stalled   int64
	stallBeat tick
}

// A leapCount has the leap seconds of a stream and of the clock, at a time when they agreed.
type leapCount struct {
	leapSeconds int
	leaps       tick
}

// health is what a track has shown of faults; see health.go.
type health struct {
	// lateFrames have been late from lateSince until lateUntil, the last lateInARow without a break.
	lateSince, lateUntil   tick
	lateFrames, lateInARow int
	// troubled is when it was last silent, late for long, or unfit.
	troubled tick
	judge    *air.Judge
	// settled is the position up to which its gaps count as lost.
	settled int64
}

// loops reports whether it is a looped recording, in which SEQ alone gives the position.
func (t *track) loops() bool { return t.seams >= 2 }

func (t *track) front() *frame {
	if t == nil || t.queue.Len() == 0 {
		return nil
	}
	return t.queue.Items()[0]
}

// search returns the index in the queue of the first frame at or after a position.
func (t *track) search(pos int64) int {
	frames := t.queue.Items()
	return sort.Search(len(frames), func(i int) bool { return frames[i].pos >= pos })
}

// neighbour returns the known frame that lies closest before a position, or else the first.
func (t *track) neighbour(pos int64) *place {
	switch i := t.search(pos); {
	case pos > t.head.pos:
		return &t.head
	case i > 0:
		return &t.queue.Items()[i-1].place
	case t.next != unbegun && t.passed.pos < pos:
		return &t.passed
	case pos < t.first.pos:
		return &t.first
	default:
		return &t.head
	}
}

// has reports whether a frame has come for a position.
func (t *track) has(pos int64) bool {
	_, missing := t.gaps.Find(pos)
	return pos >= t.first.pos && pos <= t.head.pos && !missing
}

// gapless reports whether nothing of its own track can come before the first frame.
func (t *track) gapless() bool {
	f := t.front()
	return t.ordered || f.pos == t.next || t.next == unbegun && !f.overtook
}

func (t *track) member(s source) *member {
	for i := range t.members {
		if t.members[i].source == s {
			return &t.members[i]
		}
	}
	return nil
}

// insert puts a frame that has its position and slot into the queue.
func (t *track) insert(f *frame) {
	switch {
	case f.pos > t.head.pos:
		t.gaps.Add(seen.Gap{From: t.head.pos + 1, To: f.pos, Found: f.Whole})
	case f.pos < t.first.pos:
		t.gaps.Add(seen.Gap{From: f.pos + 1, To: t.first.pos, Found: t.resumed})
	default:
		t.gaps.Close(f.pos)
	}
	at := t.queue.Len()
	if f.pos < t.head.pos {
		at = t.search(f.pos)
	}
	t.queue.Push(f)
	frames := t.queue.Items()
	copy(frames[at+1:], frames[at:])
	frames[at] = f
	t.bytes += f.cost()
	f.track = t
}

// prove weighs a further frame as proof that the track is a stream.
func (t *track) prove(f *frame) {
	step := f.slot - t.head.slot
	t.streak++
	if step > smallStep && !t.keepsTimeAcross(step, f) {
		t.streak = 1
	}
	if step > 0 {
		t.paced++
		if f.began-t.head.began < tick(step)*f.period/2 || step > smallStep {
			t.paced = 1
		}
	}
	isStream := t.streak >= proofFrames || t.paced >= 2 && f.period >= slowPeriod && t.head.foretellsOrLacks(&f.place)
	if t.echo {
		// A backlog comes in a burst. So may a recording, but then nothing else follows.
		const longBurst = 256
		isStream = t.paced >= proofFrames || t.streak >= longBurst
	}
	if isStream {
		t.stage = max(t.stage, proved)
	}
}

// keepsTimeAcross reports whether a frame carries the track on after a gap. Strays can carry on
// from each other too. But they count like the feed, and have other stamps.
func (t *track) keepsTimeAcross(step int64, f *frame) bool {
	feed := &t.line.current.head
	_, countsAlike := feed.stepTo(&f.place, 0)
	keepsPace := step <= seqnum.Reorder && (f.began-t.head.began-tick(step)*f.period).Abs() <= jitter/2
	return t.head.foretells(f.stamp, f.slot) && f.isOfSameTime(feed) || keepsPace && f.stamp == release.NoStamp && !countsAlike
}

// standing takes a track that has been forgotten for part of the feed's past.
func (t *track) standing() delivery.Standing {
	switch {
	case t == nil || t == t.line.current:
		return delivery.OfFeed
	case t.rival:
		return delivery.Rival
	case t.stage == unproved:
		return delivery.Doubted
	}
	return delivery.OfFeed
}

// refusal is what a frame of the track counts as if it is discarded.
func (t *track) refusal() delivery.Refusal {
	if t == t.line.current || !t.rival && (t.stage == chosen || t.stage == proved && t.rank.before(t.line.current.rank)) || t.echo {
		return delivery.Unneeded
	}
	return delivery.Foreign
}

// bornAt is born with hindsight: the later frames of a backlog show how old the earlier ones are.
func (t *track) bornAt(p *place) tick {
	return min(p.born, t.head.born-tick(t.head.slot-p.slot)*p.period)
}

// inFrames rounds a time to whole periods.
func inFrames(d, period tick) int64 {
	return int64((d + period/2 - seqnum.Mod(d+period/2, period)) / period)
}
