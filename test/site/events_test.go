package site

import (
	"cmp"
	"slices"
	"time"
)

// An event is one thing that befalls a site. Its kind says which fields count.
type event struct {
	kind  eventKind
	at    moment
	lasts time.Duration
	path  int
	// of names a multiplexer, by default the main.
	of                           string
	percent, count, seq, counter int
	by, age, clock               time.Duration
	stamps                       string
	once, foreign, fromZero      bool
	sameMachine, unsigned        bool
}

// span holds at least the event's first moment.
func (e event) span() span { return span{e.at, e.at + max(e.lasts, 1)} }

// An eventKind is spelt as in a script.
type eventKind string

// These befall a path.
const (
	// The path loses percent of its datagrams. With once, it spares what is sent again.
	packetLoss eventKind = "loss"
	// It loses count fragments of each frame.
	thinning eventKind = "thin"
	// It brings nothing, and its connections break.
	outage eventKind = "outage"
	// The link to its hub brings nothing.
	hubOutage eventKind = "hub-outage"
	// It brings nothing, and then its backlog.
	stall eventKind = "stall"
	// Its delay grows evenly by that much, and is then as before.
	creeping eventKind = "creep"
	// A NAT gives its sender another source port.
	rebinding eventKind = "rebind"
	// It brings count of yesterday's packets, whose SEQ is seq ahead, and whose counter is
	// counter further ahead than that. Foreign ones come from an address of their own.
	strays eventKind = "strays"
	// It brings count of its sender's packets of age ago again.
	oldPackets eventKind = "old-packets"
	// count sockets each send it two stray fragments a second.
	strangers eventKind = "strangers"
	// A second multiplexer sends on it. Its SEQ is seq ahead of the feed's, its counter
	// begins at counter, its stamps are ahead by that much, and its signer's clock by clock.
	intrusion eventKind = "intruder"
)

// These befall a multiplexer.
const (
	// It sends nothing, and then catches up.
	freeze eventKind = "freeze"
	// It has nothing to send, and then counts on.
	pause eventKind = "pause"
	// It restarts after that long. SEQ moves by seq, or to 0 without it. The stamps move by
	// that much, the signer's clock by clock, and with from-zero the counter goes to 0.
	restart eventKind = "restart"
	death   eventKind = "dies"
	// It pauses, and then plays all its packets again.
	replay eventKind = "replay"
	// Its stamps jump by that much.
	stampJump eventKind = "stamps-jump"
	// The stamps of count frames are "absent" or "stuck", or else wrong by that much.
	badStamps eventKind = "bad-stamps"
)

// These befall the whole site.
const (
	// All paths are out. No frames are made meanwhile, so an hour costs little.
	blackout eventKind = "blackout"
	// It reads nothing, and then one socket after the other, beginning with that path's.
	// Its timers run on, since a fake clock cannot move while a goroutine is kept from running.
	frozenSite eventKind = "frozen-site"
	// Its clock steps by that much.
	clockStep  eventKind = "clock-step"
	leapSecond eventKind = "leap-second"
	// It is told to stop. If the event lasts, it starts again that long after it has ended.
	siteStop eventKind = "stop"
	// The operator forces a path's input, or disables it, and takes the order back.
	forcing   eventKind = "force"
	disabling eventKind = "disable"
	// The operator moves the release or the delay by that much.
	retiming eventKind = "retime"
)

// eventKeys has what a script may say of each kind.
var eventKeys = map[eventKind]string{
	packetLoss: "path for percent once", thinning: "path for count", outage: "path for", hubOutage: "path for",
	stall: "path for", creeping: "path for by", rebinding: "path",
	strays: "path count seq counter foreign", oldPackets: "path count age foreign", strangers: "path for count",
	intrusion: "path for seq counter by clock same-machine unsigned",

	freeze: "of for", pause: "of for", restart: "of for seq by clock from-zero", death: "of", replay: "for",
	stampJump: "by", badStamps: "count stamps by",

	blackout: "for", frozenSite: "path for", clockStep: "by", leapSecond: "", siteStop: "for",
	forcing: "path for", disabling: "path for", retiming: "by",
}

// befall adds an event, and tells its path or multiplexer. It returns when it is over.
func (s *scenario) befall(e event) moment {
	s.events = append(s.events, e)
	on, m, during := s.paths[e.path], s.named(e.of), span{e.at, e.at + e.lasts}
	switch e.kind {
	case packetLoss, thinning:
		on.losses = append(on.losses, e)
	case outage:
		on.outages = append(on.outages, during)
	case hubOutage:
		on.hubOutages = append(on.hubOutages, during)
	case stall:
		on.stalls = append(on.stalls, during)
	case creeping:
		on.creeps = append(on.creeps, e)
	case rebinding:
		on.rebinds = append(on.rebinds, e.at)
	case intrusion:
		s.addIntruder(e)
	case freeze:
		m.freezes = append(m.freezes, during)
	case death:
		m.stops = min(m.stops, e.at)
	case pause, restart, replay, stampJump, badStamps:
		m.changes = append(m.changes, e)
	case blackout:
		s.skipped = append(s.skipped, during)
	case frozenSite:
		for i := range s.paths {
			p := s.paths[(e.path+i)%len(s.paths)]
			p.unread = append(p.unread, span{during.from, during.to + time.Duration(i)*ms})
		}
		return during.to + time.Duration(len(s.paths))*ms
	default: // it is acted out as the day runs
	}
	return during.to
}

func (s *scenario) addIntruder(e event) {
	on := s.paths[e.path]
	m := s.addMultiplexer(&multiplexer{
		name: "intruder", intruder: true, unsigned: e.unsigned, paths: []*path{on}, starts: e.at,
		firstSeq: on.source.firstSeq + uint16(int(s.slotsIn(e.at-s.firstFrame()))+e.seq), firstCount: int64(e.counter),
		lead: s.main().lead + e.by, clock: e.clock,
	})
	m.stops = e.at + e.lasts
	if e.sameMachine {
		m.host = on.senderHost()
	}
}

// eventsOf returns the events of those kinds.
func (s *scenario) eventsOf(kinds ...eventKind) []event {
	return only(s.events, func(e event) bool { return slices.Contains(kinds, e.kind) })
}

// has reports whether the day has an event of one of those kinds.
func (s *scenario) has(kinds ...eventKind) bool {
	return slices.ContainsFunc(s.events, func(e event) bool { return slices.Contains(kinds, e.kind) })
}

// only returns all itself if each is wanted, so the result is not to be changed.
func only[T any](all []T, wanted func(T) bool) []T {
	first := slices.IndexFunc(all, func(x T) bool { return !wanted(x) })
	if first < 0 {
		return slices.Clip(all)
	}
	some := slices.Clip(all[:first])
	for _, x := range all[first+1:] {
		if wanted(x) {
			some = append(some, x)
		}
	}
	return some
}

func byMoment(a, b event) int { return cmp.Compare(a.at, b.at) }
