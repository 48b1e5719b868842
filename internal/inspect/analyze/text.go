package analyze

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Text returns the verdict for a person, in one screen whatever the run was like.
func (r *Report) Text() string {
	content, links := newSection("Content"), newSection("Input")
	for _, s := range r.Streams {
		content.add("", s.text())
	}
	for i, l := range r.Inputs {
		r.addLink(links, i+1, l)
	}
	breaches, warnings, timeline := r.findings("Breach", r.Breaches), r.findings("Warning", r.Warnings), r.timeline()
	services, air := r.Air.services(), r.airSection()
	sections := []*section{
		content, services, newSection("Rate", r.rate()), newSection("Packets", r.packets()), newSection("Jumps", r.jumps()),
		links, timeline, warnings, breaches, air, newSection("Verdict", r.verdict()),
	}
	return fit(sections, []cut{
		{services, 4}, {content, 1}, {timeline, 4}, {services, 0}, {warnings, 1}, {air, 3}, {links, 8}, {timeline, 2}, {breaches, 3}, {links, 4},
		{warnings, 0}, {timeline, 0}, {air, 1}, {breaches, 1}, {links, 0},
	})
}

// list joins the parts that are not empty.
func list(separator string, parts ...string) string {
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), separator)
}

// some returns nothing for a count of zero.
func some(n int64, what string) string {
	if n == 0 {
		return ""
	}
	return fmt.Sprintf("%d %s", n, what)
}

func milliseconds(ms float64) time.Duration { return seconds(ms / 1000) }

func bitRate(bits float64) string {
	if bits >= 1e6 {
		return fmt.Sprintf("%.2f Mbit/s", bits/1e6)
	}
	return fmt.Sprintf("%.1f kbit/s", bits/1e3)
}

func share(part, whole int64) string {
	percent := 100 * float64(part) / float64(max(whole, 1))
	if percent < 0.01 {
		return "under 0.01%"
	}
	return fmt.Sprintf("%.3g%%", percent)
}

func (s Stream) text() string {
	const maxLabels = 3
	protocol := "an unnamed protocol"
	if s.Protocol != "" {
		protocol = "protocol " + strconv.QuoteToASCII(s.Protocol) + " " + s.Revision
	}
	if s.Family != "" {
		protocol = fmt.Sprintf("%s (%s %s)", s.Family, s.Protocol, s.Revision)
	}
	parts := []string{protocol}
	if s.Mode != "" {
		parts = append(parts, describeContent(s.Family, s.Mode, s.Streams), s.Channel)
	}
	if s.Family == familySTI {
		parts = append(parts, count(int64(s.Streams), "stream"))
	}
	if s.Ensemble != "" {
		parts = append(parts, strconv.Quote(s.Ensemble))
	}
	if len(s.Services) > maxLabels || s.Family == familyEDI && len(s.Services) > 0 {
		parts = append(parts, count(int64(len(s.Services)), "service"))
	} else {
		for _, label := range s.Services {
			parts = append(parts, strconv.Quote(label))
		}
	}
	if s.Source != nil {
		parts = append(parts, fmt.Sprintf("saddr %d, daddr %d", *s.Source, *s.Dest))
	}
	return list(", ", parts...)
}

func (r *Report) rate() string {
	if r.Delivered == 0 {
		return ""
	}
	size := fmt.Sprintf("%d bytes", r.Largest)
	if r.Smallest != r.Largest {
		size = fmt.Sprintf("%d to %s", r.Smallest, size)
	}
	if r.Seconds == 0 {
		return "unknown; packets of " + size
	}
	text := fmt.Sprintf("%s, %.2f packets/s of %s, for %s", bitRate(r.BitsPerSecond), r.PacketsPerSecond, size, brief(seconds(r.Seconds)))
	if r.Start == "" {
		text += " (by frame period)"
	}
	return text
}

func (r *Report) packets() string {
	lost := "none lost"
	if r.Lost > 0 {
		lost = list(" ", fmt.Sprintf("%d lost (%s)", r.Lost, share(r.Lost, r.Lost+r.Delivered)), r.Gaps.text("gap"))
	}
	delivered := list(", including ", fmt.Sprintf("%d delivered", r.Delivered), r.marked())
	return list(", ", delivered, some(r.Repaired, "repaired"), some(r.Duplicate, "duplicate"), some(r.Late, "late"), some(r.Foreign, "foreign"), lost)
}

// marked tells of the frames that stand in for the multiplexer's.
func (r *Report) marked() string {
	var parts []string
	if r.Fillers > 0 {
		parts = append(parts, count(r.Fillers, "filler"))
	}
	if r.Standby > 0 {
		parts = append(parts, count(r.Standby, "standby frame"))
	}
	return strings.Join(parts, " and ")
}

func (b Bursts) text(noun string) string {
	if b.Count == 0 {
		return ""
	}
	text := fmt.Sprintf("in %s, longest %d", count(b.Count, noun), b.Longest)
	if len(b.Lengths) == 1 {
		return text
	}
	var classes []string
	for _, c := range b.Lengths {
		lengths := strconv.FormatInt(c.From, 10)
		if c.To != c.From {
			lengths += fmt.Sprintf("-%d", c.To)
		}
		classes = append(classes, fmt.Sprintf("%d of %s", c.Count, lengths))
	}
	return text + " (" + strings.Join(classes, ", ") + ")"
}

func (r *Report) jumps() string {
	if len(r.Streams) == 0 {
		return ""
	}
	s := r.Streams[0]
	counter, stamp := "no counter", "no timestamps"
	if s.Counted || r.CounterJumps > 0 {
		counter = fmt.Sprintf("counter %d", r.CounterJumps)
	}
	if s.Stamped || r.TimestampJumps > 0 {
		stamp = fmt.Sprintf("timestamp %d", r.TimestampJumps)
	}
	if s.Lead != nil {
		stamp += fmt.Sprintf(" (lead %s to %s)", brief(milliseconds(s.Lead.Least)), brief(milliseconds(s.Lead.Most)))
	}
	return list(", ", fmt.Sprintf("SEQ %d", r.SeqJumps), counter, stamp)
}

func (r *Report) addLink(s *section, number int, l Link) {
	label, form := "Input", l.form()
	if len(r.Inputs) > 1 {
		label, form = fmt.Sprintf("Input %d", number), strconv.Quote(l.Address)+": "+form
	}
	s.add(label, form)
	if l.Packets == 0 {
		return
	}
	wrongParity := slices.ContainsFunc(r.Breaches, func(f Finding) bool { return f.ID == ruleParity.Flaw && f.Input == number })
	s.add("  FEC", r.protection(l, wrongParity))
	s.add("  Loss", l.loss())
	if t := l.Interval; t != nil {
		s.add("  Jitter", list(", ", fmt.Sprintf("%s rms; a packet every %s (%s to %s)", brief(milliseconds(t.Deviation)),
			brief(milliseconds(t.Mean)), brief(milliseconds(t.Least)), brief(milliseconds(t.Most))), some(l.Stalls, "stalled")))
	}
}

func (l Link) form() string {
	var parts []string
	if len(l.Geometries) > 0 {
		g := l.Geometries[0]
		text := "PFT without FEC, " + count(int64(g.Fragments), "fragment") + " a packet"
		if g.K != 0 {
			text = fmt.Sprintf("PFT, %s of %d bytes, RSk %d, RSz %d", count(int64(g.Fragments), "fragment"), g.Size, g.K, g.Z)
		}
		if len(l.Geometries) > 1 {
			text += " (and " + count(int64(len(l.Geometries)-1), "other") + ")"
		}
		if l.BitsPerSecond > 0 {
			text = bitRate(l.BitsPerSecond) + " of " + text
		}
		parts = append(parts, text)
	}
	if l.BarePackets > 0 {
		parts = append(parts, "AF without PFT")
	}
	if l.Interleave > 1 {
		parts = append(parts, fmt.Sprintf("up to %d packets mixed", l.Interleave))
	}
	return cmp.Or(list(", ", append(parts, some(l.Unexamined, "fragments of packets too large to examine"))...), "nothing valid came")
}

func (r *Report) protection(l Link, wrongParity bool) string {
	if !slices.ContainsFunc(l.Geometries, func(g Geometry) bool { return g.K != 0 }) {
		return ""
	}
	text := "survives any " + count(int64(l.Survives), "lost fragment") + " a packet"
	if wrongParity {
		text = fmt.Sprintf("survives no lost fragment where the parity is wrong (%d by its geometry)", l.Geometries[0].Survives)
	} else if l.Survives == 0 {
		text = "is not sure to survive one lost fragment"
	}
	w := l.Worst
	if w == nil {
		return text
	}
	need := fmt.Sprintf("needed %d of %d parity bytes", w.Load, w.Reach)
	if w.Load > w.Reach {
		need = fmt.Sprintf("needed more than the %d parity bytes", w.Reach)
	}
	if w.Missing > 0 {
		need = fmt.Sprintf("lost %d and %s", w.Missing, need)
	}
	return fmt.Sprintf("%s; the worst, at %s, %s", text, r.when(w.Place), need)
}

func (l Link) loss() string {
	unit, text := "fragments", "none"
	if l.Fragments == 0 {
		unit = "packets"
	}
	if sent := l.Fragments + l.BarePackets - l.Duplicates + l.Missing; l.Missing > 0 {
		text = fmt.Sprintf("%d of %d %s (%s) %s", l.Missing, sent, unit, share(l.Missing, sent), l.Bursts.text("burst"))
	}
	return list("; ", text, some(l.Damaged, "damaged"), some(l.Duplicates, "duplicate"))
}

// when gives a place as --from takes it, if it can.
func (r *Report) when(p Place) string {
	switch {
	case p.Time != "":
		return p.Time[:len(p.Time)-len(".000Z")] + "Z"
	case r.Seconds > 0:
		return seconds(p.Offset).Round(time.Millisecond).String()
	default:
		return fmt.Sprintf("packet %d", p.Packet)
	}
}

func (r *Report) findings(label string, all []Finding) *section {
	s := newSection(label)
	for _, f := range all {
		extent := count(f.Count, "time")
		if f.Input > 0 && len(r.Inputs) > 1 {
			extent += fmt.Sprintf(" on input %d", f.Input)
		}
		if f.First != nil {
			extent += ", first at " + r.when(*f.First)
		}
		s.add(label, list(": ", f.Clause, f.Text, f.Detail)+" ("+extent+")")
	}
	return s
}

// timeline ranks the incidents, so that the gravest are the ones that fit.
func (r *Report) timeline() *section {
	s := newSection("Timeline")
	for _, in := range r.Timeline {
		s.add("", r.when(in.First)+"  "+in.Text)
	}
	slices.SortStableFunc(s.entries, func(x, y entry) int {
		a, b := r.Timeline[x.order], r.Timeline[y.order]
		return cmp.Or(cmp.Compare(a.gravity, b.gravity), cmp.Compare(b.Amount, a.Amount))
	})
	return s
}

func (r *Report) verdict() string {
	if r.Reason != "" {
		return "FAIL: " + r.Reason
	}
	if r.Air.unfit() {
		return "PASS as DCP, but UNFIT for air"
	}
	if marked := r.marked(); marked != "" {
		return "PASS as DCP, but with " + marked + " in place of the feed"
	}
	return "PASS: no packet lost, no breach of the standard"
}
