package engine

import (
	"time"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/failover"
	"github.com/dcp/dcp/internal/receive/timeline"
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
