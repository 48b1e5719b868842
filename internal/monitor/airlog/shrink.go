package airlog

import (
	"cmp"
	"maps"
	"slices"
	"time"
)

// joined returns the entries with one span for those that tell no more than one would. Outages
// that begin less than apart from each other become one, which keeps every count.
func joined(entries []Entry, apart time.Duration) (result []Entry) {
	// last is the latest span, and outage the one before it if that could absorb it.
	var last, outage *Span
	swallowed := map[*Span]bool{}
	for _, e := range entries {
		s := e.Span
		switch {
		case s == nil:
			result = append(result, e)
			if e.Event.Kind == Ended {
				last, outage = nil, nil
			}
		case last == nil || !s.From.Equal(last.To) || (s.Period == 0) != (last.Period == 0):
			last, outage = s.clone(), nil
			result = append(result, Entry{Span: last})
		case (s.Cause == "") == (last.Cause == "") && (apart > 0 || tellTheSame(s, last)):
			last.absorb(s)
		case s.Cause != "" && outage != nil && s.From.Sub(outage.From) < apart:
			outage.absorb(last)
			outage.absorb(s)
			swallowed[last] = true
			last, outage = outage, nil
		default:
			outage = nil
			if last.Cause != "" {
				outage = last
			}
			last = s.clone()
			result = append(result, Entry{Span: last})
		}
	}
	return slices.DeleteFunc(result, func(e Entry) bool { return swallowed[e.Span] })
}

// tellTheSame compares two spans of the programme, or two outages.
func tellTheSame(a, b *Span) bool {
	if a.Cause != "" {
		return (a.Cause == Down) == (b.Cause == Down)
	}
	return maps.EqualFunc(a.Inputs, b.Inputs, func(int64, int64) bool { return true })
}

// withFewerEvents keeps the first events up to a number, and all that end the stream.
func withFewerEvents(entries []Entry, most int) (result []Entry) {
	seen := 0
	for _, e := range entries {
		if e.Event != nil && e.Event.Kind != Ended {
			seen++
		}
		switch {
		case e.Event == nil || e.Event.Kind == Ended || seen <= most:
			result = append(result, e)
		case seen == most+1:
			result = append(result, Entry{Event: &Event{Time: e.Event.Time, Kind: Omitted, Text: "the day has more events than the log has room for"}})
		}
	}
	return result
}

// shrunk returns a day's entries as the content of a file that fits dayBudget. If they do not, the
// events get up to half of it, and outages are joined until the rest fits.
func shrunk(entries []Entry) []byte {
	entries = joined(entries, 0)
	packed := pack(entries, smallest)
	if len(packed) <= dayBudget {
		return packed
	}
	events := slices.DeleteFunc(slices.Clone(entries), func(e Entry) bool { return e.Event == nil })
	most := len(events)
	for len(pack(events[:most], smallest)) > dayBudget/2 {
		most = most * 3 / 4
	}
	entries = withGaps(withFewerEvents(entries, most), 0)
	for apart := 4 * time.Second; len(packed) > dayBudget && apart < 2*day; apart *= 2 {
		entries = joined(entries, apart)
		packed = pack(entries, smallest)
	}
	return packed
}

// withGaps returns the entries with a span for each time in which the relay was down, and with
// the places of the spans that had no period. period is the stream's before them, or zero.
func withGaps(entries []Entry, period time.Duration) (result []Entry) {
	if i := slices.IndexFunc(entries, func(e Entry) bool { return e.Span != nil && e.Span.Period != 0 }); period == 0 && i >= 0 {
		period = entries[i].Span.Period
	}
	var edge time.Time // zero while nothing is due
	for _, e := range entries {
		if e.Span == nil && e.Event.Kind != Ended {
			result = append(result, e)
			continue
		}
		if at := e.time(); !edge.IsZero() && at.After(edge) {
			down := &Span{From: edge, To: at, Period: period, Cause: Down}
			down.Missed = placesIn(at.Sub(edge), period)
			result = append(result, Entry{Span: down})
		}
		edge = time.Time{}
		if s := e.Span; s != nil {
			edge, period = s.To, cmp.Or(s.Period, period)
			if s.Period == 0 && s.Cause != "" && period != 0 {
				e.Span = s.clone()
				// Counted from the epoch, the parts of a long silence add up without rounding errors.
				e.Span.Period, e.Span.Missed = period, s.To.UnixNano()/int64(period)-s.From.UnixNano()/int64(period)
			}
		}
		result = append(result, e)
	}
	return result
}
