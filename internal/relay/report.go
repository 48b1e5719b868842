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

// Report may be called at any time, also while the run is being opened.
func (r *Run) Report() report.Stream {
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
	stats := r.receiver.Stats()
	if r.awaitsFirst(stats) {
		s.State = report.Starting
	}
	r.addReceiver(&s, stats)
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
	for _, o := range r.currentParts() {
		if o.Report != nil {
			o.Report(&s)
		}
		if o.TapStats != nil {
			out := r.outputReport(o.TapStats(), ids)
			out.Tap = true
			s.Outputs = append(s.Outputs, out)
		}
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

func (r *Run) addReceiver(s *report.Stream, stats dcp.ReceiverStats) {
	report.CopyCounts(s, stats)
	report.CopyCounts(&s.Packets, stats)
	report.CopyCounts(&s.Reassembly, stats.Reassembly)
	s.WaitSeconds = seconds(stats.Wait)
	s.FEC.ParityUsed = stats.ParityUsed
	s.Grid = r.gridReport(stats)
	s.Release = r.releaseReport(stats.Release)
	ids := numbering{}
	for _, in := range stats.Inputs {
		s.Inputs = append(s.Inputs, r.inputReport(in, ids))
	}
}

func (r *Run) releaseReport(s dcp.ReleaseStats) *report.Release {
	if !r.Job().Timed() {
		return nil
	}
	rep := &report.Release{
		MarginMin: seconds(s.MinMargin), MarginMean: seconds(s.MeanMargin), MarginMax: seconds(s.MaxMargin), MarginNow: seconds(s.RecentMargin),
	}
	report.CopyCounts(rep, s)
	rep.Delay = seconds(r.Job().Delay)
	if offset := r.Job().Release; offset != nil {
		rep.Clock, rep.Offset = readClock(), new(seconds(*offset))
	}
	return rep
}

func (r *Run) inputReport(in dcp.InputStats, ids numbering) report.Input {
	rep := report.Input{Endpoint: r.endpointReport(in.Address, in.Health, ids), Faults: in.Faults, LagSeconds: seconds(in.Lag), Active: in.Active}
	rep.Forced, rep.Disabled, rep.Overruled = in.Forced, in.Disabled, in.Overruled
	report.CopyCounts(&rep, in)
	if in.ForeignPeer.IsValid() {
		rep.ForeignPeer = in.ForeignPeer.String()
	}
	if in.RefusedPeer.IsValid() {
		rep.RefusedPeer = in.RefusedPeer.String()
	}
	if a := in.Alignment; a.Known {
		rep.Aligned, rep.StampOffsetSeconds = &a.Aligned, seconds(a.Offset)
	}
	if t := in.TwoWay; t != nil {
		rep.TwoWay = &report.TwoWayInput{Subscribed: t.Subscribed, RoundTripSeconds: seconds(t.RoundTrip)}
		report.CopyCounts(rep.TwoWay, *t)
	}
	return rep
}

func (r *Run) endpointReport(address string, h transport.Health, ids numbering) report.Endpoint {
	return report.Endpoint{
		ID: ids.id(address), Address: address, State: string(h.State), Since: h.Since,
		IdleSeconds: seconds(time.Since(cmp.Or(h.LastUnit, h.Since, r.started))),
		Reconnects:  h.Reconnects, Failures: h.Failures, LastError: h.LastError, LastErrorTime: h.LastErrorTime,
	}
}

func (r *Run) outputReport(out dcp.OutputStats, ids numbering) report.Output {
	endpoint := r.endpointReport(out.Address, out.Health, ids)
	if out.Err != nil {
		endpoint.State, endpoint.LastError = string(transport.Failed), out.Err.Error()
	}
	rep := report.Output{
		Endpoint: endpoint, Recording: out.Kind == transport.File || out.Kind == transport.JSONLines,
		QueuedBytes: out.Queued,
	}
	report.CopyCounts(&rep, out)
	if t := out.TwoWay; t != nil {
		rep.TwoWay = &report.TwoWayOutput{RoundTripSeconds: seconds(t.RoundTrip)}
		report.CopyCounts(rep.TwoWay, *t)
	}
	for _, c := range out.Peers {
		rep.ClientList = append(rep.ClientList, report.Client{Peer: c.Peer.String(), Since: c.Since, Bytes: c.Bytes, QueuedBytes: c.Queued})
	}
	return rep
}

// describe says what a packet carries. info is the text item of ETSI TS 102 820.
func (r *Run) describe(p dcp.Packet) *report.Payload {
	const maxInfo = 200
	payload := &report.Payload{Size: len(p.Bytes)}
	if p.Type != af.TypeTAG {
		return payload
	}
	if signature, signed := p.Signature(); signed {
		payload.SignedBy = signature.KeyID
	}
	pointer, _ := tag.Find(p.Payload, tag.NameProtocol)
	protocol, _ := pointer.Protocol()
	info, _ := tag.Find(p.Payload, "info")
	payload.Protocol = console.Printable(protocol.Name)
	payload.Info = console.Printable(strings.TrimRight(string(info.Value[:min(len(info.Value), maxInfo)]), "\x00"))
	if frame, known := mdi.Inspect(p.Payload); known && (r.Job().Speed() == 1 || r.Job().OnlyLinksIn()) {
		payload.NominalRate = 1 / frame.Period.Seconds()
	}
	return payload
}
