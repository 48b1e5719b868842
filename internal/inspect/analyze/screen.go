package analyze

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"
)

const (
	// The verdict leaves room on a terminal of 80 by 24 for the last log lines and
	// the prompt.
	screenWidth = 79
	screenLines = 21
	labelWidth  = 10
	// maxEntryLines is where one entry is cut off.
	maxEntryLines = 3
)

// A section is a label and the entries beside it, of which only the first may fit.
type section struct {
	label   string
	entries []entry
	shown   int
}

type entry struct {
	// label, if set, stands in place of the section's.
	label, text string
	// order is the entry's place among those that are shown.
	order int
}

func newSection(label string, texts ...string) *section {
	s := &section{label: label}
	for _, text := range texts {
		s.add("", text)
	}
	return s
}

func (s *section) add(label, text string) {
	if text != "" {
		s.entries = append(s.entries, entry{label, text, len(s.entries)})
		s.shown++
	}
}

func (s *section) lines() (lines []string) {
	entries := slices.Clone(s.entries[:s.shown])
	slices.SortFunc(entries, func(a, b entry) int { return a.order - b.order })
	if hidden := len(s.entries) - s.shown; hidden > 0 {
		entries = append(entries, entry{text: fmt.Sprintf("and %d more: see --report", hidden)})
	}
	label := s.label
	for _, e := range entries {
		label = cmp.Or(e.label, label)
		for _, line := range wrap(e.text, screenWidth-labelWidth) {
			lines, label = append(lines, fmt.Sprintf("%-*s%s", labelWidth, label, line)), ""
		}
	}
	return lines
}

// wrap breaks text at spaces, and cuts what is still too long.
func wrap(text string, width int) (lines []string) {
	for rest := []rune(text); len(rest) > 0; {
		if len(rest) <= width {
			return append(lines, string(rest))
		}
		if len(lines) == maxEntryLines-1 {
			return append(lines, string(rest[:width-3])+"...")
		}
		line := string(rest[:width])
		if space := strings.LastIndexByte(string(rest[:width+1]), ' '); space > 0 {
			line = line[:space]
		}
		lines = append(lines, line)
		rest = []rune(strings.TrimLeft(string(rest[utf8.RuneCountInString(line):]), " "))
	}
	return lines
}

// A cut lets a section shrink to some number of entries.
type cut struct {
	section *section
	least   int
}

// fit makes the cuts, in their order, until the sections fit the screen.
func fit(sections []*section, cuts []cut) string {
	render := func() (lines []string) {
		for _, s := range sections {
			lines = append(lines, s.lines()...)
		}
		return lines
	}
	for _, s := range sections {
		s.shown = min(s.shown, screenLines)
	}
	for _, c := range cuts {
		for c.section.shown > c.least && len(render()) > screenLines {
			c.section.shown--
		}
	}
	return strings.Join(render(), "\n") + "\n"
}
