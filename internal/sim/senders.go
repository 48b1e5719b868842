package sim

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/send/pseq"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/transport"
)

// A Catalogue has all the frames of a day.
type Catalogue struct {
	Frames []*Frame
	// ByID has more than one frame where packets are played again.
	ByID map[uint32][]*Frame
	sent map[*Multiplexer][]*Frame
	// injected has the frames of strays and old packets, by the index of their event.
	injected map[int][]*Frame
}

func makeFrames(s *Scenario) *Catalogue {
	c := &Catalogue{ByID: map[uint32][]*Frame{}, sent: map[*Multiplexer][]*Frame{}, injected: map[int][]*Frame{}}
	var lastID uint32
	newID := func() uint32 {
		lastID++
		return lastID
	}
	for _, m := range s.Multiplexers {
		c.sent[m] = m.frames(s, newID)
		c.add(c.sent[m])
	}
	for i, e := range s.Events {
		if e.Kind != Strays && e.Kind != OldPackets {
			continue
		}
		past := Only(c.sent[s.Paths[e.Path].Source], func(f *Frame) bool { return f.Slot <= e.At-s.Period })
		if e.Kind == OldPackets {
			past = Only(past, func(f *Frame) bool { return f.Slot >= e.At-e.Age })
			c.injected[i] = past[:min(len(past), e.Count)]
			continue
		}
		c.injected[i] = s.straysLike(*past[len(past)-1], e, newID)
		c.add(c.injected[i])
	}
	return c
}

func (c *Catalogue) add(frames []*Frame) {
	for _, f := range frames {
		f.Serial = len(c.Frames)
		c.Frames = append(c.Frames, f)
		c.ByID[f.ID] = append(c.ByID[f.ID], f)
	}
}

// lookUp returns the frame that a packet is at that moment, or nil.
func (c *Catalogue) lookUp(packet []byte, at Moment) (found *Frame) {
	id := idOf(packet)
	for _, f := range c.ByID[id] {
		if found == nil || f.Slot <= at+time.Second {
			found = f
		}
	}
	return found
}

func (s *Scenario) straysLike(present Frame, e Event, newID func() uint32) (frames []*Frame) {
	for i := range e.Count {
		f := present
		f.ID, f.Stray = newID(), true
		f.Seq += uint16(e.Seq + i)
		f.Count += int64(uint16(e.Seq+i)) + int64(e.Counter)
		f.Stamp = Never
		if s.Stamped {
			f.Stamp = f.Air + time.Duration(i)*s.Period - 24*time.Hour
		}
		f.Bytes = s.Encode(&f)
		frames = append(frames, &f)
	}
	return frames
}

// play sends a multiplexer's frames, with a process for each of its runs.
func (n *Network) play(m *Multiplexer, frames []*Frame) {
	var outputs []string
	for _, p := range m.Paths {
		link := *p
		if p.Hub && !m.Intruder {
			link = *p.feeder()
		}
		link.FixedPort = link.FixedPort && (!m.Intruder || m.host != p.senderHost()) // the feed has that port
		outputs = append(outputs, link.output())
	}
	var closing sync.WaitGroup
	defer closing.Wait()
	for len(frames) > 0 {
		h := &host{Network: n, number: m.host, freezes: m.freezes, sent: newNumbering()}
		current := frames[0].Run
		if current.Number > 0 || m.Intruder {
			n.SleepUntil(n.Drifted(frames[0].Slot) - n.Period/2)
		}
		sender := must(dcp.NewSender(dcp.SenderConfig{Drop: true, Network: h}, outputs...))
		for ; len(frames) > 0 && frames[0].Run == current; frames = frames[1:] {
			f := frames[0]
			n.SleepUntil(After(m.freezes, n.Drifted(f.Slot)+m.Lag))
			n.mu.Lock()
			h.sent.add(f)
			n.mu.Unlock()
			must(0, sender.Forward(context.Background(), f.Bytes, time.Time{}))
		}
		if len(frames) == 0 && m.Stops > n.Ending {
			time.Sleep(2 * time.Second) // for spread fragments, and to resend the tail
		}
		time.Sleep(n.Period / 4)
		h.crash()
		closing.Go(func() {
			ended, end := context.WithCancel(context.Background())
			end()
			_ = sender.Close(ended) // it has crashed
		})
	}
}

// A numbering has the frames of one sender by the numbers on the wire. Pseq parts from SEQ when
// that repeats itself, as in the replay of a day with a restart.
type numbering struct {
	bySeq, byPseq map[uint16]*Frame
	counter       pseq.Counter
}

func newNumbering() *numbering {
	return &numbering{bySeq: map[uint16]*Frame{}, byPseq: map[uint16]*Frame{}}
}

func (n *numbering) add(f *Frame) {
	n.bySeq[f.Seq] = f
	n.byPseq[n.counter.Next(f.Seq)] = f
}

// cutUp returns the datagrams that a path's sender would make of a packet.
func cutUp(on *Path, seq uint16, packet []byte) [][]byte {
	config, fragments := must(transport.ParseAddress(on.output())).Fragmenting()
	if !fragments {
		return [][]byte{packet}
	}
	encoded, layout, err := (&pft.Encoder{Config: config}).Append(nil, seq, packet)
	return slices.Collect(slices.Chunk(encoded, must(layout, err).FragmentSize))
}

// inject lets frames appear on a path.
func (n *Network) inject(e Event, frames []*Frame) {
	n.SleepUntil(e.At + 5*time.Nanosecond)
	n.mu.Lock()
	defer n.mu.Unlock()
	on := n.Paths[e.Path]
	from, known := n.lastSource[on]
	if e.Foreign || !known {
		from = on.address(strangerHost, fixedSourcePort)
	}
	for _, f := range frames {
		sender := host{sent: newNumbering()}
		sender.sent.add(f)
		for _, b := range cutUp(on, f.Seq, f.Bytes) {
			n.toSite(on, from, sender.identify(on, b), b)
		}
	}
}

// pester has each stranger send single fragments, which never make a packet.
func (n *Network) pester(e Event) {
	on, packet := n.Paths[e.Path], n.Frames[0].Bytes
	pause := time.Second / time.Duration(2*e.Count)
	for i := range int(e.Lasts / pause) {
		n.SleepUntil(e.At + time.Duration(i)*pause + 5*time.Nanosecond)
		stranger := uint64(i % e.Count)
		pieces := cutUp(on, uint16(luck(1<<16, n.Seed, stranger))+uint16(i/e.Count), packet)
		if len(pieces) < 2 {
			return
		}
		n.mu.Lock()
		n.toSite(on, on.address(strangerHost, firstFreePort+uint16(stranger)), Piece{}, pieces[0])
		n.mu.Unlock()
	}
}

func (n *Network) toSite(on *Path, from netip.AddrPort, c Piece, b []byte) {
	if socket := n.sockets[endpoint{siteHost, on.port()}]; socket != nil && !socket.closed {
		socket.put(parcel{Arrival: Arrival{Piece: c, At: n.Now(), Path: on, From: from, Injected: true}, bytes: b})
	}
}
