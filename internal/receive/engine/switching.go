package engine

import (
	"cmp"
	"time"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/failover"
	"github.com/dcp/dcp/internal/receive/release"
	"github.com/dcp/dcp/internal/receive/timeline"
	"github.com/dcp/dcp/pkg/pft"
)

// choose passes what the mergers of the multiplexers have put in order to the switch.
func (e *Engine) choose() {
	var active *merger
	var now time.Time
	for _, m := range e.mergers {
		now = timeline.Latest(now, m.now)
		if m.inputs[0].number == e.failover.State().Active {
			active = m
		} else {
			e.offer(m)
		}
	}
	if active != nil {
		e.offer(active)
	}
	e.failover.Advance(now)
}

func (e *Engine) offer(m *merger) {
	e.batch = delivery.Drain(e.batch[:0], &m.out)
	e.failover.Offer(m.inputs[0].number, e.batch, m.outlook(), m.now)
	clear(e.batch)
}

// outlook is for a merger with one input.
func (m *merger) outlook() failover.Outlook {
	var ahead failover.Outlook
	for _, l := range m.lanes {
		if l.feeder != nil {
			ahead.LastNew = timeline.Latest(ahead.LastNew, m.epoch.Add(time.Duration(l.fed)))
		}
		if len(l.held) > 0 {
			ahead.Missing += max(l.span()+1-len(l.held), 0)
		}
	}
	return ahead
}

// Adjust changes the wait and, where there is one, the settings of the switch.
func (e *Engine) Adjust(wait time.Duration, config Switch) {
	changed := wait != e.config.Wait
	e.config.Wait, e.config.SenderAfter = wait, config.After
	for _, m := range e.mergers {
		m.config.Wait, m.config.SenderAfter = wait, config.After
		if changed {
			m.setWait(cmp.Or(wait, pft.DefaultWait), wait)
		}
	}
	if e.failover != nil {
		e.failover.Adjust(config)
	}
}

// SetRelease changes when packets will be due.
func (e *Engine) SetRelease(rule release.Rule) {
	e.config.Release = rule
	for _, m := range e.mergers {
		m.config.Release = rule
	}
	if e.failover != nil {
		e.failover.SetRule(rule)
	}
}

// Force needs a switch; see [failover.Switch.Force].
func (e *Engine) Force(number int) { e.failover.Force(number) }

// Leave changes to another input at once, if a switch has that one on air.
func (e *Engine) Leave(number int, now time.Time) {
	if e.failover != nil {
		e.failover.Leave(number, now)
	}
}
