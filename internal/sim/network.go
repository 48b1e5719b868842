package sim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/twoway/control"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/test/netem"
)

var (
	errRefused = errors.New("connection refused")
	errReset   = errors.New("connection reset")
)

// A Network joins the hosts of a scenario, and keeps the record. mu guards all of it.
type Network struct {
	*Record
	// These are the record's too. They never change, and so can be read without mu.
	*Scenario
	*Catalogue
	began time.Time

	mu        sync.Mutex
	sockets   map[endpoint]*udpSocket
	listeners map[endpoint]*listener
	// bound counts the ports that each host has chosen.
	bound map[byte]uint16
	tries map[try]uint64
	// lastSource is where the feed last came from.
	lastSource map[*Path]netip.AddrPort
	// survivors is room for the result of damage.
	survivors []netem.Datagram
	// spare is room for the bytes of parcels.
	spare []byte
	// undo, unless nil, takes back what the site is meant to do to a packet, before that is recorded.
	Undo func([]byte) []byte
}

type endpoint struct {
	host byte
	port uint16
}

// A try is one datagram's content on one path.
type try struct {
	frame          *Frame
	path, fragment int
}

// Now returns the moment of the day.
func (n *Network) Now() Moment { return time.Since(n.began) }

// SleepUntil returns at once for a moment that has passed.
func (n *Network) SleepUntil(t Moment) { time.Sleep(t - n.Now()) }

// keep copies what a process has written.
func (n *Network) keep(b []byte) []byte {
	const chunk = 16 << 10
	if cap(n.spare)-len(n.spare) < len(b) {
		n.spare = make([]byte, 0, max(chunk, len(b)))
	}
	n.spare = append(n.spare, b...)
	return slices.Clip(n.spare[len(n.spare)-len(b):])
}

func (n *Network) route(to netip.AddrPort) (*Path, endpoint) {
	ip := to.Addr().As4()
	if to.Port() == hubPort {
		return n.Paths[ip[2]].feeder(), endpoint{ip[3], hubPort}
	}
	return n.Paths[ip[2]], endpoint{ip[3], to.Port()}
}

// A host is the transport.Network of one process.
type host struct {
	*Network
	number  byte
	freezes []Span
	// sent is nil unless it is a sender.
	sent *numbering
	// A hub relays whole frames.
	relays bool
	dead   bool
	boxes  []*inbox
	conns  []*tcpConn
}

// crash ends the process without a word on UDP, and frees its ports.
func (h *host) crash() {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, box := range h.boxes {
		box.shut()
	}
	for _, conn := range h.conns {
		conn.hangUp()
	}
	h.dead = true
}

func (h *host) bind(port uint16) (endpoint, *inbox) {
	if port == 0 {
		h.bound[h.number]++
		port = firstFreePort + h.bound[h.number]
	}
	box := &inbox{host: h, timer: time.NewTimer(Never), wakes: Never}
	h.boxes = append(h.boxes, box)
	return endpoint{h.number, port}, box
}

// identify tells what a sender's datagram or write carries. A write is a whole frame.
func (h *host) identify(p *Path, b []byte) Piece {
	if control.Is(b) || h.sent == nil && !h.relays {
		return Piece{}
	}
	if h.relays {
		return Piece{Frame: h.lookUp(b, h.Now())}
	}
	var c Piece
	var seq uint16
	frames := h.sent.bySeq
	if p.PFT {
		header, size, _ := pft.ParseHeader(b)
		seq, frames = header.Pseq, h.sent.byPseq
		if !p.TCP {
			c = Piece{Fragment: header.Index, Fragments: header.Count, Size: size - header.Size(), FEC: header.FEC}
		}
	} else {
		seq = must(af.Parse(b)).Seq
	}
	c.Frame = frames[seq]
	if c.Frame == nil {
		panic(fmt.Sprintf("no frame has the number %d", seq))
	}
	return c
}

// A parcel is a datagram, some bytes of a connection or their end, or a new connection.
type parcel struct {
	Arrival
	sent  Moment
	bytes []byte
	err   error
	conn  *tcpConn
}

// An inbox has what is on its way to a socket, in the order in which it will come.
type inbox struct {
	*host
	// parcels is the unread end of room.
	parcels, room []parcel
	// While a goroutine is reading, timer wakes it at wakes.
	timer    *time.Timer
	wakes    Moment
	reading  bool
	deadline time.Time
	closed   bool
}

// wakeAt moves the reader's timer, which is cheaper than to wake it so that it does.
func (b *inbox) wakeAt(t Moment) {
	if b.reading && t < b.wakes {
		b.wakes = t
		b.timer.Reset(t - b.Now())
	}
}

func (b *inbox) put(p parcel) {
	p.Landed = p.At
	p.At = After(b.freezes, p.At)
	if b.number == siteHost && p.Path != nil {
		p.At = After(b.Paths[p.Path.port()-firstPort].unread, p.At)
		if p.Path.TCP {
			p.Landed = p.At // a stream has no receive times
		}
	}
	if len(b.parcels) == cap(b.parcels) {
		if 2*len(b.parcels) >= cap(b.room) {
			b.room = make([]parcel, 0, 4*len(b.parcels)+8)
		}
		b.parcels = append(b.room, b.parcels...)
	}
	i := len(b.parcels)
	for i > 0 && p.precedes(&b.parcels[i-1]) {
		i--
	}
	b.parcels = slices.Insert(b.parcels, i, p)
	b.wakeAt(p.At)
}

// precedes settles the order of what is sent at one instant, which else would be that of
// goroutines.
func (p *parcel) precedes(other *parcel) bool {
	if p.At != other.At {
		return p.At < other.At
	}
	if p.Landed != other.Landed || p.Frame == nil || other.Frame == nil || p.sent != other.sent || p.Path.TCP || p.Injected {
		return p.Landed < other.Landed
	}
	return cmp.Or(p.Path.Number-other.Path.Number, cmp.Compare(p.Frame.ID, other.Frame.ID)) < 0
}

// take waits for the next parcel, and reads up to room of its bytes.
func (b *inbox) take(room int) (parcel, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for {
		now, next := b.Now(), Never
		if len(b.parcels) > 0 {
			next = b.parcels[0].At
		}
		switch {
		case b.closed:
			return parcel{}, net.ErrClosed
		case next <= now:
			return b.pop(room)
		case !b.deadline.IsZero() && b.deadline.Sub(b.began) <= now:
			return parcel{}, os.ErrDeadlineExceeded
		case !b.deadline.IsZero():
			next = min(next, b.deadline.Sub(b.began))
		}
		b.reading, b.wakes = true, Never
		b.wakeAt(next)
		b.mu.Unlock()
		<-b.timer.C
		b.mu.Lock()
		b.reading = false
	}
}

func (b *inbox) pop(room int) (parcel, error) {
	p := b.parcels[0]
	switch {
	case p.err != nil:
	case len(p.bytes) > room:
		p.bytes, b.parcels[0].bytes = p.bytes[:room], p.bytes[room:]
	default:
		b.parcels = b.parcels[1:]
		b.note(p)
	}
	return p, p.err
}

func (b *inbox) note(p parcel) {
	if p.Frame != nil && b.number == siteHost {
		b.Arrivals = append(b.Arrivals, p.Arrival)
	}
}

// shut notes what lies unread too, so that a receiver gains nothing by not reading.
func (b *inbox) shut() {
	for _, p := range b.parcels {
		if p.At < b.Now() {
			b.note(p)
		}
	}
	b.closed, b.parcels = true, nil
	b.wakeAt(b.Now())
}

func (b *inbox) Close() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.shut()
	return nil
}

func (b *inbox) SetReadDeadline(t time.Time) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.deadline = t
	if !t.IsZero() {
		b.wakeAt(t.Sub(b.began))
	}
	return nil
}

func (b *inbox) SetDeadline(t time.Time) error { return b.SetReadDeadline(t) }

// SetWriteDeadline has nothing to do, since no write waits.
func (*inbox) SetWriteDeadline(time.Time) error { return nil }

type udpSocket struct {
	*inbox
	local endpoint
	// peer is the address that was last read from, and peerAddr the same for package net.
	peer     netip.AddrPort
	peerAddr net.Addr
}

func (h *host) ListenUDP(local netip.AddrPort) (net.PacketConn, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	at, box := h.bind(local.Port())
	h.sockets[at] = &udpSocket{inbox: box, local: at}
	return h.sockets[at], nil
}

func (s *udpSocket) LocalAddr() net.Addr {
	return &net.UDPAddr{IP: net.IPv4zero, Port: int(s.local.port)}
}

func (s *udpSocket) ReadFrom(b []byte) (int, net.Addr, error) {
	n, from, _, err := s.ReadFromWithTime(b)
	return n, from, err
}

// ReadFromWithTime tells when the datagram landed, as Linux does.
func (s *udpSocket) ReadFromWithTime(b []byte) (int, net.Addr, time.Time, error) {
	p, err := s.take(len(b))
	if p.From != s.peer {
		s.peer, s.peerAddr = p.From, net.UDPAddrFromAddrPort(p.From)
	}
	return copy(b, p.bytes), s.peerAddr, s.began.Add(p.Landed), err
}

func (s *udpSocket) WriteTo(b []byte, address net.Addr) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	udp, _ := address.(*net.UDPAddr)
	switch to := netip.AddrPortFrom(udp.AddrPort().Addr().Unmap(), udp.AddrPort().Port()); {
	case s.dead:
	case to == Modulator:
		if s.Undo != nil {
			b = s.Undo(b)
		}
		s.Departures = append(s.Departures, Departure{s.Now(), s.lookUp(b, s.Now()), s.keep(b)})
	default:
		s.send(b, to)
	}
	return len(b), nil
}

func (s *udpSocket) send(b []byte, address netip.AddrPort) {
	on, to := s.route(address)
	now, port := After(s.freezes, s.Now()), s.local.port
	if s.number != siteHost {
		port += on.natShift(now)
	} else {
		to.port -= on.natShift(now)
	}
	a := Arrival{Piece: s.identify(on, b), Path: on, From: on.address(s.number, port), At: on.arrival(s.Seed, now)}
	if a.Frame != nil && !a.Frame.Source.Intruder && !on.toHub {
		s.lastSource[on] = a.From
	}
	if socket := s.sockets[to]; !s.loses(a, now) && socket != nil && !socket.closed {
		for _, d := range s.damage(on, netem.Datagram{Bytes: s.keep(b), Time: now}) {
			delayed := a
			delayed.At += d.Time - now
			socket.put(parcel{Arrival: delayed, sent: now, bytes: d.Bytes})
		}
	}
}

func (n *Network) loses(a Arrival, now Moment) bool {
	if within(a.Path.outages, now) {
		return true
	}
	for i, l := range a.Path.Losses {
		if !l.Span().Has(now) {
			continue
		}
		if l.Kind == Thinning {
			if a.Fragments > 0 && (a.Fragment+int(luck(64, n.Seed, uint64(a.Frame.ID))))%a.Fragments < l.Count {
				return true
			}
			continue
		}
		key, id := try{a.Frame, a.Path.Number, a.Fragment}, uint64(now)
		if a.Frame != nil {
			id = uint64(a.Frame.ID)
		}
		n.tries[key]++
		spared := l.Once && (a.Frame == nil || n.tries[key] > 1)
		if !spared && luck(100, n.Seed, uint64(i), uint64(a.Path.Number), id, uint64(a.Fragment), n.tries[key]) < uint64(l.Percent) {
			return true
		}
	}
	return false
}

type listener struct {
	*inbox
	port uint16
}

func (h *host) ListenTCP(local netip.AddrPort) (net.Listener, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	at, box := h.bind(local.Port())
	h.listeners[at] = &listener{box, at.port}
	return h.listeners[at], nil
}

func (l *listener) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4zero, Port: int(l.port)} }

func (l *listener) Accept() (net.Conn, error) {
	p, err := l.take(0)
	if err != nil {
		return nil, err
	}
	return p.conn, nil
}

// A tcpConn loses nothing, and breaks when its path is out.
type tcpConn struct {
	*inbox
	path  *Path
	local netip.AddrPort
	peer  *tcpConn
	// last is when the latest write arrives, and breaks when the connection ends.
	last, breaks Moment
}

func (h *host) DialTCP(ctx context.Context, address string) (net.Conn, error) {
	target := netip.MustParseAddrPort(address)
	on, to := h.route(target)
	// Where nothing answers, a dial takes all its time.
	answered := After(slices.Concat(on.stalls, on.unread, h.Skipped), h.Now()) + 2*on.Delay
	select {
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-time.After(answered - h.Now()):
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	server := h.listeners[to]
	if h.dead || server == nil || server.closed || within(on.outages, h.Now()) {
		return nil, errRefused
	}
	near, far := h.connect(on, 0), server.connect(on, to.port)
	near.peer, far.peer = far, near
	server.put(parcel{conn: far, Arrival: Arrival{At: h.Now()}})
	return near, nil
}

func (h *host) connect(on *Path, port uint16) *tcpConn {
	at, box := h.bind(port)
	c := &tcpConn{inbox: box, path: on, local: on.address(at.host, at.port), breaks: Never}
	for _, out := range on.outages {
		if out.From > h.Now() {
			c.breaks = min(c.breaks, out.From)
		}
	}
	if c.breaks != Never {
		c.put(parcel{err: errReset, Arrival: Arrival{At: c.breaks, Path: on}})
	}
	h.conns = append(h.conns, c)
	return c
}

func (c *tcpConn) LocalAddr() net.Addr  { return net.TCPAddrFromAddrPort(c.local) }
func (c *tcpConn) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(c.peer.local) }

func (c *tcpConn) Read(b []byte) (int, error) {
	p, err := c.take(len(b))
	return copy(b, p.bytes), err
}

func (c *tcpConn) Write(b []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.closed:
		return 0, net.ErrClosed
	case c.peer.closed:
		return 0, errReset
	case len(b) > 0:
		c.send(parcel{bytes: c.keep(b), Arrival: Arrival{Piece: c.identify(c.path, b), From: c.local}})
	}
	return len(b), nil
}

func (c *tcpConn) send(p parcel) {
	c.last = max(c.last, c.path.arrival(c.Seed, c.getThrough(c.path, p.bytes, After(c.freezes, c.Now()))))
	p.At, p.Path = c.last, c.path
	if p.At < c.breaks && !c.peer.closed {
		c.peer.put(p)
	}
}

func (c *tcpConn) hangUp() { c.send(parcel{err: io.EOF}) }

func (c *tcpConn) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.closed {
		c.hangUp()
	}
	c.shut()
	return nil
}
