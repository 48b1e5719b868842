package dcp

import (
	"cmp"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/pkg/transport"
)

// Diagnose says, in a sentence for each input, why nothing has been delivered.
// It returns nil once something has been, or is about to be.
func (r *Receiver) Diagnose() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.counts.packets > 0 || r.ready.Len()+r.timing.held() > 0 {
		return nil
	}
	var reasons []string
	for _, in := range r.inputs {
		reasons = append(reasons, fmt.Sprintf("%s: %s", in.address, r.diagnose(in)))
	}
	return reasons
}

func (r *Receiver) diagnose(in *input) string {
	s, pool := r.inputStats(in), r.engine.Stats().Reassembly
	switch {
	case s.Packets > 0:
		return "packets have come, and are not due yet"
	case s.Fragments > 0 && (pool.TooLarge > 0 || s.count(fault.TooLarge) > 0):
		return "the packets are past the size limit (--max-packet)"
	case s.Fragments > 0 && pool.Damaged > 0:
		return fmt.Sprintf("%d fragments came, but with too many wrong bytes", s.Fragments)
	case s.Fragments > 0 && !r.config.Profile.FEC():
		return fmt.Sprintf("too few fragments: %d came, but no packet is complete, and profile B repairs nothing", s.Fragments)
	case s.Fragments > 0:
		return fmt.Sprintf("too few fragments: %d came, but not enough of any one packet; the link loses more than the sender's fec covers", s.Fragments)
	case s.count(fault.Filtered) > 0:
		return fmt.Sprintf("filtered by address: %d fragments came with other PFT addresses than saddr and daddr ask for", s.count(fault.Filtered))
	case s.count(fault.Profile) > 0:
		return "the stream is PFT, which profile C does not read"
	case s.count(fault.NotAllowed) > 0 && s.Bytes == 0:
		return "filtered by address: allow=, source= or the source port shuts the sender out"
	case s.Bytes > 0:
		return "not DCP: " + s.whyNoDCP(in.address)
	default:
		return silence(in.address, s)
	}
}

func silence(address transport.Address, s InputStats) string {
	switch {
	case address.Kind() == transport.TCP && s.Connections == 0:
		return "no connection"
	case address.Kind() != transport.UDP:
		return "no data"
	case address.BySubscription(true) && s.TwoWay != nil && !s.TwoWay.Subscribed:
		return "not subscribed: " + cmp.Or(s.LastError, "the server has not answered yet")
	case namesGroup(address):
		return "no datagrams; check interface=, the sender's ttl=, firewall rules for IGMP or MLD, and reverse-path filtering (rp_filter)"
	default:
		return "no datagrams; check the sender's host and port, and the firewall"
	}
}

// jsonHint is for JSON Lines, the one format that is not known by its content.
func jsonHint(address transport.Address) string {
	if address.Kind() == transport.File && strings.HasPrefix(strings.ToLower(filepath.Ext(address.Path())), ".json") {
		return "; for JSON Lines, put jsonl: before the path"
	}
	return ""
}

func tapHint(address transport.Address) string {
	if text := address.String(); strings.Contains(text, "?input=") || strings.Contains(text, "&input=") {
		return "; check that the tap has recorded the input that input= names"
	}
	return ""
}

func lineHint(address transport.Address, s InputStats) string {
	if address.Kind() == transport.Serial || slices.ContainsFunc(fault.LineCauses, func(c fault.Cause) bool { return s.count(c) > 0 }) {
		return "; check that both ends have the same framing=, and on a serial line bitrate= and parity="
	}
	return ""
}

func namesGroup(address transport.Address) bool {
	ip, err := netip.ParseAddr(address.Host())
	return err == nil && ip.IsMulticast()
}

func (s InputStats) count(cause fault.Cause) uint64 { return s.Faults[string(cause)] }

func (s InputStats) anyDCP() bool {
	return s.Packets+s.Fragments+s.count(fault.Filtered)+s.count(fault.Profile) > 0
}

func (s InputStats) whyNoDCP(address transport.Address) string {
	if s.Bytes == 0 {
		return "it is empty"
	}
	reason := fmt.Sprintf("%d bytes gave no valid AF packet or PFT fragment", s.Bytes)
	var seen []string
	for _, cause := range []fault.Cause{fault.TooLarge, fault.AFCRC, fault.AFRevision, fault.Truncated, fault.BadRecord} {
		if s.count(cause) > 0 {
			seen = append(seen, cause.Error())
		}
	}
	if seen != nil {
		reason += ", only " + strings.Join(seen, " and ")
	}
	return reason + lineHint(address, s) + tapHint(address)
}
