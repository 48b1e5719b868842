package transport

import "net/netip"

// ListenPort returns the port that an input, or else an output, keeps to itself on
// the address's host. It is 0 for one that does not listen, and for one that can
// share its port: in a multicast group, or on one interface.
func (a Address) ListenPort(input bool) uint16 {
	host, _ := netip.ParseAddr(a.target) // a name is taken for unicast
	if !a.isNetwork() || !a.listens(input) || host.IsMulticast() || a.iface != "" {
		return 0
	}
	return a.dst.value
}
