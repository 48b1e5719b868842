package airlog

import (
	"strings"
	"time"

	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/mdi"
)

const (
	// maxPending is how many entries wait for a disk that hangs. Further spans are joined.
	maxPending = 4096
	// switchAfter frames in a row from another input are a switch. Fewer only fill a gap.
	switchAfter = 3
	maxText     = 500
	// longestSwitch is the most air time that a change to a working input costs.
	longestSwitch = time.Second
)

// A Ledger accounts for every place of one stream. It is a state machine, and reads no clock.
//
// A place is missed if the receiver has given up its frame, if the timestamps and the clock both
// show a pause, or if it lies in a silence that raises the alarm.
type Ledger struct {
	pending []Entry
	open    *Span // the last of pending
	// edge is where the next span begins, and silentSince where the last packet's place ended.
	edge, silentSince time.Time
	// aired means that a packet has gone out, and reopened that none has of the present run.
	aired, reopened bool
	// awaited means that the first frames of a reopened run have come, and wait for their time.
	awaited bool
	// counted is how many places of the present silence are on record. covered is how many
	// since the last real frame are, those with a filler or standby too.
	counted, covered int64

	// taken is the last call of Take, and wasFrozen means that it came far too late.
	taken     time.Time
	wasFrozen bool

	period time.Duration
	// stamp is the last packet's. input and arrived are the last real frame's.
	stamp   time.Time
	input   string
	arrived time.Time
	// A payload without a period gets the mean of its steps.
	steps     int64
	stepsTook time.Duration

	switches bool
	// active is the input on air. The last streak frames, since streakFrom, came from another.
	active     string
	streak     int
	streakFrom time.Time
}

// Begin says that a run of the stream starts. switches means that it takes one input at a time.
func (l *Ledger) Begin(now time.Time, switches bool) {
	if l.edge.IsZero() {
		l.edge, l.silentSince, l.taken = now, now, now
	}
	l.reopened, l.switches, l.awaited = l.aired, switches, false
}

// Await says that the first frames of a run have come, and wait for their time. That wait is part
// of the start, and no fault of the inputs. It expects a call every second.
func (l *Ledger) Await(now time.Time) {
	if !l.aired && !l.edge.IsZero() {
		l.endStart(now)
	}
	l.awaited = l.reopened
}

// Add takes a packet that has gone out.
func (l *Ledger) Add(now time.Time, p *dcp.Packet) {
	frame, _ := p.Frame()
	if !l.aired {
		l.endStart(now)
	}
	l.learnPeriod(now, frame.Period, p.LostBefore)

	missed, cause := max(l.pauseBefore(now, frame.Time), 0), Silent
	if lost := int64(p.LostBefore) - l.covered; !p.Filler && max(lost, 0) >= missed {
		missed, cause = max(lost, 0), Loss
	}
	if missed > 0 || !p.Filler && l.covered > 0 {
		l.covered += missed
		l.extend(l.causeOf(p, cause, now), now).Missed += missed
	}

	end := now.Add(l.period)
	switch { // a mark may stem from a relay before this one
	case p.Standby || frame.Mark == mdi.MarkStandby:
		l.extend(Silent, end).Standby++
	case p.Filler || frame.Mark == mdi.MarkFiller:
		l.extend(Loss, end).Fillers++
	default:
		span := l.extend("", end)
		span.Frames++
		span.addInput(p.Input, 1)
	}
	l.covered++
	if !p.Filler {
		l.covered, l.arrived = 0, p.Time
		l.followInput(now, p.Input)
	}
	l.aired, l.reopened, l.awaited, l.counted = true, false, false, 0
	l.silentSince, l.stamp = end, frame.Time
}

// endStart closes the wait for the first packet. A short one belongs to the time in which the relay
// was down. A long one is a span without a period, whose places Read counts.
func (l *Ledger) endStart(now time.Time) {
	l.countSilence(now)
	l.open, l.edge, l.silentSince = nil, now, now
}

func (l *Ledger) isSilent(now time.Time) bool { return now.Sub(l.silentSince) >= report.SilentAfter }

func (l *Ledger) learnPeriod(now time.Time, stated time.Duration, lost int) {
	if stated != 0 {
		l.period = stated
		return
	}
	if step := now.Sub(l.silentSince) + l.period; l.aired && step < report.SilentAfter {
		l.steps += 1 + int64(lost)
		l.stepsTook += step
		l.period = l.stepsTook / time.Duration(l.steps)
	}
}

// pauseBefore counts the places before a packet that time alone shows to be missed, and that are
// not on record.
func (l *Ledger) pauseBefore(now, stamp time.Time) int64 {
	switch silence := now.Sub(l.silentSince); {
	case l.isSilent(now) || l.reopened:
		return placesIn(silence, l.period) - l.counted
	case stamp.IsZero() || l.stamp.IsZero():
		return 0
	default:
		return min(placesIn(silence, l.period), placesIn(stamp.Sub(l.stamp)-l.period, l.period))
	}
}

func placesIn(d, period time.Duration) int64 {
	if period <= 0 || d <= 0 {
		return 0
	}
	return int64(d.Round(period) / period)
}

// causeOf refines the cause of a gap by the packet that ends it.
func (l *Ledger) causeOf(p *dcp.Packet, cause Cause, now time.Time) Cause {
	switch {
	case l.isSilent(now):
		return l.causeOfSilence(now)
	case l.reopened:
		return Reopened
	case p.NewRun && l.switches && p.Input != l.input:
		return l.causeOfSwitch(p)
	case p.NewRun:
		return Restart
	case p.DroppedBefore > 0:
		return Late
	default:
		return cause
	}
}

// causeOfSwitch tells a change that has cost frames from one that has ended a silence of all inputs.
// The receiver keeps what a spare brings, so the first frame of one that was working is old.
func (l *Ledger) causeOfSwitch(p *dcp.Packet) Cause {
	offAir, noArrival := time.Duration(l.covered)*l.period, p.Time.Sub(l.arrived)-l.period
	if p.DroppedBefore == 0 && min(offAir, noArrival) > longestSwitch {
		return Silent
	}
	return Switch
}

// causeOfSilence does not blame the inputs if the process itself has stood still.
func (l *Ledger) causeOfSilence(now time.Time) Cause {
	if l.wasFrozen || now.Sub(l.taken) >= report.SilentAfter {
		return Down
	}
	if l.awaited {
		return Reopened
	}
	return Silent
}

func (l *Ledger) followInput(now time.Time, input string) {
	if input != l.input {
		l.streak, l.streakFrom = 0, now
	}
	l.input = input
	l.streak++
	if l.active == "" || !l.switches {
		l.active = input
	}
	if input != l.active && l.streak >= switchAfter {
		l.Note(Event{Time: l.streakFrom, Kind: Switched, Text: "from " + l.active + " to " + input})
		l.active = input
	}
}

// extend returns the open span, or a new one if that is of the other sort, with a new end.
func (l *Ledger) extend(cause Cause, to time.Time) *Span {
	if l.open == nil || (l.open.Cause == "") != (cause == "") && len(l.pending) < maxPending {
		l.open = &Span{From: dated(l.edge)}
		l.pending = append(l.pending, Entry{Span: l.open})
	}
	l.edge = later(l.edge, to)
	l.open.To = later(l.open.From, dated(l.edge)) // the clock may have been set back
	l.open.Cause, l.open.Period = weightier(l.open.Cause, cause), l.period
	return l.open
}

func dated(t time.Time) time.Time { return t.Truncate(time.Millisecond).UTC() }

// Note adds an event.
func (l *Ledger) Note(e Event) {
	if len(l.pending) < 2*maxPending {
		e.Time, e.Text = dated(e.Time), strings.ToValidUTF8(e.Text[:min(len(e.Text), maxText)], "")
		l.pending = append(l.pending, Entry{Event: &e})
	}
}

// End says that nothing is due until the next Begin.
func (l *Ledger) End(now time.Time, why string) {
	if l.edge.IsZero() {
		return
	}
	l.countSilence(now)
	l.Note(Event{Time: later(now, l.edge), Kind: Ended, Text: why})
	*l = Ledger{pending: l.pending}
}

func (l *Ledger) countSilence(now time.Time) {
	if l.edge.IsZero() || !l.isSilent(now) {
		return
	}
	missed := max(placesIn(now.Sub(l.silentSince), l.period)-l.counted, 0)
	l.extend(l.causeOfSilence(now), now).Missed += missed
	l.counted += missed
	l.covered += missed
}

// Take returns the entries since its last call. They are the caller's. It expects a call every 4 s.
func (l *Ledger) Take(now time.Time) []Entry {
	l.wasFrozen, l.taken = now.Sub(l.taken) >= report.SilentAfter, now
	l.countSilence(now)
	taken := l.pending
	l.pending, l.open = nil, nil
	return taken
}
