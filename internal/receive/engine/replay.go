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
		r.rewound, r.again = a.Ready, nil
	}
	r.lastSeq, r.begun = a.Header.Seq, true
}

// holdsReplay is for a packet that has come before. It reports whether that may be from a
// recording which is played again, and so has been kept.
func (l *lane) holdsReplay(a *delivery.Arrival, from *sender) bool {
	e := l.engine
	if e.config.Offline || a.Signature.Run != 0 || a.Ready-l.fed < replaySilence || from.rewound <= l.fed {
		return false
	}
	pace := cmp.Or(a.Frame.Period, from.in.pace.mean)
	if a.Preroll {
		pace = max(pace, burst)
	} else if from.in.pace.samples > 0 {
		pace = min(pace, from.in.pace.mean) // a stream that came flat out may do so again
	}
	if n := len(from.again); n > 0 && pace >= burst && a.Began-from.again[n-1].Began < pace*3/4 {
		e.stats.Duplicate += uint64(n)
		from.again = nil
	}
	from.again = append(from.again, *a)
	if len(from.again) <= pacedSteps && (from.in.oneSender() || a.Preroll) {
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
