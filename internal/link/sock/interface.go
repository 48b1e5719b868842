package sock

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"syscall"

	"github.com/dcp/dcp/internal/link/address"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// ErrNoInterface is for one that is absent, and may yet appear.
var ErrNoInterface = errors.New("no interface")

// ListenArgs returns the network and address that bind ip and nothing else. For
// plain "udp" or "tcp", Go would widen 0.0.0.0 to IPv6 too.
func ListenArgs(protocol string, ip netip.Addr, port uint16) (network, address string) {
	switch {
	case !ip.IsValid():
		return protocol, fmt.Sprintf(":%d", port)
	case ip.Is4():
		return protocol + "4", netip.AddrPortFrom(ip, port).String()
	default:
		return protocol + "6", netip.AddrPortFrom(ip, port).String()
	}
}

// AddrPort returns the zero value for an address that is not one of IP.
func AddrPort(address net.Addr) netip.AddrPort {
	withPort, ok := address.(interface{ AddrPort() netip.AddrPort })
	if !ok {
		return netip.AddrPort{}
	}
	return netip.AddrPortFrom(withPort.AddrPort().Addr().Unmap(), withPort.AddrPort().Port())
}

// UnspecifiedLike returns the wildcard address of the same IP version.
func UnspecifiedLike(ip netip.Addr) netip.Addr {
	if ip.Is4() {
		return netip.IPv4Unspecified()
	}
	return netip.IPv6Unspecified()
}

// A NIC is the value of interface=. The zero value leaves the choice to the
// routing table.
type NIC struct {
	Device *net.Interface
	// IP is set if the interface was given by one of its addresses.
	IP netip.Addr
}

// FindNIC looks an interface up by name or address. An empty name leaves the choice to the system.
func FindNIC(name string) (NIC, error) {
	if name == "" {
		return NIC{}, nil
	}
	devices, err := net.Interfaces()
	if err != nil {
		return NIC{}, err
	}
	ip, _ := address.ParseIP(name)
	var found NIC
	var names []string
	for _, device := range devices {
		if device.Name == name {
			return NIC{Device: &device}, nil
		}
		if strings.EqualFold(device.Name, name) || slices.Contains(addressesOf(&device), ip) {
			found = NIC{&device, ip}
		}
		names = append(names, device.Name)
	}
	if found.Device == nil {
		return NIC{}, fmt.Errorf("%w has the name or address %q; there are: %s", ErrNoInterface, name, strings.Join(names, ", "))
	}
	return found, nil
}

func addressesOf(device *net.Interface) (ips []netip.Addr) {
	addresses, _ := device.Addrs() // a device that has just gone has none
	for _, own := range addresses {
		if prefix, err := netip.ParsePrefix(own.String()); err == nil {
			ips = append(ips, address.BareIP(prefix.Addr()))
		}
	}
	return ips
}

// Local returns the address to bind on this interface in place of wildcard: the
// one that was given, else wildcard itself if the device can be bound instead,
// else the device's first of that IP version.
func (n NIC) Local(wildcard netip.Addr, bindsDevice bool) netip.Addr {
	ip := n.IP
	if !ip.IsValid() && n.Device != nil && !bindsDevice {
		ips := addressesOf(n.Device)
		if i := slices.IndexFunc(ips, func(ip netip.Addr) bool { return ip.Is6() == wildcard.Is6() }); i >= 0 {
			ip = ips[i]
		}
	}
	switch {
	case !ip.IsValid():
		return wildcard
	case ip.Is6() && ip.IsLinkLocalUnicast():
		return ip.WithZone(n.Device.Name)
	default:
		return ip
	}
}

// ListenIP returns the address for a listener on that host and this interface.
func (n NIC) ListenIP(host netip.Addr) netip.Addr {
	if host.IsValid() && !host.IsUnspecified() {
		return host
	}
	return n.Local(host, CanBindDevice)
}

// SocketOptions are what has to be set before a socket is bound.
type SocketOptions struct {
	// Device confines a unicast socket to an interface that was given by name.
	Device string
	// ReusePort lets a client bind its source port again right after a close.
	ReusePort bool
	// Scope is the index of the interface that a group is joined on, or 0 if unknown.
	Scope int
}

// Confine returns the options that keep a socket to the interface.
func (n NIC) Confine() SocketOptions {
	if n.Device == nil || n.IP.IsValid() {
		return SocketOptions{}
	}
	return SocketOptions{Device: n.Device.Name}
}

// Control applies the options, for a net.Dialer or net.ListenConfig.
func (o SocketOptions) Control(network, _ string, conn syscall.RawConn) error {
	var err error
	controlErr := conn.Control(func(fd uintptr) { err = o.apply(fd, network) })
	return errors.Join(controlErr, err)
}

// SetDSCP sets the traffic class, if one is given.
func SetDSCP(conn net.Conn, peer netip.Addr, dscp address.Optional[int]) (err error) {
	switch {
	case !dscp.Set:
	case peer.Is4():
		err = ipv4.NewConn(conn).SetTOS(dscp.Value << 2)
	default:
		err = ipv6.NewConn(conn).SetTrafficClass(dscp.Value << 2)
	}
	if err != nil {
		return fmt.Errorf("dscp: %w", err)
	}
	return nil
}

// listenUDP binds as package net does, which takes the wildcard address for a group.
func listenUDP(ip netip.Addr, port uint16, control func(string, string, syscall.RawConn) error) (*net.UDPConn, error) {
	network, local := ListenArgs("udp", ip, port)
	conn, err := (&net.ListenConfig{Control: control}).ListenPacket(context.Background(), network, local)
	udp, _ := conn.(*net.UDPConn)
	return udp, err
}
