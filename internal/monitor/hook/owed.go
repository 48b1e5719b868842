package hook

import (
	"slices"
	"sync"
)

// owed has the notices of clearing that the target has not yet taken. An alarm that it has been
// told of would else stay raised there for ever.
type owed struct {
	keep func([]Notice)

	mu      sync.Mutex
	notices []Notice // the oldest first; never written to, since keep has them
}

func (n Notice) isOf(other Notice) bool {
	return n.Stream == other.Stream && n.Kind == other.Kind && n.Subject == other.Subject
}

// note takes each new notice. One that raises an alarm again outdates its clearing.
func (o *owed) note(n Notice) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if n.State != Cleared && !slices.ContainsFunc(o.notices, n.isOf) {
		return
	}
	next := slices.DeleteFunc(slices.Clone(o.notices), n.isOf)
	if n.State == Cleared {
		next = append(next, n)
	}
	o.notices = next[max(len(next)-maxQueued, 0):]
	o.keep(o.notices)
}

func (o *owed) settle(n Notice) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if i := slices.Index(o.notices, n); i >= 0 {
		o.notices = slices.Concat(o.notices[:i], o.notices[i+1:])
		o.keep(o.notices)
	}
}

func (o *owed) oldest() (Notice, bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.notices) == 0 {
		return Notice{}, false
	}
	return o.notices[0], true
}

// postpone puts a notice last, so that one which the target refuses holds up no other.
func (o *owed) postpone(n Notice) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if i := slices.Index(o.notices, n); i >= 0 {
		o.notices = slices.Concat(o.notices[:i], o.notices[i+1:], []Notice{n})
	}
}
