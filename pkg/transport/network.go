package transport

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

var errNoInterface = errors.New("no interface")

// listenArgs returns the network and address that bind ip and nothing else. For
// plain "udp" or "tcp", Go would widen 0.0.0.0 to IPv6 too.
func listenArgs(protocol string, ip netip.Addr, port uint16) (network, address string) {
	switch {
	case !ip.IsValid():
		return protocol, fmt.Sprintf(":%d", port)
	case ip.Is4():
		return protocol + "4", netip.AddrPortFrom(ip, port).String()
	default:
		return protocol + "6", netip.AddrPortFrom(ip, port).String()
	}
}

func addrPort(address net.Addr) netip.AddrPort {
	withPort, ok := address.(interface{ AddrPort() netip.AddrPort })
	if !ok {
		return netip.AddrPort{}
	}
	return netip.AddrPortFrom(withPort.AddrPort().Addr().Unmap(), withPort.AddrPort().Port())
}

func unspecifiedLike(ip netip.Addr) netip.Addr {
	if ip.Is4() {
		return netip.IPv4Unspecified()
	}
	return netip.IPv6Unspecified()
}

// A nic is the value of interface=. The zero value leaves the choice to the
// routing table.
type nic struct {
	device *net.Interface
	// ip is set if the interface was given by one of its addresses.
	ip netip.Addr
}

func findNIC(name string) (nic, error) {
	if name == "" {
		return nic{}, nil
	}
	devices, err := net.Interfaces()
	if err != nil {
		return nic{}, err
	}
	ip, _ := parseIP(name)
	var found nic
	var names []string
	for _, device := range devices {
		if device.Name == name {
			return nic{device: &device}, nil
		}
		if strings.EqualFold(device.Name, name) || slices.Contains(addressesOf(&device), ip) {
			found = nic{&device, ip}
		}
		names = append(names, device.Name)
	}
	if found.device == nil {
		return nic{}, fmt.Errorf("%w has the name or address %q; there are: %s", errNoInterface, name, strings.Join(names, ", "))
	}
	return found, nil
}

func addressesOf(device *net.Interface) (ips []netip.Addr) {
	addresses, _ := device.Addrs() // a device that has just gone has none
	for _, address := range addresses {
		if prefix, err := netip.ParsePrefix(address.String()); err == nil {
			ips = append(ips, bare(prefix.Addr()))
		}
	}
	return ips
}

// local returns the address to bind on this interface in place of wildcard: the
// one that was given, else wildcard itself if the device can be bound instead,
// else the device's first of that IP version.
func (n nic) local(wildcard netip.Addr, bindsDevice bool) netip.Addr {
	ip := n.ip
	if !ip.IsValid() && n.device != nil && !bindsDevice {
		ips := addressesOf(n.device)
		if i := slices.IndexFunc(ips, func(ip netip.Addr) bool { return ip.Is6() == wildcard.Is6() }); i >= 0 {
			ip = ips[i]
		}
	}
	switch {
	case !ip.IsValid():
		return wildcard
	case ip.Is6() && ip.IsLinkLocalUnicast():
		return ip.WithZone(n.device.Name)
	default:
		return ip
	}
}

// listenIP returns the address for a listener on that host and this interface.
func (n nic) listenIP(host netip.Addr) netip.Addr {
	if host.IsValid() && !host.IsUnspecified() {
		return host
	}
	return n.local(host, canBindDevice)
}

// socketOptions are what has to be set before a socket is bound.
type socketOptions struct {
	// device confines a unicast socket to an interface that was given by name.
	device string
	// reusePort lets a client bind its source port again right after a close.
	reusePort bool
}

func (n nic) confine() socketOptions {
	if n.device == nil || n.ip.IsValid() {
		return socketOptions{}
	}
	return socketOptions{device: n.device.Name}
}

func (o socketOptions) control(network, _ string, conn syscall.RawConn) error {
	var err error
	controlErr := conn.Control(func(fd uintptr) { err = o.apply(fd, network) })
	return errors.Join(controlErr, err)
}

func setDSCP(conn net.Conn, peer netip.Addr, dscp optional[int]) (err error) {
	switch {
	case !dscp.set:
	case peer.Is4():
		err = ipv4.NewConn(conn).SetTOS(dscp.value << 2)
	default:
		err = ipv6.NewConn(conn).SetTrafficClass(dscp.value << 2)
	}
	if err != nil {
		return fmt.Errorf("dscp: %w", err)
	}
	return nil
}
