package srt_test

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/test/netem"
)

var be = binary.BigEndian

func loopback(port uint16) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), port)
}

// serve hands on each datagram to a port, until the test ends.
func serve(t *testing.T, port uint16, handle func(s *net.UDPConn, from netip.AddrPort, datagram []byte)) *net.UDPConn {
	s := testenv.Must(net.ListenUDP("udp4", net.UDPAddrFromAddrPort(loopback(port))))
	var reading sync.WaitGroup
	reading.Go(func() {
		for buffer := make([]byte, 2000); ; {
			n, from, err := s.ReadFromUDPAddrPort(buffer)
			if err != nil {
				return
			}
			handle(s, from, bytes.Clone(buffer[:n]))
		}
	})
	t.Cleanup(func() {
		_ = s.Close()
		reading.Wait()
	})
	return s
}

// A direction is one half of a path.
type direction struct {
	link *netem.Link[netip.AddrPort]
	// passes, unless nil, may change a datagram or lose it.
	passes func(datagram []byte) bool
	// bytes include the headers of IP and UDP.
	bytes int
}

// A path is the network between a caller and a listener.
type path struct {
	mu        sync.Mutex
	start     time.Time
	out, back direction
	caller    netip.AddrPort
}

// newPath stands in for the listener at a port of its own.
func newPath(t *testing.T, port, listener uint16, callerSends bool) *path {
	p := &path{start: time.Now()}
	p.impair("delay 0ms", 0)
	serve(t, port, func(s *net.UDPConn, from netip.AddrPort, datagram []byte) {
		p.mu.Lock()
		defer p.mu.Unlock()
		to, fromCaller := p.caller, from.Port() != listener
		if fromCaller {
			to, p.caller = loopback(listener), from
		}
		way := &p.back
		if fromCaller == callerSends {
			way = &p.out
		}
		way.bytes += len(datagram) + netem.Overhead
		if way.passes != nil && !way.passes(datagram) {
			return
		}
		wasIdle := way.link.Len() == 0
		if way.link.Send(time.Since(p.start), datagram, to) > 0 && wasIdle {
			go p.deliver(s, way.link)
		}
	})
	return p
}

// deliver runs until a link is empty. The link must not reorder.
func (p *path) deliver(s *net.UDPConn, link *netem.Link[netip.AddrPort]) {
	for busy := true; busy; {
		var now, next time.Duration
		p.change(func() {
			now = time.Since(p.start)
			for d, to, ok := link.Receive(now); ok; d, to, ok = link.Receive(now) {
				_, _ = s.WriteToUDPAddrPort(d.Bytes, to) // it is lost like any other
			}
			next, busy = link.Deadline()
		})
		time.Sleep(next - now)
	}
}

func (p *path) change(do func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	do()
}

// impair takes a link in the words of netem.Parse. It is the same both ways.
func (p *path) impair(link string, seed uint64) {
	config := testenv.Must(netem.Parse(link))
	p.change(func() {
		p.out.link = netem.NewLink[netip.AddrPort](config.New(2 * seed))
		p.back.link = netem.NewLink[netip.AddrPort](config.New(2*seed + 1))
	})
}

func (p *path) filter(passes func(datagram []byte) bool) { p.change(func() { p.out.passes = passes }) }

// takeBytes returns the traffic since the last call.
func (p *path) takeBytes() (out, back int) {
	p.change(func() { out, back, p.out.bytes, p.back.bytes = p.out.bytes, p.back.bytes, 0, 0 })
	return out, back
}

// The flags in the first and the fifth byte of a packet.
const control, resent = 0x80, 0x04

// losing loses a share of the datagrams. The fate of a message's nth copy depends on the seed
// alone, so that two programs meet the same bad luck.
func losing(percent int, seed uint64) func(datagram []byte) bool {
	controls := testenv.Rand(seed)
	copies := map[uint32]*rand.Rand{} // by sequence number
	return func(datagram []byte) bool {
		if datagram[0]&control != 0 {
			return controls.IntN(100) >= percent
		}
		sequence := be.Uint32(datagram)
		if copies[sequence] == nil {
			copies[sequence] = testenv.Rand(seed<<32 + uint64(len(copies)))
		}
		return copies[sequence].IntN(100) >= percent
	}
}

// nineOfTen loses the first copy of every tenth message. It begins with the fifth, so that
// others follow the last loss.
func nineOfTen() func(datagram []byte) bool {
	count := 0
	return func(datagram []byte) bool {
		if datagram[0]&control != 0 || datagram[4]&resent != 0 {
			return true
		}
		count++
		return count%10 != 5
	}
}

// drifting makes the sender's timestamps those of a clock that gains so many parts in a million.
func drifting(since time.Time, ppm int64, passes func([]byte) bool) func(datagram []byte) bool {
	return func(datagram []byte) bool {
		be.PutUint32(datagram[8:], be.Uint32(datagram[8:])+uint32(time.Since(since).Microseconds()*ppm/1e6))
		return passes(datagram)
	}
}
