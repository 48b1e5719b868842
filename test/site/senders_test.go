package site

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/transport"
)

// A catalogue has all the frames of a day.
type catalogue struct {
	frames []*frame
	// byID has more than one frame where packets are played again.
	byID map[uint32][]*frame
	sent map[*multiplexer][]*frame
	// injected has the frames of strays and old packets, by the index of their event.
	injected map[int][]*frame
}

func makeFrames(s *scenario) *catalogue {
	c := &catalogue{byID: map[uint32][]*frame{}, sent: map[*multiplexer][]*frame{}, injected: map[int][]*frame{}}
	var lastID uint32
	newID := func() uint32 {
		lastID++
		return lastID
	}
	for _, m := range s.multiplexers {
		c.sent[m] = m.frames(s, newID)
		c.add(c.sent[m])
	}
	for i, e := range s.events {
		if e.kind != strays && e.kind != oldPackets {
			continue
		}
		past := only(c.sent[s.paths[e.path].source], func(f *frame) bool { return f.slot <= e.at-s.period })
		if e.kind == oldPackets {
			past = only(past, func(f *frame) bool { return f.slot >= e.at-e.age })
			c.injected[i] = past[:min(len(past), e.count)]
			continue
		}
		c.injected[i] = s.straysLike(*past[len(past)-1], e, newID)
		c.add(c.injected[i])
	}
	return c
}

func (c *catalogue) add(frames []*frame) {
	for _, f := range frames {
		f.serial = len(c.frames)
		c.frames = append(c.frames, f)
		c.byID[f.id] = append(c.byID[f.id], f)
	}
}

// lookUp returns the frame that a packet is at that moment, or nil.
func (c *catalogue) lookUp(packet []byte, at moment) (found *frame) {
	id := idOf(packet)
	for _, f := range c.byID[id] {
		if found == nil || f.slot <= at+time.Second {
			found = f
		}
	}
	return found
}

func (s *scenario) straysLike(present frame, e event, newID func() uint32) (frames []*frame) {
	for i := range e.count {
		f := present
		f.id, f.stray = newID(), true
		f.seq += uint16(e.seq + i)
		f.count += int64(uint16(e.seq+i)) + int64(e.counter)
		f.stamp = never
		if s.stamped {
			f.stamp = f.air + time.Duration(i)*s.period - 24*time.Hour
		}
		f.bytes = s.encode(&f)
		frames = append(frames, &f)
	}
	return frames
}

// play sends a multiplexer's frames, with a process for each of its runs.
func (n *network) play(m *multiplexer, frames []*frame) {
	var outputs []string
	for _, p := range m.paths {
		link := *p
		if p.hub && !m.intruder {
			link = *p.feeder()
		}
		link.fixedPort = link.fixedPort && (!m.intruder || m.host != p.senderHost()) // the feed has that port
		outputs = append(outputs, link.output())
	}
	var closing sync.WaitGroup
	defer closing.Wait()
	for len(frames) > 0 {
		h := &host{network: n, number: m.host, freezes: m.freezes, sent: map[uint16]*frame{}}
		current := frames[0].run
		if current.number > 0 || m.intruder {
			n.sleepUntil(n.drifted(frames[0].slot) - n.period/2)
		}
		sender := must(dcp.NewSender(dcp.SenderConfig{Drop: true, Network: h}, outputs...))
		for ; len(frames) > 0 && frames[0].run == current; frames = frames[1:] {
			f := frames[0]
			n.sleepUntil(after(m.freezes, n.drifted(f.slot)+m.lag))
			n.mu.Lock()
			h.sent[f.seq] = f
			n.mu.Unlock()
			must(0, sender.Forward(context.Background(), f.bytes, time.Time{}))
		}
		if len(frames) == 0 && m.stops > n.ending {
			time.Sleep(2 * time.Second) // for spread fragments, and to resend the tail
		}
		time.Sleep(n.period / 4)
		h.crash()
		closing.Go(func() {
			ended, end := context.WithCancel(context.Background())
			end()
			_ = sender.Close(ended) // it has crashed
		})
	}
}

// cutUp returns the datagrams that a path's sender would make of a packet.
func cutUp(on *path, seq uint16, packet []byte) [][]byte {
	config, fragments := must(transport.ParseAddress(on.output())).Fragmenting()
	if !fragments {
		return [][]byte{packet}
	}
	encoded, layout, err := (&pft.Encoder{Config: config}).Append(nil, seq, packet)
	return slices.Collect(slices.Chunk(encoded, must(layout, err).FragmentSize))
}

// inject lets frames appear on a path.
func (n *network) inject(e event, frames []*frame) {
	n.sleepUntil(e.at + 5*time.Nanosecond)
	n.mu.Lock()
	defer n.mu.Unlock()
	on := n.paths[e.path]
	from, known := n.lastSource[on]
	if e.foreign || !known {
		from = on.address(strangerHost, fixedSourcePort)
	}
	for _, f := range frames {
		sender := host{sent: map[uint16]*frame{f.seq: f}}
		for _, b := range cutUp(on, f.seq, f.bytes) {
			n.toSite(on, from, sender.identify(on, b), b)
		}
	}
}

// pester has each stranger send single fragments, which never make a packet.
func (n *network) pester(e event) {
	on, packet := n.paths[e.path], n.frames[0].bytes
	pause := time.Second / time.Duration(2*e.count)
	for i := range int(e.lasts / pause) {
		n.sleepUntil(e.at + time.Duration(i)*pause + 5*time.Nanosecond)
		stranger := uint64(i % e.count)
		pieces := cutUp(on, uint16(luck(1<<16, n.seed, stranger))+uint16(i/e.count), packet)
		if len(pieces) < 2 {
			return
		}
		n.mu.Lock()
		n.toSite(on, on.address(strangerHost, firstFreePort+uint16(stranger)), piece{}, pieces[0])
		n.mu.Unlock()
	}
}

func (n *network) toSite(on *path, from netip.AddrPort, c piece, b []byte) {
	if socket := n.sockets[endpoint{siteHost, on.port()}]; socket != nil && !socket.closed {
		socket.put(parcel{arrival: arrival{piece: c, at: n.now(), path: on, from: from, injected: true}, bytes: b})
	}
}
