package replay

import (
	"cmp"
	"errors"
	"time"

	"github.com/dcp/dcp/internal/receive/engine"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/fio"
	"github.com/dcp/dcp/pkg/mdi"
)

// maxPauses is the most restarts of a recorder that wait for their first packet.
const maxPauses = 256

// maxSoughtCycles bounds the search for a frame phase.
const maxSoughtCycles = 4

// ErrNoTimes is the error of a clock time in a recording that has none.
var ErrNoTimes = errors.New("the file has no times, so a place in it must be an offset such as 90s")

// An Editor shapes the ordered packets of a recording for playing.
type Editor struct {
	// From and To are applied to packets without times. A Window does the others.
	From, To Moment
	// Interval, unless zero, is the time from one packet to the next.
	Interval time.Duration
	// Loop makes SEQ count on, with gaps only for lost packets.
	Loop bool
	// Seamless closes those gaps too, passes MDI only in whole super frames and EDI
	// only in the order of its frame phase, and leaves the pace to the payload.
	Seamless bool

	Pass Pass

	counting bool
	seq      uint16
	pauses   []time.Time
	held     []engine.Delivery // the start of a super frame
	lost     int               // before packets that were left out
	resumeAt time.Time         // where the next pass is to begin
	// nextPhase is the frame phase that EDI must go on with, if phased. sought frames
	// have been left out to find it, and the last that came had lastPhase.
	phased                       bool
	nextPhase, lastPhase, sought int
}

// A Pass is how far one run through the recording has come.
type Pass struct {
	// Played packets have been passed on, and LeftOut ones belonged to no whole super frame,
	// or were out of phase.
	Played, LeftOut int
	// Over means that no more packets are wanted, and Err is why, if that is a fault.
	Over bool
	Err  error
	// Untimed is the playing time of the packets without times.
	Untimed Clock

	timed  Clock
	steps  int
	period time.Duration
	shift  time.Duration
	latest time.Time
}

// Pause says that the recorder was stopped before the unit of that time, which may
// never become a packet.
func (e *Editor) Pause(until time.Time) {
	if len(e.pauses) < maxPauses {
		e.pauses = append(e.pauses, until)
	}
}

// Add appends to dst what can be played now that d has come. It may change d's bytes.
func (e *Editor) Add(dst []engine.Delivery, d engine.Delivery) []engine.Delivery {
	if d.Time.IsZero() && !e.admitsUntimed(&d) {
		return dst
	}
	paused := false
	for len(e.pauses) > 0 && !d.Time.Before(e.pauses[0]) {
		e.pauses, paused = e.pauses[1:], true
	}
	switch {
	case e.Seamless || e.Interval != 0:
		d.Time = time.Time{}
	case e.Loop && !d.Time.IsZero():
		e.shift(&d, paused)
	case paused:
		d.Time = fio.MarkResumed(d.Time)
	}
	if !e.Seamless {
		return e.emit(dst, d)
	}

	frame, _ := mdi.Inspect(Payload(d.Bytes))
	first, frames := frame.Phase == 0, frame.Cycle
	if frames == 0 || frame.Protocol != mdi.ProtocolMDI || d.Header.Type != af.TypeTAG {
		e.dropHeld()
		if e.outOfPhase(d, frame.Phase, frame.Cycle) {
			e.lost += d.LostBefore
			e.Pass.LeftOut++
			return dst
		}
		return e.emit(dst, d)
	}
	if first || paused || d.LostBefore > 0 {
		e.dropHeld()
	}
	e.held = append(e.held, d)
	if len(e.held) == 1 && !first {
		e.dropHeld()
	}
	if len(e.held) >= frames {
		for _, held := range e.held {
			dst = e.emit(dst, held)
		}
		e.held = e.held[:0]
	}
	return dst
}

// outOfPhase reports whether an EDI frame behind a break must be left out. The FIC and the
// transmission frame go by the phase, so a frame cannot simply be given another.
func (e *Editor) outOfPhase(d engine.Delivery, phase, cycle int) bool {
	if cycle == 0 || d.Header.Type != af.TypeTAG {
		return false
	}
	repeated := phase == e.lastPhase && d.LostBefore == 0 && e.Pass.Played+e.Pass.LeftOut > 0
	e.lastPhase = phase
	// The search ends in a recording whose phase stands still, or that lacks the right one.
	if e.phased && phase != e.nextPhase && !repeated && e.sought < maxSoughtCycles*cycle {
		e.sought++
		return true
	}
	e.phased = true
	e.sought = 0
	e.nextPhase = (phase + 1) % cycle
	return false
}

func (e *Editor) admitsUntimed(d *engine.Delivery) bool {
	p := &e.Pass
	if e.From.IsZero() && e.To.IsZero() {
		return true
	}
	if !e.From.Time.IsZero() || !e.To.Time.IsZero() {
		p.Over, p.Err = true, ErrNoTimes
		return false
	}
	if e.Interval != 0 {
		p.Untimed.Step(d.Time, e.Interval, 0)
	} else {
		p.Untimed.Step(d.Time, Period(d.Bytes), d.LostBefore)
	}
	if p.Played == 0 {
		d.LostBefore = 0
	}
	p.Over = e.To.Offset != 0 && p.Untimed.Elapsed >= e.To.Offset
	return p.Untimed.Elapsed >= e.From.Offset && !p.Over
}

// shift moves the times of a later pass behind those of the one before.
func (e *Editor) shift(d *engine.Delivery, paused bool) {
	p := &e.Pass
	if p.steps == 0 && !e.resumeAt.IsZero() {
		p.shift = e.resumeAt.Sub(d.Time)
	}
	d.Time = d.Time.Add(p.shift)
	if paused && p.steps > 0 {
		d.Time = fio.MarkResumed(d.Time)
	}
	p.period, p.steps = Period(d.Bytes), p.steps+1+d.LostBefore
	p.timed.Step(d.Time, p.period, 0)
	p.latest = p.timed.recorded
}

func (e *Editor) dropHeld() {
	for _, d := range e.held {
		e.lost += d.LostBefore
	}
	e.Pass.LeftOut, e.held = e.Pass.LeftOut+len(e.held), e.held[:0]
}

func (e *Editor) emit(dst []engine.Delivery, d engine.Delivery) []engine.Delivery {
	e.Pass.Played++
	if e.Loop || e.Seamless {
		switch {
		case !e.counting:
			e.counting, e.seq = true, d.Header.Seq
		case e.Seamless:
			e.seq++
		default:
			e.seq += 1 + uint16(d.LostBefore)
		}
		if d.Header.Seq != e.seq {
			d.Header.Seq = e.seq
			Seal(d.Bytes, d.Header)
		}
	}
	d.LostBefore, e.lost = d.LostBefore+e.lost, 0
	return append(dst, d)
}

// Seal gives a valid AF packet a header, and a CRC for its bytes as they now are.
func Seal(packet []byte, h af.Header) {
	_, _ = af.Packet{Header: h, Payload: Payload(packet)}.Append(packet[:0]) // the header has been valid
}

// EndPass returns the pass that has ended. The next begins one period later, which
// for an unknown payload is the mean of this pass.
func (e *Editor) EndPass() Pass {
	e.dropHeld()
	p := e.Pass
	if p.steps > 0 {
		e.resumeAt = p.latest.Add(cmp.Or(p.period, p.timed.Elapsed/time.Duration(max(p.steps-1, 1)), unknownPeriod))
	}
	e.Pass, e.pauses = Pass{}, nil
	return p
}
