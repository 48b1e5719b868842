package playout

import (
	"slices"
	"time"
)

// knows reports whether a source is a member, or takes over an input from a port of its machine that has
// brought this run or an earlier one of the feed.
func (t *track) knows(s source) bool {
	if t.member(s) != nil {
		return true
	}
	if t.rival || t.stage == unproved || t.rank.machine > t.line.current.rank.machine {
		return false
	}
	isBusy := slices.ContainsFunc(t.members, func(m member) bool { return m.input == s.input && t.heard-m.heard < time.Second })
	return slices.ContainsFunc(t.line.tracks, func(earlier *track) bool {
		return earlier.stage == chosen && !earlier.rival && (earlier.member(s) != nil || !isBusy && slices.ContainsFunc(earlier.members, s.sharesMachine))
	})
}

func (s source) sharesMachine(m member) bool {
	return m.input == s.input && m.peer.Addr() == s.peer.Addr()
}

// copied is when any copy of any of its frames last came.
func (t *track) copied() (at tick) {
	for _, m := range t.members {
		at = max(at, m.heard)
	}
	return at
}

// enrol notes that a source has brought a frame of the track.
func (t *track) enrol(s source, at tick) {
	m := t.member(s)
	switch {
	case m != nil:
	case len(t.members) < maxMembers:
		t.members = append(t.members, member{source: s})
		m = &t.members[len(t.members)-1]
	default:
		m = &t.members[0]
		for i := range t.members {
			if t.members[i].heard < m.heard {
				m = &t.members[i]
			}
		}
	}
	*m = member{s, at}
}
