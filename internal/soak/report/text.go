package report

import (
	"cmp"
	"fmt"
	"strings"
	"time"
)

// A row is one count with its explanation.
type row struct {
	Name  string
	Count uint64
	Note  string
}

func (r Report) tcpRows() []row {
	rows := []row{{"connections", r.TCP.Connections, "were passed on"}, {"cut", r.TCP.Cut, "of them"}}
	for _, l := range r.Links {
		rows = append(rows, row{l.Name, l.Bytes, "bytes"})
	}
	return rows
}

func (r Report) rows() []row {
	if r.TCP != nil {
		return r.tcpRows()
	}
	rows := []row{{"sent", r.Sent, fmt.Sprintf("packets in %v of stream", duration(r.StreamSeconds))}}
	add := func(name string, count uint64, note string) { rows = append(rows, row{name, count, note}) }
	addIf := func(wanted bool, name string, count uint64, note string) {
		if wanted {
			add(name, count, note)
		}
	}
	for _, l := range r.Links {
		addIf(l.Datagrams > 0, l.Name, l.Datagrams, l.damage())
	}
	addIf(r.KernelDrops > 0, "kernel drops", r.KernelDrops, "datagrams overflowed a socket buffer")
	if r.Resend != nil {
		add("resent", r.Resend.Fragments, fmt.Sprintf("fragments for %d requests: %s more traffic", r.Resend.Requests, Percent(r.Resend.Extra)))
	}
	add("recoverable", r.Recoverable, "counted from the loss pattern alone")
	late := "of those came too late for their turn: try a longer --wait"
	if r.Delivery != nil && r.Restarts > 0 {
		late = "of those came too late for their turn, or seemed to after a restart"
	}
	addIf(r.Late > 0, "late", r.Late, late)
	add("repaired", r.Repaired, "needed FEC")
	add("lost", r.Lost, Percent(share(r.Lost, r.Sent))+" of the packets")
	if d := r.Delivery; d != nil {
		add("delivered", r.Delivered, r.delays())
		addIf(d.Excused > 0, "excused", d.Excused, "recoverable packets were lost while the kernel dropped datagrams")
		addIf(d.Restarts > 0, "restarts", d.Restarts, "of the sender")
		rows = append(rows, row{"wrong", r.Wrong, ""}, row{"repeated", d.Repeated, ""}, row{"misordered", d.Misordered, ""}, row{"missed", d.Missed, ""})
	} else {
		add("delivered", r.Delivered, "left the proxy whole or repairable, and in time")
		add("wrong", r.Wrong, "left it damaged beyond repair: the receiver must drop them")
	}
	return rows
}

func (l Link) damage() string {
	parts := []string{fmt.Sprintf("datagrams: %d lost (%s)", l.Lost, Percent(share(l.Lost, l.Datagrams)))}
	for _, other := range []row{{Name: "duplicated", Count: l.Duplicated}, {Name: "corrupted", Count: l.Corrupted}, {Name: "reordered", Count: l.Reordered}} {
		if other.Count > 0 {
			parts = append(parts, fmt.Sprintf("%d %s", other.Count, other.Name))
		}
	}
	return strings.Join(parts, ", ")
}

func (r Report) delays() string {
	var parts []string
	for _, p := range r.Delay {
		if name := map[float64]string{50: "half", 99: "99%", 100: "all"}[p.Percent]; name != "" {
			parts = append(parts, fmt.Sprintf("%s within %s ms", name, Round(p.Milliseconds)))
		}
	}
	return strings.Join(parts, ", ")
}

func duration(seconds float64) time.Duration {
	d := time.Duration(seconds * float64(time.Second))
	if d > time.Minute {
		return d.Round(time.Second)
	}
	return d.Round(time.Millisecond)
}

// conclusion is the verdict as a sentence.
func (r Report) conclusion() string {
	text := "every recoverable packet was delivered, once, in order and unchanged"
	switch {
	case r.TCP != nil:
		text = fmt.Sprintf("%d bytes went through; the receiver's own count tells what it made of them", r.bytes())
	case r.Delivery == nil:
		text = fmt.Sprintf("%d of the %d packets survived the link; the device under test should count %[1]d", r.Delivered, r.Sent)
	case r.Excused > 0:
		text = fmt.Sprintf("kernel drops excuse %d recoverable packets that were not delivered; a quieter machine would prove more", r.Excused)
	case r.Late > 0:
		text = "every recoverable packet that came in time was delivered, once, in order and unchanged"
	}
	if r.Delivery != nil && r.Lost > 0 {
		text += fmt.Sprintf("; %d of %d packets (%s) were lost", r.Lost, r.Sent, Percent(share(r.Lost, r.Sent)))
	}
	text = cmp.Or(r.Reason, text)
	if r.Interrupted {
		text += " (interrupted)"
	}
	return text
}

// String returns the report for a person to read.
func (r Report) String() string {
	var b strings.Builder
	b.WriteString(r.Command + "\n\n")
	for _, row := range r.rows() {
		b.WriteString(strings.TrimRight(fmt.Sprintf("%-12s %9d  %s", row.Name, row.Count, row.Note), " ") + "\n")
	}
	fmt.Fprintf(&b, "\n%s: %s\n", strings.ToUpper(r.Verdict), r.conclusion())
	if !r.Passed() {
		b.WriteString("Repeat it with: " + r.Command + "\n")
	}
	return b.String()
}

// CommandLine joins words so that a shell reads them back as they are.
func CommandLine(words ...string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789%+,-./:=@_"
	quoted := make([]string, len(words))
	for i, word := range words {
		quoted[i] = word
		if word == "" || strings.Trim(word, plain) != "" {
			quoted[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	return strings.Join(quoted, " ")
}
