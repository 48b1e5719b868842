package sim

import (
	"cmp"
	"slices"
	"time"
)

// An Event is one thing that befalls a site. Its kind says which fields count.
type Event struct {
	Kind  EventKind
	At    Moment
	Lasts time.Duration
	Path  int
	// Of names a multiplexer, by default the main.
	Of                           string
	Percent, Count, Seq, Counter int
	By, Age, Clock               time.Duration
	Stamps                       string
	Once, Foreign, FromZero      bool
	SameMachine, Unsigned        bool
}

// Span holds at least the event's first moment.
func (e Event) Span() Span { return Span{e.At, e.At + max(e.Lasts, 1)} }

// An EventKind is spelt as in a script.
type EventKind string

// These befall a path.
const (
	// The path loses percent of its datagrams. With once, it spares what is sent again.
	PacketLoss EventKind = "loss"
	// It loses count fragments of each frame.
	Thinning EventKind = "thin"
	// It brings nothing, and its connections break.
	Outage EventKind = "outage"
	// The link to its hub brings nothing.
	HubOutage EventKind = "hub-outage"
	// It brings nothing, and then its backlog.
	Stall EventKind = "stall"
	// Its delay grows evenly by that much, and is then as before.
	Creeping EventKind = "creep"
	// A NAT gives its sender another source port.
	Rebinding EventKind = "rebind"
	// It brings count of yesterday's packets, whose SEQ is seq ahead, and whose counter is
	// counter further ahead than that. Foreign ones come from an address of their own.
	Strays EventKind = "strays"
	// It brings count of its sender's packets of age ago again.
	OldPackets EventKind = "old-packets"
	// count sockets each send it two stray fragments a second.
	Strangers EventKind = "strangers"
	// A second multiplexer sends on it. Its SEQ is seq ahead of the feed's, its counter
	// begins at counter, its stamps are ahead by that much, and its signer's clock by clock.
	Intrusion EventKind = "intruder"
)

// These befall a multiplexer.
const (
	// It sends nothing, and then catches up.
	Freeze EventKind = "freeze"
	// It has nothing to send, and then counts on.
	Pause EventKind = "pause"
	// It restarts after that long. SEQ moves by seq, or to 0 without it. The stamps move by
	// that much, the signer's clock by clock, and with from-zero the counter goes to 0.
	Restart EventKind = "restart"
	Death   EventKind = "dies"
	// Its encoder dies for good. That needs a Scenario.Feed, so no script has it.
	DeadAudio EventKind = "dead-audio"
	// It pauses, and then plays all its packets again.
	Replay EventKind = "replay"
	// Its stamps jump by that much.
	StampJump EventKind = "stamps-jump"
	// The stamps of count frames are "absent" or "stuck", or else wrong by that much.
	BadStamps EventKind = "bad-stamps"
)

// These befall the whole site.
const (
	// All paths are out. No frames are made meanwhile, so an hour costs little.
	Blackout EventKind = "blackout"
	// It reads nothing, and then one socket after the other, beginning with that path's.
	// Its timers run on, since a fake clock cannot move while a goroutine is kept from running.
	FrozenSite EventKind = "frozen-site"
	// Its clock steps by that much.
	ClockStep  EventKind = "clock-step"
	LeapSecond EventKind = "leap-second"
	// It is told to stop. If the event lasts, it starts again that long after it has ended.
	SiteStop EventKind = "stop"
	// The operator forces a path's input, or disables it, and takes the order back.
	Forcing   EventKind = "force"
	Disabling EventKind = "disable"
	// The operator moves the release or the delay by that much.
	Retiming EventKind = "retime"
)

// EventKeys has what a script may say of each kind.
var EventKeys = map[EventKind]string{
	PacketLoss: "path for percent once", Thinning: "path for count", Outage: "path for", HubOutage: "path for",
	Stall: "path for", Creeping: "path for by", Rebinding: "path",
	Strays: "path count seq counter foreign", OldPackets: "path count age foreign", Strangers: "path for count",
	Intrusion: "path for seq counter by clock same-machine unsigned",

	Freeze: "of for", Pause: "of for", Restart: "of for seq by clock from-zero", Death: "of", Replay: "for",
	StampJump: "by", BadStamps: "count stamps by",

	Blackout: "for", FrozenSite: "path for", ClockStep: "by", LeapSecond: "", SiteStop: "for",
	Forcing: "path for", Disabling: "path for", Retiming: "by",
}

// Befall adds an event, and tells its path or multiplexer. It returns when it is over.
func (s *Scenario) Befall(e Event) Moment {
	s.Events = append(s.Events, e)
	on, m, during := s.Paths[e.Path], s.named(e.Of), Span{e.At, e.At + e.Lasts}
	switch e.Kind {
	case PacketLoss, Thinning:
		on.Losses = append(on.Losses, e)
	case Outage:
		on.outages = append(on.outages, during)
	case HubOutage:
		on.hubOutages = append(on.hubOutages, during)
	case Stall:
		on.stalls = append(on.stalls, during)
	case Creeping:
		on.creeps = append(on.creeps, e)
	case Rebinding:
		on.rebinds = append(on.rebinds, e.At)
	case Intrusion:
		s.addIntruder(e)
	case Freeze:
		m.freezes = append(m.freezes, during)
	case Death:
		m.Stops = min(m.Stops, e.At)
	case Pause, Restart, Replay, StampJump, BadStamps, DeadAudio:
		m.Changes = append(m.Changes, e)
	case Blackout:
		s.Skipped = append(s.Skipped, during)
	case FrozenSite:
		for i := range s.Paths {
			p := s.Paths[(e.Path+i)%len(s.Paths)]
			p.unread = append(p.unread, Span{during.From, during.To + time.Duration(i)*ms})
		}
		return during.To + time.Duration(len(s.Paths))*ms
	default: // it is acted out as the day runs
	}
	return during.To
}

func (s *Scenario) addIntruder(e Event) {
	on := s.Paths[e.Path]
	m := s.AddMultiplexer(&Multiplexer{
		Name: "intruder", Intruder: true, Unsigned: e.Unsigned, Paths: []*Path{on}, Starts: e.At,
		FirstSeq: on.Source.FirstSeq + uint16(int(s.SlotsIn(e.At-s.FirstFrame()))+e.Seq), FirstCount: int64(e.Counter),
		Lead: s.Main().Lead + e.By, Clock: e.Clock,
	})
	m.Stops = e.At + e.Lasts
	if e.SameMachine {
		m.host = on.senderHost()
	}
}

// EventsOf returns the events of those kinds.
func (s *Scenario) EventsOf(kinds ...EventKind) []Event {
	return Only(s.Events, func(e Event) bool { return slices.Contains(kinds, e.Kind) })
}

// Has reports whether the day has an event of one of those kinds.
func (s *Scenario) Has(kinds ...EventKind) bool {
	return slices.ContainsFunc(s.Events, func(e Event) bool { return slices.Contains(kinds, e.Kind) })
}

// Only returns all itself if each is wanted, so the result is not to be changed.
func Only[T any](all []T, wanted func(T) bool) []T {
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

// ByMoment orders events by their beginning.
func ByMoment(a, b Event) int { return cmp.Compare(a.At, b.At) }
