package proxy

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strings"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/pkg/transport"
)

// An exit is the proxy's socket towards the receiver.
type exit interface {
	send(datagram []byte) error
	// listen hands over each of the receiver's replies until close.
	listen(reply func(datagram []byte))
	close() error
}

// hostPort returns the destination of a UDP address, and whether it has anything
// more: a source port or parameters.
func hostPort(a transport.Address) (destination string, more bool) {
	text, _, hasQuery := strings.Cut(a.String(), "?")
	destination = net.JoinHostPort(address.Of(a).Host(), text[strings.LastIndex(text, ":")+1:])
	return destination, hasQuery || !strings.HasSuffix(text, "//"+destination)
}

func isMulticast(a transport.Address) bool {
	host, err := netip.ParseAddr(address.Of(a).Host())
	return err == nil && host.IsMulticast()
}

var errOwnInput = command.Usage("the output is the proxy's own input")

// leadsTo reports whether what is sent to a peer comes to a local socket.
func leadsTo(peer, local netip.AddrPort) bool {
	return unmapped(peer) == unmapped(local) || peer.Port() == local.Port() && local.Addr().IsUnspecified() && peer.Addr().IsLoopback()
}

func openExit(address transport.Address, entrance netip.AddrPort, log *slog.Logger) (exit, error) {
	text, _ := hostPort(address)
	resolved, err := net.ResolveUDPAddr("udp", text)
	if err != nil {
		return nil, fmt.Errorf("output %s: %w", address, err)
	}
	peer := unmapped(resolved.AddrPort())
	if leadsTo(peer, entrance) {
		return nil, errOwnInput
	}
	if isMulticast(address) {
		out, err := transport.OpenOutput(address, transport.OutputOptions{Log: log})
		return multicastExit{out}, err
	}
	network := "udp6"
	if peer.Addr().Is4() {
		network = "udp4"
	}
	local := &net.UDPAddr{}
	if peer.Addr().IsLoopback() {
		local.IP = resolved.IP
	}
	// On a connected socket, every second write would fail while the receiver is down.
	conn, err := net.ListenUDP(network, local)
	return unicastExit{conn, peer}, err
}

func unmapped(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }

type unicastExit struct {
	conn *net.UDPConn
	peer netip.AddrPort
}

func (e unicastExit) send(datagram []byte) error {
	_, err := e.conn.WriteToUDPAddrPort(datagram, e.peer)
	return err
}

func (e unicastExit) listen(reply func([]byte)) {
	for buffer := make([]byte, 1<<16); ; {
		size, from, err := e.conn.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil && unmapped(from).Addr() == e.peer.Addr() {
			reply(bytes.Clone(buffer[:size]))
		}
	}
}

func (e unicastExit) close() error { return e.conn.Close() }

// A multicastExit has the interface and TTL of its address, and no way back.
type multicastExit struct{ out *transport.Output }

func (e multicastExit) send(datagram []byte) error {
	return e.out.Write(context.Background(), transport.Burst{Bytes: datagram})
}

func (multicastExit) listen(func([]byte)) {}
func (e multicastExit) close() error      { return e.out.Close(context.Background()) }
