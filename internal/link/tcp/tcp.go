package tcp

import (
	"context"
	"log/slog"
	"net"
	"net/netip"
	"strconv"
	"time"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/link/sock"
	"github.com/dcp/dcp/internal/link/stream"
)

// keepAlive notices within 11 s that the host of an idle peer is gone.
var keepAlive = net.KeepAliveConfig{Enable: true, Idle: 5 * time.Second, Interval: 2 * time.Second, Count: 3}

func (e connector) setUp(c net.Conn) {
	conn, ok := c.(*net.TCPConn)
	if !ok {
		return // one of a Network has no options
	}
	if err := sock.SetDSCP(conn, sock.AddrPort(conn.RemoteAddr()).Addr(), e.address.DSCP); err != nil {
		e.log.Warn(err.Error())
	}
	if !e.address.Timeout.Set { // which may well be longer
		_ = conn.SetKeepAliveConfig(keepAlive) // an old system keeps its own times
	}
}

// dial looks up the name and the interface anew.
func (e connector) dial(ctx context.Context) (net.Conn, error) {
	target := net.JoinHostPort(e.address.Target, strconv.Itoa(int(e.address.Dst.Value)))
	if e.network != nil {
		ctx, cancel := context.WithTimeout(ctx, dialTimeout)
		defer cancel()
		return e.network.DialTCP(ctx, target)
	}
	via, err := sock.FindNIC(e.address.Interface)
	if err != nil {
		return nil, err
	}
	options := via.Confine()
	options.ReusePort = e.address.Src.Value != 0
	host, _ := netip.ParseAddr(e.address.Target)
	dialer := net.Dialer{Timeout: dialTimeout, Control: options.Control}
	if local := via.Local(host, sock.CanBindDevice); local != host {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(local, e.address.Src.Value))
	} else if options.ReusePort {
		dialer.LocalAddr = &net.TCPAddr{Port: int(e.address.Src.Value)}
	}
	return dialer.DialContext(ctx, "tcp", target)
}

const dialTimeout = 5 * time.Second

// A connector makes the TCP connections of one address.
type connector struct {
	owner   string
	address address.Address
	network endpoint.Network // nil for the system's
	log     *slog.Logger
}

func (e connector) link(role address.Role, awaitDevice bool) (stream.Link, error) {
	listens := e.address.Listens(role)
	via, err := sock.FindNIC(e.address.Interface)
	if err != nil && (!awaitDevice || listens) {
		return stream.Link{}, err
	}
	if !listens {
		return stream.Link{Dial: e.dial, SetUp: e.setUp}, nil
	}
	host, err := sock.Resolve(context.Background(), e.address.Target, netip.Addr{}, sock.ResolveTimeout)
	if err != nil {
		return stream.Link{}, err
	}
	l := &deviceListener{end: e}
	if err := l.listen(via, via.ListenIP(host), e.address.Dst.Value); err != nil {
		return stream.Link{}, err
	}
	l.local = sock.AddrPort(l.Addr())
	return stream.Link{Listener: l, SetUp: e.setUp}, nil
}

// InputLink listens, or prepares to dial. A protocol on top of TCP wraps the result.
func InputLink(in *endpoint.InputEnv) (stream.Link, error) {
	return connector{in.Owner, in.Address, in.Network, in.Log}.link(address.AsInput, in.AwaitDevice)
}

// OpenInput opens a TCP input.
func OpenInput(in *endpoint.InputEnv) (endpoint.Source, error) {
	link, err := InputLink(in)
	if err != nil {
		return nil, err
	}
	return stream.OpenInput(in, link), nil
}

// OutputLink listens, or prepares to dial. A protocol on top of TCP wraps the result.
func OutputLink(out *endpoint.OutputEnv) (stream.Link, error) {
	return connector{out.Owner, out.Address, out.Network, out.Log}.link(address.AsOutput, out.AwaitDevice)
}

// OpenOutput opens a TCP output.
func OpenOutput(out *endpoint.OutputEnv) (endpoint.Destination, error) {
	link, err := OutputLink(out)
	if err != nil {
		return nil, err
	}
	return stream.OpenOutput(out, link), nil
}
