package release

import "time"

const (
	// maxTimelines is how many are followed at once.
	maxTimelines = 8
	// A timeline is believed once it has had keptPackets in a row, over keptSpan or
	// 1½ frames if that is more.
	keptPackets = 3
	keptSpan    = 250 * time.Millisecond
	// maxStrays is how many packets of others can lie between two of a timeline
	// that is known only by its numbers.
	maxStrays = 256
)

// A timeline is packets that carry on from each other: by their timestamps or,
// without those, by their numbers. A stray begins one of its own, so it cannot
// disturb the stream's.
type timeline struct {
	stamped bool
	// believed means that it is the stream's, or has been.
	believed bool
	// stuck means that its last timestamp has not moved on.
	stuck   bool
	packets int

	// last is its latest packet, which has that index and is due then.
	last  Arrival
	index int64
	due   time.Time
	// provisional is what holds for that packet if the next one bears it out.
	provisional *verdict

	// inARow counts its packets since the stream's own timeline had one, and the
	// first of them was ready at since.
	inARow int
	since  time.Time

	smooth smoother
}

func (t *timeline) extend(a Arrival, index int64, due time.Time) {
	t.stuck = t.stamped && a.Frame.Time.Equal(t.last.Frame.Time)
	if t.stuck {
		t.inARow = 0
	}
	if t.inARow == 0 {
		t.since = a.Ready
	}
	t.inARow++
	t.packets++
	t.last = a
	t.index = index
	t.due = due
}

func (t *timeline) patience() time.Duration { return max(keptSpan, t.last.Frame.Period*3/2) }

// keptTo reports whether the sender has stayed on the timeline for longer than
// strays would.
func (t *timeline) keptTo() bool {
	return t.inARow >= keptPackets && (t.last.Unpaced || t.last.Ready.Sub(t.since) >= t.patience())
}

// steps returns how many places a packet lies past the last, and whether its frame
// counter, or its SEQ if it has none, carries on from there. Strays in between
// have an index, but no place.
func (t *timeline) steps(a Arrival, index int64) (steps int64, countsOn bool) {
	steps = index - t.index
	before, after, modulus := int64(t.last.Frame.Counter), int64(a.Frame.Counter), int64(a.Frame.CounterModulus)
	switch {
	case a.Frame.CounterModulus != t.last.Frame.CounterModulus:
		return steps, false
	case modulus == 0 && a.Seq == t.last.Seq:
		return steps, true // some senders never count
	case modulus == 0:
		before, after, modulus = int64(t.last.Seq), int64(a.Seq), 1<<16
	}
	strays := ((steps-(after-before))%modulus + modulus) % modulus
	if strays >= min(steps, maxStrays) {
		return steps, false
	}
	return steps - strays, true
}

// restartedBy reports whether the packet's sender has begun its SEQ anew.
func (t *timeline) restartedBy(a Arrival, index int64) bool {
	return a.Source == t.last.Source && int64(a.Seq-t.last.Seq) > index-t.index
}

// leadsTo reports whether a timestamp has moved on by no more than the packets,
// the time or the frame counter have.
func (t *timeline) leadsTo(a Arrival, index int64) bool {
	period := a.Frame.Period
	step := a.Frame.Time.Sub(t.last.Frame.Time)
	if step < 0 {
		return false
	}
	if step <= max(time.Duration(index-t.index)*period, a.Ready.Sub(t.last.Ready))+period/2 {
		return true
	}
	modulus := a.Frame.CounterModulus
	if modulus == 0 || modulus != t.last.Frame.CounterModulus || step > MaxAhead {
		return false
	}
	// An aligned multiplexer's stamps may be off by anything less than a frame.
	counted := time.Duration((a.Frame.Counter+modulus-t.last.Frame.Counter%modulus)%modulus) * period
	return (step - counted).Abs() < period
}
