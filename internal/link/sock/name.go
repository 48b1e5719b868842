package sock

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/fault"
)

// ResolveTimeout limits one lookup of a host name.
const ResolveTimeout = 10 * time.Second

// Tests shorten these.
var (
	// Recheck is how often an idle or broken endpoint looks at its interface.
	Recheck = time.Second
	// NameLife is how long an answer from DNS is used.
	NameLife = 10 * time.Second
)

// Resolve returns the address of a host: preferred if it has that, else IPv4 if
// it has one. An empty host gives the zero address, which stands for all of this
// machine's.
func Resolve(ctx context.Context, host string, preferred netip.Addr, patience time.Duration) (netip.Addr, error) {
	if ip, err := netip.ParseAddr(host); err == nil || host == "" {
		return ip.Unmap(), nil
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if err != nil {
		return netip.Addr{}, err
	}
	if slices.ContainsFunc(ips, func(ip netip.Addr) bool { return ip.Unmap() == preferred }) {
		return preferred, nil // servers rotate their answers
	}
	first4 := slices.IndexFunc(ips, func(ip netip.Addr) bool { return ip.Unmap().Is4() })
	return ips[max(first4, 0)].Unmap(), nil
}

// A HostName follows the address of a name. One goroutine uses it.
type HostName struct {
	Name string
	Log  *slog.Logger

	IP      netip.Addr
	asked   time.Time // zero until there has been an answer
	failing *fault.Lasting
}

// Address asks again if the last answer is old. It fails only if there has never
// been one: a link that works is not given up because DNS does not.
func (h *HostName) Address(ctx context.Context, patience time.Duration) (netip.Addr, error) {
	known := !h.asked.IsZero()
	if known && time.Since(h.asked) < NameLife {
		return h.IP, nil
	}
	ip, err := Resolve(ctx, h.Name, h.IP, patience)
	switch {
	case err != nil && !known:
		return ip, err
	case !known:
		h.IP, h.failing = ip, fault.NewLasting(h.Log, "unable to look up "+h.Name)
	case err == nil:
		h.failing.End()
		if ip != h.IP {
			h.Log.Info(fmt.Sprintf("%s has moved from %s to %s", h.Name, h.IP, ip))
		}
		h.IP = ip
	case ctx.Err() == nil:
		h.failing.Begin(fmt.Sprintf("%v; keeping to %s", err, h.IP))
	}
	h.asked = time.Now()
	return h.IP, nil
}

// Close logs the failures that have not been told yet.
func (h *HostName) Close() {
	if h.failing != nil {
		h.failing.Close()
	}
}
