// Package alarm raises and clears the alarms of a stream, from a series of its
// reports. It is a state machine: it reads no clock and logs nothing.
package alarm

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/monitor/report"
)

// The severities. A critical alarm means that the output is harmed, and a warning
// that it may soon be.
const (
	Critical = "critical"
	Warning  = "warning"
)

// A Kind is one sort of alarm. Its cause must hold for raiseAfter, and be well
// gone for clearAfter, so that a borderline link does not flap.
type Kind struct {
	Name, Severity         string
	raiseAfter, clearAfter time.Duration
}

var (
	streamFailed    = Kind{"stream_failed", Critical, 0, 3 * time.Second}
	silent          = Kind{"silent", Critical, 0, 2 * time.Second}
	unfit           = Kind{"unfit", Critical, 0, 2 * time.Second}
	wrongRate       = Kind{"rate", Critical, 3 * time.Second, 10 * time.Second}
	loss            = Kind{"loss", Critical, 0, 30 * time.Second}
	overrun         = Kind{"overrun", Critical, 0, 30 * time.Second}
	outputDown      = Kind{"output_down", Critical, 5 * time.Second, 3 * time.Second}
	overruled       = Kind{"overruled", Critical, 0, 2 * time.Second}
	noAudio         = Kind{"no_audio", Critical, 0, 2 * time.Second}
	standby         = Kind{"standby", Critical, 0, 2 * time.Second}
	unplaced        = Kind{"unplaced", Critical, 0, 10 * time.Second}
	brokenSignature = Kind{"signature", Critical, 0, 10 * time.Second}
	slotJumps       = Kind{"slot_jumps", Warning, 0, 0}
	standbyMismatch = Kind{"standby_mismatch", Warning, 0, 0}
	noClient        = Kind{"no_client", Warning, 5 * time.Second, 3 * time.Second}
	pathDown        = Kind{"path_down", Warning, time.Second, 10 * time.Second}
	pathLoss        = Kind{"path_loss", Warning, 3 * time.Second, 10 * time.Second}
	undelivered     = Kind{"undelivered", Warning, 0, 30 * time.Second}
	foreignSender   = Kind{"foreign", Warning, 0, 30 * time.Second}
	untrusted       = Kind{"untrusted", Warning, 0, 30 * time.Second}
	unaligned       = Kind{"unaligned", Warning, 3 * time.Second, 10 * time.Second}
	lowHeadroom     = Kind{"headroom", Warning, 0, time.Minute}
	manyRepairs     = Kind{"repairs", Warning, 0, 30 * time.Second}
	lowMargin       = Kind{"margin", Warning, 3 * time.Second, 30 * time.Second}
	flapping        = Kind{"flapping", Warning, 0, 0}
	wrongClock      = Kind{"clock", Warning, 10 * time.Second, 30 * time.Second}
	recordingFailed = Kind{"recording_failed", Warning, 0, 10 * time.Second}
	impaired        = Kind{"impaired", Warning, 0, 0}
)

// Kinds is every sort of alarm, the gravest first.
var Kinds = []Kind{
	streamFailed, silent, standby, unfit, noAudio, wrongRate, loss, overrun, outputDown, overruled, unplaced, brokenSignature,
	noClient, pathDown, pathLoss, undelivered, foreignSender, untrusted, unaligned, slotJumps, standbyMismatch,
	lowHeadroom, manyRepairs, lowMargin, flapping, wrongClock, recordingFailed, impaired,
}

// ofContent are the alarms whose cause comes round again if the programme is a loop. One that
// has come back waits for twice its last pause before it clears.
var ofContent = []Kind{unfit, noAudio}

// ofStandstill are those that a relay brings about by not running, as in a paused virtual machine.
var ofStandstill = []Kind{silent, loss, overrun, wrongRate, lowMargin}

// A Change is an alarm that has been raised or, if not, cleared.
type Change struct {
	report.Alarm
	Raised bool
}

type key struct {
	Kind
	subject string
}

type alarmState struct {
	report.Alarm
	raised bool
	// pendingSince is when the condition for the other state began to hold.
	pendingSince time.Time
	judged       time.Time
	// heldUntil is how long an alarm of an earlier process stays, whatever the rules say.
	heldUntil time.Time
	// endedAt is when its cause last went, and patience how long that must now stay away.
	endedAt  time.Time
	patience time.Duration
}

// A Board holds the alarms of one stream. The zero value is ready.
type Board struct {
	now     time.Time
	states  map[key]*alarmState
	changes []Change
	memory
}

// Restore raises the alarms of an earlier process, without a Change. They stay for as long as
// the rules need to find their causes again.
func (b *Board) Restore(now time.Time, alarms []report.Alarm) {
	b.states = map[key]*alarmState{}
	kinds := slices.Concat(Kinds, SiteKinds)
	for _, a := range alarms {
		if i := slices.IndexFunc(kinds, func(k Kind) bool { return k.Name == a.Kind }); i >= 0 {
			a.Severity = kinds[i].Severity
			b.states[key{kinds[i], a.Subject}] = &alarmState{Alarm: a, raised: true, heldUntil: now.Add(report.SilentAfter + time.Second)}
		}
	}
}

// Update judges a report. It expects one about every second.
func (b *Board) Update(now time.Time, s report.Stream) []Change {
	if b.states == nil {
		b.states = map[key]*alarmState{}
	}
	b.noteStandstill(b.now, now)
	b.now, b.changes = now, nil
	b.judgeStream(s)
	// An alarm that no rule has looked at has lost its subject, such as an endpoint
	// that a reload removed, so it is cleared.
	maps.DeleteFunc(b.states, func(_ key, l *alarmState) bool {
		gone := !l.judged.Equal(now) && (!now.Before(l.heldUntil) || s.State == report.Finished)
		if gone && l.raised {
			b.changes = append(b.changes, Change{Alarm: l.Alarm, Raised: false})
		}
		return gone
	})
	return b.changes
}

// judge updates an alarm that is to be raised while bad holds, and cleared otherwise.
// text is called only if bad.
func (b *Board) judge(kind Kind, subject string, bad bool, text func() string) {
	b.judgeWithHysteresis(kind, subject, bad, !bad, text)
}

// judgeWithHysteresis updates an alarm that is to be raised while bad holds, and
// cleared only while good does. With neither, the alarm stays as it is.
func (b *Board) judgeWithHysteresis(kind Kind, subject string, bad, good bool, text func() string) {
	l := b.states[key{kind, subject}]
	if l == nil && !bad {
		return
	}
	if l == nil {
		l = &alarmState{Alarm: report.Alarm{Kind: kind.Name, Severity: kind.Severity, Subject: subject}}
		b.states[key{kind, subject}] = l
	}
	l.judged = b.now
	if bad {
		l.Text = text()
		if b.stoodStill() && slices.Contains(ofStandstill, kind) {
			l.Text += fmt.Sprintf("; this relay itself has stood still for %.0f s", b.standstill.length.Seconds())
		}
	}
	shouldChange, hold := bad, kind.raiseAfter
	if l.raised {
		shouldChange, hold = good && !bad && !b.now.Before(l.heldUntil), max(kind.clearAfter, l.patience)
	}
	if !shouldChange {
		l.pendingSince = time.Time{}
		return
	}
	if l.pendingSince.IsZero() {
		l.pendingSince = b.now
	}
	if b.now.Sub(l.pendingSince) < hold {
		return
	}
	l.raised = !l.raised
	if !l.raised {
		l.endedAt = l.pendingSince
	} else if pause := b.now.Sub(l.endedAt); pause < flapWindow && slices.Contains(ofContent, kind) {
		l.patience = 2 * pause
	} else {
		l.patience = 0
	}
	l.pendingSince = time.Time{}
	if l.raised {
		l.Since, l.Incident = b.now, ""
	}
	b.changes = append(b.changes, Change{l.Alarm, l.raised})
}

// Link gives a raised alarm the Incident of that copy of it.
func (b *Board) Link(a report.Alarm) {
	for k, l := range b.states {
		if k.Name == a.Kind && k.subject == a.Subject {
			l.Incident = a.Incident
		}
	}
}

// Raised returns the alarms that are raised, the gravest first.
func (b *Board) Raised() (alarms []report.Alarm) {
	for _, k := range slices.SortedFunc(maps.Keys(b.states), func(x, y key) int {
		if x.Kind == y.Kind {
			return cmp.Compare(x.subject, y.subject)
		}
		return cmp.Or(slices.Index(Kinds, x.Kind)-slices.Index(Kinds, y.Kind), cmp.Compare(x.Name, y.Name))
	}) {
		if l := b.states[k]; l.raised {
			alarms = append(alarms, l.Alarm)
		}
	}
	return alarms
}
