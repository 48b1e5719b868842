package relay

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/tag"
	"github.com/dcp/dcp/pkg/transport"
)

// report may be called at any time, also while the run is being opened.
func (r *run) report() report.Stream {
	idle := time.Since(r.started) - time.Duration(r.lastPacket.Load())
	s := report.Stream{
		State: report.Starting, Inputs: []report.Input{}, Outputs: []report.Output{},
		Seconds: command.SecondsSince(r.started), IdleSeconds: seconds(idle), Payload: r.payload.Load(),
	}
	if idle >= report.SilentAfter {
		s.State = report.Silent
	} else if s.Payload != nil {
		s.State = report.Running
	}
	if !r.opened.Load() {
		return s
	}
	r.addReceiver(&s, r.receiver.Stats())
	s.Verify = r.verified()
	s.Diagnosis = r.receiver.Diagnose()
	if r.unconnected.Load() {
		s.Diagnosis = nil
		for _, in := range s.Inputs {
			s.Diagnosis = append(s.Diagnosis, in.Address+": it was not started, since an output has had no connection")
		}
	}
	ids := numbering{}
	for _, out := range r.sender.Stats() {
		s.Outputs = append(s.Outputs, r.outputReport(out, ids))
	}
	if tap, tapped := r.tapStats(); tapped {
		tap.Kind = r.Tap.Kind()
		out := r.outputReport(tap, ids)
		out.Tap = true
		s.Outputs = append(s.Outputs, out)
	}
	return s
}

// seconds rounds to the microsecond.
func seconds(d time.Duration) float64 { return float64(d.Microseconds()) / 1e6 }

// A numbering tells equal addresses apart.
type numbering map[string]int

func (n numbering) id(address string) string {
	n[address]++
	if n[address] > 1 {
		return fmt.Sprintf("%s (%d)", address, n[address])
	}
	return address
}

func (r *run) addReceiver(s *report.Stream, stats dcp.ReceiverStats) {
	s.Packets = report.Packets{Delivered: stats.Delivered, Repaired: stats.Repaired, Lost: stats.Lost, Duplicate: stats.Duplicate, Late: stats.Late, Foreign: stats.Foreign}
	s.Restarts, s.Reordered, s.Pooled, s.Switches = stats.Restarts, stats.Reordered, stats.Pooled, stats.Switches
	s.Filled = stats.Filled
	s.WaitSeconds, s.FEC.ParityUsed, s.Release = seconds(stats.Wait), stats.ParityUsed, r.releaseReport(stats.Release)
	pool := stats.Reassembly
	s.Reassembly = report.Reassembly{
		Incomplete: pool.Incomplete, Damaged: pool.Damaged, TooLarge: pool.TooLarge, Evicted: pool.Evicted, Conflicts: pool.Conflicts,
	}
	ids := numbering{}
	for _, in := range stats.Inputs {
		s.Inputs = append(s.Inputs, r.inputReport(in, ids))
	}
}

func (r *run) releaseReport(s dcp.ReleaseStats) *report.Release {
	if !r.timed() {
		return nil
	}
	rep := &report.Release{
		Timed: s.Timed, Late: s.Late, Absent: s.Absent, FarAhead: s.FarAhead, Jumps: s.Jumps, Dropped: s.Dropped, Early: s.Early, ClockSteps: s.ClockSteps,
		MarginMin: seconds(s.MinMargin), MarginMean: seconds(s.MeanMargin), MarginMax: seconds(s.MaxMargin), MarginNow: seconds(s.RecentMargin),
	}
	if r.Timing.Release {
		rep.Clock = readClock()
	}
	return rep
}

func (r *run) inputReport(in dcp.InputStats, ids numbering) report.Input {
	endpoint := r.endpointReport(in.Address, in.Health, ids)
	endpoint.Bytes, endpoint.Packets, endpoint.Connections = in.Bytes, in.Packets, in.Connections
	rep := report.Input{
		Endpoint: endpoint, Fragments: in.Fragments, SkippedBytes: in.SkippedBytes, KernelDrops: in.KernelDrops, Faults: in.Faults,
		MissingFragments: in.MissingFragments, Whole: in.Whole, Lost: in.Lost, Alone: in.Alone, LagSeconds: seconds(in.Lag), Active: in.Active,
	}
	rep.Foreign = in.Foreign
	if in.ForeignPeer.IsValid() {
		rep.ForeignPeer = in.ForeignPeer.String()
	}
	if a := in.Alignment; a.Known {
		rep.Aligned, rep.StampOffsetSeconds = &a.Aligned, seconds(a.Offset)
	}
	if t := in.TwoWay; t != nil {
		rep.TwoWay = &report.TwoWayInput{
			Subscribed: t.Subscribed, RoundTripSeconds: seconds(t.RoundTrip), Requests: t.Requests, Saved: t.Saved, Malformed: t.Malformed,
		}
	}
	return rep
}

func (r *run) endpointReport(address string, h transport.Health, ids numbering) report.Endpoint {
	return report.Endpoint{
		ID: ids.id(address), Address: address, State: string(h.State), Since: h.Since,
		IdleSeconds: seconds(time.Since(cmp.Or(h.LastUnit, h.Since, r.started))),
		Reconnects:  h.Reconnects, Failures: h.Failures, LastError: h.LastError, LastErrorTime: h.LastErrorTime,
	}
}

func (r *run) outputReport(out dcp.OutputStats, ids numbering) report.Output {
	endpoint := r.endpointReport(out.Address, out.Health, ids)
	endpoint.Bytes, endpoint.Packets, endpoint.Connections = out.Bytes, out.Packets, out.Connections
	if out.Err != nil {
		endpoint.State, endpoint.LastError = string(transport.Failed), out.Err.Error()
	}
	rep := report.Output{
		Endpoint: endpoint, Recording: out.Kind == transport.File || out.Kind == transport.JSONLines,
		Units: out.Units, Dropped: out.Dropped, Overruns: out.Overruns,
		QueuedBytes: out.Queued, Clients: out.Clients, ClientsDropped: out.ClientsDropped,
	}
	if t := out.TwoWay; t != nil {
		rep.TwoWay = &report.TwoWayOutput{
			Subscribers: t.Subscribers, RoundTripSeconds: seconds(t.RoundTrip), Requests: t.Requests,
			ResentUnits: t.ResentUnits, ResentBytes: t.ResentBytes, OverBudget: t.OverBudget, Refused: t.Refused, Malformed: t.Malformed,
		}
	}
	for _, c := range out.Peers {
		rep.ClientList = append(rep.ClientList, report.Client{Peer: c.Peer.String(), Since: c.Since, Bytes: c.Bytes, QueuedBytes: c.Queued})
	}
	return rep
}

// describe says what a packet carries. info is the text item of ETSI TS 102 820.
func (r *run) describe(p dcp.Packet) *report.Payload {
	const maxInfo = 200
	payload := &report.Payload{Size: len(p.Bytes)}
	if p.Type != af.TypeTAG {
		return payload
	}
	pointer, _ := tag.Find(p.Payload, tag.NameProtocol)
	protocol, _ := pointer.Protocol()
	info, _ := tag.Find(p.Payload, "info")
	payload.Protocol = console.Printable(protocol.Name)
	payload.Info = console.Printable(strings.TrimRight(string(info.Value[:min(len(info.Value), maxInfo)]), "\x00"))
	if frame, known := mdi.Inspect(p.Payload); known && (r.speed() == 1 || r.onlyLinksIn()) {
		payload.NominalRate = 1 / frame.Period.Seconds()
	}
	return payload
}
