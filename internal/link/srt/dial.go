package srt

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/dcp/dcp/internal/link/sock"
	"github.com/dcp/dcp/internal/link/srt/protocol"
)

const (
	// firstPatience is how long a call lasts before the log hears that it has no answer. The
	// calls after that last longer, since a listener is not found in the pauses between them.
	firstPatience = 2 * time.Second
	laterPatience = 20 * time.Second
)

var errNoAnswer = errors.New("no answer from an SRT listener")

// A dialer makes the calls of an end, one at a time.
type dialer struct {
	end        *end
	unanswered bool
}

// dial looks up the name anew.
func (d *dialer) dial(ctx context.Context) (net.Conn, error) {
	e := d.end
	ip, err := sock.Resolve(ctx, e.address.Target, netip.Addr{}, sock.ResolveTimeout)
	if err != nil {
		return nil, err
	}
	switch {
	case ip == netip.IPv6Unspecified():
		ip = netip.IPv6Loopback()
	case !ip.IsValid() || ip.IsUnspecified():
		ip = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	s, err := e.openSocket(sock.UnspecifiedLike(ip), 0)
	if err != nil {
		return nil, err
	}
	closeSocket := func() { _ = s.Close() } // it holds nothing back
	stop := context.AfterFunc(ctx, closeSocket)
	peer := netip.AddrPortFrom(ip, e.address.Dst.Value)
	state, err := d.call(s, peer)
	stop()
	d.unanswered = errors.Is(err, errNoAnswer)
	if err != nil {
		closeSocket()
		return nil, err
	}
	reading := make(chan struct{})
	c := e.adopt(state, s.LocalAddr(), peer, func() {
		closeSocket()
		<-reading
	})
	go func() {
		defer close(reading)
		s.readEach(func(from netip.AddrPort, datagram, _ []byte) {
			if samePeer(from, peer) {
				c.receive(datagram)
			}
		})
	}()
	return c, nil
}

// samePeer leaves out the zone, which may be given by name or by number.
func samePeer(a, b netip.AddrPort) bool {
	return a.Port() == b.Port() && a.Addr().Unmap().WithZone("") == b.Addr().WithZone("")
}

func (d *dialer) call(s socket, peer netip.AddrPort) (*protocol.Conn, error) {
	var random [8]byte
	_, _ = rand.Read(random[:]) // it never fails
	unanswered := errNoAnswer
	transmit := s.transmitTo(peer, nil, func(err error) { unanswered = fmt.Errorf("%w: %w", errNoAnswer, err) })
	caller := protocol.NewCaller(time.Now(), d.end.currentConfig(), binary.BigEndian.Uint64(random[:]), transmit)
	patience := firstPatience
	if d.unanswered {
		patience = laterPatience
	}
	buffer := make([]byte, protocol.MaxDatagram+1)
	for began := time.Now(); time.Since(began) < patience; {
		caller.Advance(time.Now())
		_ = s.SetReadDeadline(caller.Deadline()) // the read reports it
		n, from, err := s.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, os.ErrDeadlineExceeded) || err == nil && !samePeer(from, peer) {
			continue
		}
		if err != nil {
			return nil, err
		}
		state, err := caller.Receive(time.Now(), buffer[:n])
		if err != nil {
			return nil, err
		}
		if state != nil {
			return state, s.SetReadDeadline(time.Time{})
		}
	}
	return nil, unanswered
}
