package analyze

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/arith/rs"
	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/pkg/air"
)

// A clock turns places into what the report says of them.
type clock struct {
	start  time.Time // zero if the inputs have no times
	period time.Duration
}

func (c clock) place(p place) Place {
	if c.start.IsZero() || p.time.IsZero() {
		return Place{Packet: p.packet, Offset: rounded(float64(p.packet) * c.period.Seconds())}
	}
	return Place{p.packet, rounded(p.time.Sub(c.start).Seconds()), p.time.UTC().Format("2006-01-02T15:04:05.000Z")}
}

func rounded(x float64) float64 { return math.Round(x*1000) / 1000 }

func perSecond(n int64, seconds float64) float64 {
	if seconds <= 0 {
		return 0
	}
	return rounded(float64(n) / seconds)
}

// Finish ends the analysis. Call it once, after the last Unit and Packet.
func (a *Analyzer) Finish(totals Totals) *Report {
	d := &a.delivered
	r := &Report{
		Delivered: d.packets, Smallest: d.smallest, Largest: d.largest, Lost: d.lost, Gaps: d.gaps.report(),
		Repaired: int64(totals.Repaired), Duplicate: int64(totals.Duplicate), Late: int64(totals.Late), Foreign: int64(totals.Foreign),
		Fillers: d.fillers, Standby: d.standby,
		SeqJumps: d.seqJumps, CounterJumps: d.counterJumps, TimestampJumps: d.timestampJumps,
		Streams: []Stream{}, Breaches: []Finding{}, Warnings: []Finding{}, Timeline: []Incident{},
	}
	slices.SortStableFunc(d.streams, func(a, b *stream) int { return cmp.Compare(b.packets, a.packets) })
	c := a.measureTime(r)
	for _, s := range d.streams {
		r.Streams = append(r.Streams, s.report(!c.start.IsZero()))
	}
	for i, l := range a.links {
		for len(l.runs) > 0 {
			l.endOldestRun()
		}
		var faults map[string]uint64
		if i < len(totals.Faults) {
			faults = totals.Faults[i]
		}
		l.judge(r, c, faults)
		r.addTimeline(&l.timeline, l.number, c)
		r.Inputs = append(r.Inputs, l.report(c, r.Seconds))
	}
	for _, t := range d.findings {
		r.addFinding(t, 0, c)
	}
	// One repeat may be a restart. Most packets repeating cannot be.
	if t := d.sameSeq.of(ruleSeq); t != nil && t.count >= 2 && 2*t.count > d.packets {
		r.addFinding(t, 0, c)
	} else if t != nil {
		r.SeqJumps += t.count
	}
	// The receiver cannot count what is lost before its first packet or after its
	// last. With one sender on one path, the fragments tell.
	if len(a.links) == 1 && a.links[0].runCount == 1 && a.linkSide.limit == 0 && r.SeqJumps == 0 {
		r.Lost = max(r.Lost, a.links[0].unrecoverable)
	}
	// So do bare packets and ETI frames with a bad CRC, unless the path brings copies.
	if len(a.links) == 1 && len(totals.Faults) == 1 && !totals.Excerpt && a.links[0].fragments == 0 && r.Duplicate == 0 {
		r.Lost = max(r.Lost, int64(totals.Faults[0][string(fault.AFCRC)]+totals.Faults[0][string(fault.BadETI)]))
	}
	r.addTimeline(&d.timeline, 0, c)
	slices.SortStableFunc(r.Timeline, func(a, b Incident) int {
		return cmp.Or(cmp.Compare(a.First.Offset, b.First.Offset), cmp.Compare(a.First.Packet, b.First.Packet))
	})
	r.Air = judgeAir(d.streams, c)
	r.decide(totals, a.unreadable(totals))
	return r
}

func (a *Analyzer) measureTime(r *Report) (c clock) {
	d := &a.delivered
	var frames int64
	if len(d.streams) > 0 {
		c.period, frames = d.streams[0].frame.Period, d.streams[0].packets+d.lost
	}
	r.Seconds = float64(frames) * c.period.Seconds()
	var end time.Time
	var lastShare float64 // the last packet has its share of time too
	for _, l := range a.links {
		if !l.first.IsZero() && (c.start.IsZero() || l.first.Before(c.start)) {
			c.start = l.first
		}
		if l.latest.After(end) {
			end, lastShare = l.latest, l.intervals.mean/1e9
		}
	}
	r.Start = c.place(place{time: c.start}).Time
	if end.After(c.start) {
		r.Seconds = end.Sub(c.start).Seconds() + lastShare
	}
	r.PacketsPerSecond, r.BitsPerSecond = perSecond(d.packets, r.Seconds), math.Round(perSecond(8*d.bytes, r.Seconds))
	r.Seconds = rounded(r.Seconds)
	return c
}

func (s *stream) report(timed bool) Stream {
	f, content := s.frame, cmp.Or(s.feed.Content(), &air.Content{})
	r := Stream{
		Packets: s.packets, Protocol: f.Pointer.Name, Family: f.Family(), Mode: f.Mode, Streams: f.Streams,
		Channel: content.Channel, Ensemble: content.Ensemble, Services: content.Labels(),
		Period: float64(f.Period.Milliseconds()), Counted: f.CounterModulus != 0, Stamped: f.Stamp.Valid,
	}
	if f.Pointer.Name != "" {
		r.Revision = fmt.Sprintf("%d.%d", f.Pointer.Major, f.Pointer.Minor)
	}
	if s.address.Present {
		r.Source, r.Dest = &s.address.Source, &s.address.Dest
	}
	if timed {
		r.Lead = s.leads.report()
	}
	return r
}

// judge adds the link's findings, and those of its suspects that neither damage
// nor restarts explain.
func (l *link) judge(r *Report, c clock, faults map[string]uint64) {
	for _, t := range l.suspects {
		others := l.damaged
		if t.rule == rulePseq || t.rule == ruleRevision || t.rule == ruleCRCField {
			others = max(others, l.begun/2) // a sender that does these does them throughout
		}
		if certain := l.findings.of(t.rule); certain != nil {
			certain.count += t.count
		} else if t.count >= 2 && t.count > others {
			l.findings = append(l.findings, t)
		} else if t.rule != rulePseq && t.rule != ruleMixed {
			l.damaged += t.count
		}
	}
	for _, t := range l.findings {
		r.addFinding(t, l.number, c)
	}
	for _, name := range slices.Sorted(maps.Keys(faults)) {
		cause, n := fault.Cause(name), int64(faults[name])
		switch {
		case n == 0 || cause == fault.Filtered || cause == fault.OtherFlow:
		case cause == fault.BadHeader && n >= 2 && faults[name] > faults[string(fault.HeaderCRC)]:
			r.Breaches = append(r.Breaches, Finding{ID: ruleHeader.Flaw, Clause: ruleHeader.Clause, Text: ruleHeader.Text, Count: n, Input: l.number})
		default:
			r.Warnings = append(r.Warnings, Finding{ID: name, Text: cmp.Or(cause.Error(), name), Count: n, Input: l.number})
		}
	}
}

func (l *link) report(c clock, seconds float64) Link {
	r := Link{
		Address: l.Address, Packets: l.begun, BarePackets: l.bare, Fragments: l.fragments,
		BitsPerSecond: math.Round(perSecond(8*l.bytes, seconds)), Geometries: []Geometry{}, Survives: l.survives, Interleave: l.depth,
		Missing: l.missing, Duplicates: l.duplicates, Bursts: l.bursts.report(),
		Damaged: l.damaged, Unrecoverable: l.unrecoverable, Unexamined: l.untracked,
		Interval: l.intervals.report(), Stalls: l.stalls,
	}
	if l.findings.of(ruleParity) != nil {
		r.Survives = 0
	}
	for g, packets := range l.geometries {
		r.Geometries = append(r.Geometries, Geometry{Fragments: g.count, Size: g.size, K: g.k, Z: g.z, Survives: g.survives(), Packets: packets})
	}
	slices.SortFunc(r.Geometries, func(a, b Geometry) int {
		return cmp.Or(cmp.Compare(b.Packets, a.Packets), a.Fragments-b.Fragments, a.Size-b.Size, a.K-b.K, a.Z-b.Z)
	})
	if w := l.worst; w.bytes > 0 {
		r.Worst = &Worst{Place: c.place(w.place), Pseq: w.pseq, Missing: w.missing, Load: w.bytes, Reach: rs.ParitySize}
	}
	return r
}

func (r *Report) addFinding(t *tally, input int, c clock) {
	f := Finding{ID: t.rule.Flaw, Clause: t.rule.Clause, Text: t.rule.Text, Detail: t.detail, Count: t.count, Input: input, First: new(c.place(t.first))}
	if f.Clause == "" {
		r.Warnings = append(r.Warnings, f)
	} else {
		r.Breaches = append(r.Breaches, f)
	}
}

func (r *Report) addTimeline(t *timeline, input int, c clock) {
	for k := range kinds {
		for _, in := range t[k].incidents {
			entry := Incident{
				Kind: kindNames[k].id, Text: in.detail, Events: in.events, Amount: in.amount, Input: input,
				First: c.place(in.first), Last: c.place(in.last), gravity: k,
			}
			if in.events > 1 {
				entry.Text = fmt.Sprintf("%d %s", in.amount, kindNames[k].plural)
				if span := entry.Last.Offset - entry.First.Offset; span > 0 {
					entry.Text += " within " + brief(seconds(span))
				}
			}
			if in.events > 1 && input > 0 {
				entry.Text = fmt.Sprintf("input %d: %s", input, entry.Text)
			}
			r.Timeline = append(r.Timeline, entry)
		}
	}
}

func seconds(s float64) time.Duration { return time.Duration(s * float64(time.Second)) }

func (r *Report) decide(totals Totals, unreadable int64) {
	var reasons []string
	if r.Delivered == 0 {
		reasons = append(reasons, "no packet was delivered")
	}
	if r.Lost > 0 {
		reasons = append(reasons, count(r.Lost, "packet")+" lost")
	}
	if r.Delivered > 0 && totals.Silence > 0 {
		reasons = append(reasons, "the feed was silent for "+brief(totals.Silence))
	}
	if r.Delivered > 0 && r.Lost == 0 && unreadable > 0 {
		reasons = append(reasons, count(unreadable, "byte")+" could not be read")
	}
	if n := fault.Untrusted(totals.Faults...); n > 0 {
		reasons = append(reasons, count(int64(n), "packet")+" refused by --trust")
	}
	if r.Foreign > 0 {
		reasons = append(reasons, count(r.Foreign, "packet")+" from a second sender")
	}
	if n := len(r.Breaches); n == 1 {
		reasons = append(reasons, "1 breach of the standard")
	} else if n > 1 {
		reasons = append(reasons, fmt.Sprintf("%d breaches of the standard", n))
	}
	r.Verdict, r.Reason = "pass", strings.Join(reasons, ", ")
	if r.Reason != "" {
		r.Verdict = "fail"
	}
}
