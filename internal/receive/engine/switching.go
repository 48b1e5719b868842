package engine

import (
	"time"
)

// choose passes what the mergers of the multiplexers have put in order to the switch.
func (e *Engine) choose() {
	var active *merger
	var now time.Time
	for _, m := range e.mergers {
		now = later(now, m.now)
		if m.inputs[0].number == e.failover.active.number {
			active = m
		} else {
			e.offer(m)
		}
	}
	if active != nil {
		e.offer(active)
	}
	e.failover.advance(now)
}

func (e *Engine) offer(m *merger) {
	e.batch = drain(e.batch[:0], &m.out)
	e.failover.offer(m.inputs[0].number, e.batch, m.outlook(), m.now)
	clear(e.batch)
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}

// outlook is for a merger with one input.
func (m *merger) outlook() outlook {
	var ahead outlook
	for _, l := range m.lanes {
		if l.feeder != nil {
			ahead.lastNew = later(ahead.lastNew, m.epoch.Add(time.Duration(l.fed)))
		}
		if len(l.held) > 0 {
			ahead.missing += max(l.span()+1-len(l.held), 0)
		}
	}
	return ahead
}
