package alarm

import (
	"maps"
	"time"

	"github.com/dcp/dcp/internal/monitor/report"
)

const (
	// window is what rates and shares are taken over.
	window = 10 * time.Second
	// A link flaps when it has had flapsToRaise reconnects or switches in flapWindow.
	flapWindow   = 5 * time.Minute
	flapsToRaise = 3
)

// memory is what the rules keep of earlier reports.
type memory struct {
	fec      report.FEC
	recent   []sample // the last window of an unbroken flow
	counters map[key]*counter
	paths    map[string]pathHistory
	outage   outage
	// standstill is the last time for which no report was made.
	standstill struct {
		ended  time.Time
		length time.Duration
	}
}

// shortestOutage is the least air time whose loss at a stroke is an outage, and no sign of a bad path.
const shortestOutage = time.Second

// An outage is a time without the feed. Its frames are counted as lost only with the first packet
// after it. One alarm tells of it: silent or standby, or else loss. Rates and shares then begin anew.
type outage struct {
	// lasts means that silent or standby is telling of it.
	lasts bool
	// justEnded means that the present report is the first to count it, with lost packets.
	justEnded bool
	// lost is how many of those silent or standby has accounted for.
	lost   uint64
	before report.Packets
	paused bool
}

func (o *outage) follow(s *report.Stream) {
	isOut := s.State == report.Silent || s.Grid != nil && s.Grid.OnStandby
	wasOut := o.lasts || report.Growth(o.before.Standby, s.Packets.Standby) > 0
	isBack := !isOut && report.Growth(o.before.Delivered, s.Packets.Delivered) > 0
	lost := report.Growth(o.before.Lost, s.Packets.Lost)
	o.justEnded = isBack && (wasOut || o.paused && lost > 0 || airTime(s, lost) >= shortestOutage)
	o.lasts = isOut || wasOut && !isBack
	o.lost = 0
	if wasOut && isBack {
		o.lost = lost
	}
	o.before, o.paused = s.Packets, s.IdleSeconds >= flowingWithin.Seconds()
}

// airTime is zero if the stream's rate is unknown.
func airTime(s *report.Stream, packets uint64) time.Duration {
	if s.Payload == nil || s.Payload.NominalRate == 0 {
		return 0
	}
	return time.Duration(float64(packets) / s.Payload.NominalRate * float64(time.Second))
}

func (m *memory) noteStandstill(last, now time.Time) {
	// Reports are due every second.
	if gap := now.Sub(last); !last.IsZero() && gap > 2500*time.Millisecond {
		m.standstill.ended, m.standstill.length = now, gap
	}
}

// stoodStill reports whether the relay is still catching up with a standstill.
func (b *Board) stoodStill() bool { return b.now.Sub(b.standstill.ended) < report.SilentAfter }

type sample struct {
	at      time.Time
	packets report.Packets
}

// A counter knows when a count last grew, and the few times before that.
type counter struct {
	value uint64
	first time.Time
	seen  time.Time
	grew  [flapsToRaise]time.Time // the latest first
}

// trackCount notes a count, and returns its counter and how much it has grown.
func (b *Board) trackCount(kind Kind, subject string, value uint64) (c *counter, growth uint64) {
	c = b.counters[key{kind, subject}]
	if c == nil {
		c = &counter{first: b.now}
		b.counters[key{kind, subject}] = c
	}
	growth = report.Growth(c.value, value)
	for range min(growth, flapsToRaise) {
		copy(c.grew[1:], c.grew[:])
		c.grew[0] = b.now
	}
	c.value, c.seen = value, b.now
	return c, growth
}

func (m *memory) remember(now time.Time, s report.Stream) {
	if m.counters == nil {
		m.counters = map[key]*counter{}
	}
	m.outage.follow(&s)
	maps.DeleteFunc(m.counters, func(_ key, c *counter) bool { return now.Sub(c.seen) > window })
	if s.State != report.Running || m.outage.justEnded || len(m.recent) > 0 && s.Packets.Delivered < m.recent[len(m.recent)-1].packets.Delivered {
		m.recent = m.recent[:0]
	}
	if s.State == report.Running {
		m.recent = append(m.recent, sample{now, s.Packets})
	}
	for len(m.recent) > 1 && now.Sub(m.recent[1].at) >= window {
		m.recent = m.recent[1:]
	}
}

// recentPackets returns the packets of the last window, and how much of it is known.
func (m *memory) recentPackets() (delivered, repaired uint64, span time.Duration) {
	if len(m.recent) == 0 {
		return 0, 0, 0
	}
	first, last := m.recent[0], m.recent[len(m.recent)-1]
	return last.packets.Delivered - first.packets.Delivered, report.Growth(first.packets.Repaired, last.packets.Repaired), last.at.Sub(first.at)
}
