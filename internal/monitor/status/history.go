package status

import (
	"math"
	"strconv"
	"time"

	"github.com/dcp/dcp/internal/monitor/report"
)

const (
	finePoints   = 300 // of a second each
	coarsePoints = 360
	finePerPoint = 10
	// rateSeconds evens out the 2.5 frames a second of DRM.
	rateSeconds = 2
)

// A point is a second of a stream, or ten.
type point struct {
	Time     int64  `json:"t"`
	Rate     figure `json:"rate"`
	Lost     figure `json:"lost"`
	Repaired figure `json:"repaired"`
	Headroom figure `json:"headroom"`
	Margin   figure `json:"margin"`
}

// A figure is NaN, or null in JSON, where there is nothing to measure.
type figure float32

var unknown = figure(math.NaN())

func (f figure) known() bool { return !math.IsNaN(float64(f)) }

func (f figure) MarshalJSON() ([]byte, error) {
	if !f.known() {
		return []byte("null"), nil
	}
	return strconv.AppendFloat(nil, float64(f), 'g', 4, 32), nil
}

func least(a, b figure) figure {
	if !a.known() || b < a {
		return b
	}
	return a
}

// A history is the last five minutes of a stream by the second, and its last hour
// by ten seconds.
type history struct {
	fine, coarse []point
	added        int

	packets report.Packets
	missed  uint64
	fec     report.FEC
	recent  [rateSeconds]struct {
		since     time.Time
		delivered uint64
	}
	at time.Time
}

func (h *history) add(now time.Time, s report.Stream) {
	if h.at.IsZero() {
		h.at = now.Add(-time.Duration(max(s.Seconds, 0.001) * float64(time.Second)))
	}
	p := point{
		Time: now.Unix(), Rate: h.rate(now, s.Packets.Delivered), Headroom: unknown, Margin: unknown,
		Lost:     figure(report.Growth(h.missed, s.Missed())),
		Repaired: figure(report.Growth(h.packets.Repaired, s.Packets.Repaired)),
	}
	if share, known := s.FEC.Headroom(h.fec); known {
		p.Headroom = figure(100 * share)
	}
	if s.Release != nil && s.Release.Timed > 0 && s.Packets.Delivered != h.packets.Delivered {
		p.Margin = figure(1000 * s.Release.MarginNow)
	}
	h.at, h.packets, h.fec = now, s.Packets, s.FEC
	h.missed = s.Missed()
	h.fine = push(h.fine, p, finePoints)
	h.added++
	if h.added%finePerPoint == 0 {
		h.coarse = push(h.coarse, merge(h.fine[len(h.fine)-finePerPoint:]), coarsePoints)
	}
}

func (h *history) rate(now time.Time, delivered uint64) figure {
	slot := &h.recent[h.added%rateSeconds]
	slot.since, slot.delivered = h.at, report.Growth(h.packets.Delivered, delivered)
	var packets uint64
	var span time.Duration
	for _, r := range h.recent {
		if !r.since.IsZero() {
			packets, span = packets+r.delivered, max(span, now.Sub(r.since))
		}
	}
	return figure(float64(packets) / max(span.Seconds(), 0.001))
}

// merge keeps the worst of headroom and margin, so that one bad second shows.
func merge(points []point) point {
	m := point{Headroom: unknown, Margin: unknown}
	for _, p := range points {
		m.Time = p.Time
		m.Rate += p.Rate
		m.Lost += p.Lost
		m.Repaired += p.Repaired
		m.Headroom, m.Margin = least(m.Headroom, p.Headroom), least(m.Margin, p.Margin)
	}
	m.Rate /= figure(len(points))
	return m
}

// push appends an item, and drops the oldest at the limit.
func push[T any](items []T, item T, limit int) []T {
	if len(items) == limit {
		items = items[:copy(items, items[1:])]
	}
	return append(items, item)
}
