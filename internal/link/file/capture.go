package file

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/link/unwrap"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/format/capture"
	"github.com/dcp/dcp/internal/twoway/control"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
)

// maxFlows is the most flows that are listed. A flow is the datagrams to one
// address and port; the sender's port changes whenever it restarts.
const maxFlows = 64

func looksLikeDCP(payload []byte) bool {
	if control.Is(payload) {
		return false
	}
	if _, _, err := pft.ParseHeader(payload); err == nil {
		return true
	}
	_, size, err := af.ParseHeader(payload)
	return err == nil && size <= capture.MaxPayload
}

func selects(a address.Address, flow netip.AddrPort) bool {
	return a.FlowPort.Or(flow.Port()) == flow.Port() && a.FlowHost.Or(flow.Addr()) == flow.Addr()
}

// chooseFlow reads a whole capture to make sure that the address leaves one DCP
// flow. Other content, and damage, are for the second reading to report.
func (s *fileSource) chooseFlow(file io.Reader) error {
	all, selected := countFlows(file), map[netip.AddrPort]int{}
	for flow, datagrams := range all {
		if selects(s.in.Address, flow) {
			selected[flow], s.flow = datagrams, address.Some(flow)
		}
	}
	switch {
	case len(selected) > 1:
		return fmt.Errorf("%w: the capture holds several DCP flows; choose one by adding to its name:%s", address.ErrAddress, listFlows(selected))
	case len(selected) == 0 && len(all) > 0 && len(all) < maxFlows:
		return fmt.Errorf("no DCP goes there; the capture holds:%s", listFlows(all))
	default:
		return nil
	}
}

func countFlows(file io.Reader) map[netip.AddrPort]int {
	// A capture shows in the first bytes, as it would in a pipe.
	c, err := unwrap.Recognise(file, unwrap.FirstBytesOnly, func() {})
	if err != nil || c.Format != address.FormatPcap {
		return nil
	}
	flows := map[netip.AddrPort]int{}
	reader, err := capture.NewReader(c)
	for err == nil {
		var d capture.Datagram
		d, err = reader.Next()
		if looksLikeDCP(d.Payload) && (len(flows) < maxFlows || flows[d.Dest] > 0) {
			flows[d.Dest]++
		}
	}
	return flows
}

func listFlows(flows map[netip.AddrPort]int) string {
	hostsOnPort := map[uint16]int{}
	for flow := range flows {
		hostsOnPort[flow.Port()]++
	}
	var list strings.Builder
	for _, flow := range slices.SortedFunc(maps.Keys(flows), netip.AddrPort.Compare) {
		choice := fmt.Sprintf("?port=%d", flow.Port())
		if hostsOnPort[flow.Port()] > 1 {
			choice += "&host=" + flow.Addr().String()
		}
		fmt.Fprintf(&list, "\n  %s  (%d datagrams to %s)", choice, flows[flow], flow)
	}
	return list.String()
}

// readCapture yields one flow. In a pipe, which cannot be read twice, that is
// the first DCP flow that the address selects.
func (s *fileSource) readCapture(content io.Reader, yield func([]endpoint.Unit) bool) error {
	reader, err := capture.NewReader(content)
	if err != nil {
		return fmt.Errorf("the capture's header is damaged: %w", err)
	}
	reader.OnDamage = func(offset, size int64) {
		s.in.CountSkipped(uint64(size))
		s.in.DamageAt(fault.BadRecord, offset)
	}
	for units := make([]endpoint.Unit, 1); ; {
		d, err := reader.Next()
		if err != nil {
			return s.endCapture(err, reader.Offset())
		}
		if !selects(s.in.Address, d.Dest) || control.Is(d.Payload) {
			continue
		}
		if !s.flow.Set && looksLikeDCP(d.Payload) {
			s.flow = address.Some(d.Dest)
		}
		if s.flow == address.Some(d.Dest) {
			units[0] = (endpoint.Unit{Bytes: d.Payload, Time: unmarked(d.Time), Peer: d.Source})
			if !yield(units) {
				return nil
			}
		} else if looksLikeDCP(d.Payload) {
			s.in.Faults.Add(fault.OtherFlow, func() string { return "to " + d.Dest.String() })
		}
	}
}

// endCapture takes a cut tail for an end, as when tcpdump was killed.
func (s *fileSource) endCapture(err error, offset int64) error {
	switch {
	case errors.Is(err, io.EOF):
		return nil
	case errors.Is(err, io.ErrUnexpectedEOF):
		s.in.DamageAt(fault.Truncated, offset)
		return nil
	default:
		return fmt.Errorf("the capture cannot be read past byte %d: %w", offset, err)
	}
}
