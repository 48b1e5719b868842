package transport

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

const resolveTimeout = 10 * time.Second

// Tests shorten these.
var (
	// recheck is how often an idle or broken endpoint looks at its interface.
	recheck = time.Second
	// nameLife is how long an answer from DNS is used.
	nameLife = 10 * time.Second
)

// resolve returns the address of a host: preferred if it has that, else IPv4 if
// it has one. An empty host gives the zero address, which stands for all of this
// machine's.
func resolve(ctx context.Context, host string, preferred netip.Addr, patience time.Duration) (netip.Addr, error) {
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

// A hostName follows the address of a name. One goroutine uses it.
type hostName struct {
	name string
	log  *slog.Logger

	ip      netip.Addr
	asked   time.Time // zero until there has been an answer
	failing *fault.Lasting
}

// address asks again if the last answer is old. It fails only if there has never
// been one: a link that works is not given up because DNS does not.
func (h *hostName) address(ctx context.Context, patience time.Duration) (netip.Addr, error) {
	known := !h.asked.IsZero()
	if known && time.Since(h.asked) < nameLife {
		return h.ip, nil
	}
	ip, err := resolve(ctx, h.name, h.ip, patience)
	switch {
	case err != nil && !known:
		return ip, err
	case !known:
		h.ip, h.failing = ip, fault.NewLasting(h.log, "unable to look up "+h.name)
	case err == nil:
		h.failing.End()
		if ip != h.ip {
			h.log.Info(fmt.Sprintf("%s has moved from %s to %s", h.name, h.ip, ip))
		}
		h.ip = ip
	case ctx.Err() == nil:
		h.failing.Begin(fmt.Sprintf("%v; keeping to %s", err, h.ip))
	}
	h.asked = time.Now()
	return h.ip, nil
}

func (h *hostName) close() {
	if h.failing != nil {
		h.failing.Close()
	}
}

// sleep reports whether ctx has lasted for d.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
