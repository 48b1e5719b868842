package analyze

import "time"

const (
	// maxIncidents is the most that the timeline keeps of each kind.
	maxIncidents = 64
	// Events of one kind are at first one incident if they are this near.
	nearPackets = 25
	nearTime    = 5 * time.Second
)

// A kind of incident. The gravest comes first.
type kind int

const (
	kindLoss kind = iota
	kindStandby
	kindFiller
	kindRestart
	kindCounter
	kindTimestamp
	kindStall
	kindChange
	kindFragments
	kindDamage
	kinds
)

var kindNames = [kinds]struct{ id, plural string }{
	kindLoss:      {"loss", "packets lost"},
	kindStandby:   {"standby", "standby frames"},
	kindFiller:    {"filler", "fillers"},
	kindRestart:   {"restart", "jumps of SEQ"},
	kindCounter:   {"counter_jump", "counter jumps"},
	kindTimestamp: {"timestamp_jump", "timestamp jumps"},
	kindStall:     {"stall", "stalls"},
	kindChange:    {"change", "changes of content"},
	kindFragments: {"fragment_loss", "fragments missing"},
	kindDamage:    {"damage", "damaged packets or datagrams"},
}

// An incident is one or more events of a kind that lie close together.
type incident struct {
	first, last place
	// amount is in the unit of the kind: packets, fragments or events.
	events, amount int64
	// detail describes the first event.
	detail string
}

// A track is the incidents of one kind. When it is full it joins those that are
// nearest, so it always covers the whole run, and its amounts add up.
type track struct {
	incidents []incident
	// coarseness is how often the meaning of near has doubled.
	coarseness int
}

func (t *track) near(a, b place) bool {
	packets, elapsed := b.packet-a.packet, b.time.Sub(a.time).Abs()
	return max(packets, -packets)>>t.coarseness <= nearPackets && elapsed>>t.coarseness <= nearTime
}

// add counts one event. It calls detail only if the event starts an incident.
func (t *track) add(at place, detail func() string) { t.addSpan(at, at, 1, detail) }

func (t *track) addSpan(first, last place, amount int64, detail func() string) {
	next := incident{first: first, last: last, events: 1, amount: amount}
	if n := len(t.incidents); n > 0 && t.join(&t.incidents[n-1], next) {
		return
	}
	next.detail = detail()
	t.incidents = append(t.incidents, next)
	for len(t.incidents) > maxIncidents {
		t.coarseness++
		kept := t.incidents[:1]
		for _, later := range t.incidents[1:] {
			if !t.join(&kept[len(kept)-1], later) {
				kept = append(kept, later)
			}
		}
		t.incidents = kept
	}
}

func (t *track) join(earlier *incident, later incident) bool {
	if !t.near(earlier.last, later.first) {
		return false
	}
	earlier.events += later.events
	earlier.amount += later.amount
	// Packets are not examined in the order of their numbers.
	if later.last.packet >= earlier.last.packet {
		earlier.last = later.last
	}
	if later.first.packet < earlier.first.packet {
		earlier.first, earlier.detail = later.first, later.detail
	}
	return true
}

type timeline [kinds]track
