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
	// stale is the signed run that it plays again, or 0. Nothing of that is to go out.
	stale uint64
}

func (r *replay) follow(a *delivery.Arrival) {
	if !r.begun || !seqnum.Follows(a.Header.Seq, r.lastSeq, seqnum.MaxGap) {
		r.rewound = a.Ready
	}
	if !seqnum.Near(a.Header.Seq, r.lastSeq, seqnum.Reorder) {
		r.again, r.stale = nil, 0
	}
	r.lastSeq, r.begun = a.Header.Seq, true
}

// holdsReplay is for a packet that has come before. It reports whether that may be from a
// recording which is played again, and so has been kept.
func (l *lane) holdsReplay(a *delivery.Arrival, from *sender) bool {
	e := l.engine
	if e.config.Offline || a.Ready-l.fed < replaySilence || from.rewound <= l.fed {
		return false
	}
	pace := cmp.Or(a.Frame.Period, from.in.pace.mean)
	if a.Preroll {
		pace = max(pace, burst)
	} else if from.in.pace.samples > 0 {
		pace = min(pace, from.in.pace.mean) // a stream that came flat out may do so again
	}
	from.again = append(from.again, *a)
	// lead is by how much they have come faster than three quarters of the pace.
	lead := func() tick { return tick(len(from.again)-1)*pace*3/4 - (a.Began - from.again[0].Began) }
	for pace >= burst && (lead() > pacedJitter || len(from.again) > seqnum.Reorder || len(from.again) > 1 && a.Began-from.again[len(from.again)-2].Began > 2*pace+pacedJitter) {
		e.stats.Duplicate++
		from.again = from.again[1:]
	}
	if (len(from.again) <= pacedSteps || pace >= burst && lead() > 0) && (from.in.oneSender() || a.Preroll) {
		return true
	}
	if a.Signature.Run != 0 {
		e.stats.Duplicate += uint64(len(from.again))
		from.again, from.stale = nil, a.Signature.Run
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
