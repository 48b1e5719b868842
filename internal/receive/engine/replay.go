package engine

import (
	"cmp"
	"time"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/seqnum"
)

const (
	// replaySilence is how long nothing new must have come before packets that come
	// again can be a deliberate replay.
	replaySilence = 10 * time.Second
	// pacedSteps is how many packets in a row must follow at the stream's pace to show
	// one. A backlog or a preroll comes in bursts.
	pacedSteps = 3
	// pacedJitter is by how much a link may bring one of them too soon.
	pacedJitter = 50 * time.Millisecond
	// burst is the longest time between packets that come all at once.
	burst = time.Millisecond
)

// A pace is the time between the new packets of an input.
type pace struct {
	average
	seq   uint16
	began tick
}

func (p *pace) note(a *delivery.Arrival) {
	if a.Header.Seq == p.seq+1 && p.began != 0 {
		p.add(a.Began - p.began)
	}
	p.seq, p.began = a.Header.Seq, a.Began
}

// A replay is what a sender has shown of playing a recording again.
type replay struct {
	lastSeq uint16
	// rewound is when its numbers last broke off, or began.
	rewound tick
	begun   bool
	// again has the packets that it has repeated since, at the stream's pace.
	again []delivery.Arrival
}

func (r *replay) follow(a *delivery.Arrival) {
	if !r.begun || !seqnum.Follows(a.Header.Seq, r.lastSeq, seqnum.MaxGap) {
		r.rewound = a.Ready
	}
	if !seqnum.Near(a.Header.Seq, r.lastSeq, seqnum.Reorder) {
		r.again = nil
	}
	r.lastSeq, r.begun = a.Header.Seq, true
}

// lead is by how much the repeated packets have come faster than three quarters of the pace.
func (r *replay) lead(pace tick) tick {
	last := len(r.again) - 1
	return tick(last)*pace*3/4 - (r.again[last].Began - r.again[0].Began)
}

// isOffPace reports whether the first of the repeated packets is no part of a steady flow up to the last.
func (r *replay) isOffPace(pace tick) bool {
	last := len(r.again) - 1
	return last > 0 && (r.lead(pace) > pacedJitter || last > seqnum.Reorder || r.again[last].Began-r.again[last-1].Began > 2*pace+pacedJitter)
}

// A recording is a signed run that is played again, so long after it was signed.
type recording struct {
	run uint64
	age tick
}

// isPlayed reports whether a packet is from a signed recording, although it may not have come before.
func (l *lane) isPlayed(a *delivery.Arrival) bool {
	return l.played.run != 0 && l.played.run == a.Signature.Run && (a.SignedAge()-l.played.age).Abs() < replaySilence/2
}

// holdsReplay is for a packet that has come before. It reports whether that may be from a
// recording which is played again, and so has been kept.
func (l *lane) holdsReplay(a *delivery.Arrival, from *sender) bool {
	e := l.engine
	if e.config.Offline || a.Whole-l.fed < replaySilence || from.rewound <= l.fed {
		return false
	}
	pace := cmp.Or(a.Frame.Period, from.in.pace.mean)
	if a.Preroll {
		pace = max(pace, burst)
	} else if from.in.pace.samples > 0 {
		pace = min(pace, from.in.pace.mean) // a stream that came flat out may do so again
	}
	from.again = append(from.again, *a)
	for pace >= burst && from.isOffPace(pace) {
		e.stats.Duplicate++
		from.again = from.again[1:]
	}
	if (len(from.again) <= pacedSteps || pace >= burst && from.lead(pace) > 0) && (from.in.oneSender() || a.Preroll) {
		return true
	}
	if a.Signature.Run != 0 {
		e.stats.Duplicate += uint64(len(from.again))
		l.played, from.again = recording{a.Signature.Run, a.SignedAge()}, nil
		return true
	}
	l.forget(a.Input)
	e.forgetCopies()
	for i := range from.again {
		l.add(&from.again[i], a.Ready)
	}
	from.again = nil
	return true
}
