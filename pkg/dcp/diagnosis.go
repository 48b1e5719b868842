package dcp

import (
	"cmp"
	"fmt"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/transport"
)

// Diagnose says, in a sentence for each input, why nothing has been delivered.
// It returns nil once something has been, or is about to be.
func (r *Receiver) Diagnose() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.counts.packets > 0 || r.ready.Len() > 0 && r.adjusted.standby == nil || r.config.rule().Timed() && r.waiting() > 0 {
		return nil
	}
	var reasons []string
	for _, in := range r.inputs {
		reasons = append(reasons, in.address.String()+": "+r.diagnoser(in).reason())
	}
	return reasons
}

// diagnoser needs mu. What it returns does not.
func (r *Receiver) diagnoser(in *input) diagnoser {
	stats := r.engine.Stats()
	return diagnoser{InputStats: r.inputStats(in), address: in.address, pool: stats.Reassembly, droppedLate: stats.Release.Dropped, config: &r.config}
}

// A diagnoser explains an input's silence from a copy of its counts.
type diagnoser struct {
	InputStats
	address     transport.Address
	pool        pft.Stats
	config      *ReceiverConfig
	droppedLate uint64
}

func (d diagnoser) reason() string {
	switch {
	case d.Disabled:
		return "an operator has disabled it"
	case d.refusals() != "":
		return "not trusted: " + d.refusals()
	case d.Whole > 0 && d.droppedLate > 0:
		return "every frame comes after its time of release, and is dropped"
	case d.Packets > 0:
		return "packets have come, and are not due yet"
	case d.Fragments > 0 && (d.pool.TooLarge > 0 || d.count(fault.TooLarge) > 0):
		return d.config.named("the packets are past the size limit (MaxPacket)")
	case d.Fragments > 0 && d.address.Kind() != transport.UDP && d.SkippedBytes > 0:
		return fmt.Sprintf("%d fragments came among %d other bytes, and gave no packet%s; else the line damages more than the sender's fec covers", d.Fragments, d.SkippedBytes, framingHint)
	case d.Fragments > 0 && d.pool.Damaged > 0:
		return fmt.Sprintf("%d fragments came, but with too many wrong bytes", d.Fragments)
	case d.Fragments > 0 && !d.config.Profile.FEC():
		return fmt.Sprintf("too few fragments: %d came, but no packet is complete, and profile B repairs nothing", d.Fragments)
	case d.Fragments > 0:
		return fmt.Sprintf("too few fragments: %d came, but not enough of any one packet; the link loses more than the sender's fec covers", d.Fragments)
	case d.count(fault.Filtered) > 0:
		return fmt.Sprintf("filtered by address: %d fragments came with other PFT addresses than saddr and daddr ask for", d.count(fault.Filtered))
	case d.count(fault.Profile) > 0:
		return "the stream is PFT, which profile C does not read"
	case d.count(fault.NotAllowed) > 0 && d.Bytes == 0:
		return "filtered by address: allow=, source= or the source port shuts the sender out"
	case d.Bytes > 0:
		return "not DCP: " + d.whyNoDCP()
	default:
		return d.silence()
	}
}

func (d diagnoser) refusals() string {
	var seen []string
	for _, cause := range fault.TrustCauses {
		if d.count(cause) > 0 {
			seen = append(seen, fmt.Sprintf("%s (%d in all)", cause.Error(), d.count(cause)))
		}
	}
	return strings.Join(seen, ", and ")
}

func (d diagnoser) silence() string {
	switch a := address.Of(d.address); {
	case a.Kind() != transport.TCP && a.Connects() && d.Connections == 0 && d.LastError != "":
		return "no connection: " + d.LastError
	case a.Connects() && d.Connections == 0:
		return "no connection"
	case a.Connects() && d.LastError != "":
		return "no data: " + d.LastError // in TLS 1.3 a client learns of its refusal after it has connected
	case a.Kind() != transport.UDP:
		return "no data"
	case a.BySubscription(true) && d.TwoWay != nil && !d.TwoWay.Subscribed:
		return "not subscribed: " + cmp.Or(d.LastError, "the server has not answered yet")
	case d.namesGroup():
		return "no datagrams; check interface=, the sender's ttl=, firewall rules for IGMP or MLD, and reverse-path filtering (rp_filter)"
	default:
		return "no datagrams; check the sender's host and port, and the firewall"
	}
}

// jsonHint is for JSON Lines, the one format that is not known by its content.
func (d diagnoser) jsonHint() string {
	if d.address.Kind() == transport.File && strings.HasPrefix(strings.ToLower(filepath.Ext(address.Of(d.address).Path())), ".json") {
		return "; for JSON Lines, put jsonl: before the path"
	}
	return ""
}

func (d diagnoser) tapHint() string {
	if text := d.address.String(); strings.Contains(text, "?input=") || strings.Contains(text, "&input=") {
		return "; check that the tap has recorded the input that input= names"
	}
	return ""
}

const framingHint = "; check that both ends have the same framing=, and on a serial line bitrate= and parity="

func (d diagnoser) lineHint() string {
	if d.address.Kind() == transport.Serial || slices.ContainsFunc(fault.LineCauses, func(c fault.Cause) bool { return d.count(c) > 0 }) {
		return framingHint
	}
	return ""
}

func (d diagnoser) namesGroup() bool {
	ip, err := netip.ParseAddr(address.Of(d.address).Host())
	return err == nil && ip.IsMulticast()
}

func (d diagnoser) count(cause fault.Cause) uint64 { return d.Faults[string(cause)] }

func (d diagnoser) anyDCP() bool {
	return d.Packets+d.Fragments+d.count(fault.Filtered)+d.count(fault.Profile) > 0
}

func (d diagnoser) whyNoDCP() string {
	if d.Bytes == 0 {
		return "it is empty"
	}
	reason := fmt.Sprintf("%d bytes gave no valid AF packet or PFT fragment", d.Bytes)
	var seen []string
	if d.count(fault.TooLarge) > 0 {
		seen = append(seen, d.config.named("a packet past the size limit (MaxPacket)"))
	}
	for _, cause := range []fault.Cause{fault.AFCRC, fault.AFRevision, fault.Truncated, fault.BadRecord} {
		if d.count(cause) > 0 {
			seen = append(seen, cause.Error())
		}
	}
	if seen != nil {
		reason += ", only " + strings.Join(seen, " and ")
	}
	return reason + d.contentHint() + d.lineHint() + d.tapHint()
}
