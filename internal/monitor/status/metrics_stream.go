package status

import (
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/dcp/dcp/internal/monitor/alarm"
	"github.com/dcp/dcp/internal/monitor/report"
)

// stream emits the metrics of a stream. Those that are simply a field of the report
// are declared in that field's tag; only the derived and conditional ones stand here.
func (m meter) stream(s report.Stream) {
	m.emit(report.Metrics(s))
	m.emit(report.Metrics(s.Packets))
	m.flag("stream_up", "1 unless the stream has failed or has had no packet for 5 s.", s.Healthy())
	for cause, count := range s.Reassembly.ByCause() {
		m.with("cause", cause).counter("reassembly_faults_total", "Trouble in putting fragments together.", count)
	}
	m.fec(s.FEC)
	if s.Payload != nil && s.Payload.NominalRate != 0 {
		m.gauge("nominal_packets_per_second", "The rate that the MDI or EDI payload calls for.", s.Payload.NominalRate)
	}
	if s.Release != nil {
		m.release(*s.Release)
	}
	m.alarms(alarm.Kinds, s.Alarms)
	for _, in := range s.Inputs {
		m.with("input", in.ID).input(in)
	}
	for _, out := range s.Outputs {
		m.with("output", out.ID).output(out)
	}
}

func (m meter) fec(f report.FEC) {
	const step = 8
	buckets := map[float64]uint64{}
	var count, sum uint64
	for used, packets := range f.ParityUsed {
		count += packets
		sum += packets * uint64(used)
		if used%step == 0 {
			buckets[float64(used)] = count
		}
	}
	description := m.describe("fec_parity_used_bytes", "Of 48 parity bytes, how many each packet's worst codeword needed.")
	m.metrics <- prometheus.MustNewConstHistogram(description, count, float64(sum), buckets, m.values...)
}

func (m meter) release(r report.Release) {
	m.emit(report.Metrics(r))
	for cause, count := range r.ByCause() {
		m.with("cause", cause).counter("release_faults_total", "Packets that did not simply leave at their time.", count)
	}
	if r.Timed > 0 {
		m.gauge("release_margin_seconds", "The least time to spare before release, in the last seconds.", r.MarginNow)
		m.gauge("release_margin_min_seconds", "The least time to spare before release.", r.MarginMin)
		m.gauge("release_margin_mean_seconds", "The mean time to spare before release.", r.MarginMean)
		m.gauge("release_margin_max_seconds", "The most time to spare before release.", r.MarginMax)
	}
	if r.Clock != nil {
		m.emit(report.Metrics(*r.Clock))
	}
}

func (m meter) endpoint(side string, e report.Endpoint) {
	m.emit(e.Metrics(side))
	m.flag(side+"_up", "1 while the "+side+" is open and, on TCP, connected.", e.State == report.Up)
	m.gauge(side+"_state_since_timestamp_seconds", "When the "+side+" entered its present state.", timestamp(e.Since))
	m.gauge(side+"_last_error_timestamp_seconds", "When the "+side+" last had an error, or 0.", timestamp(e.LastErrorTime))
}

func timestamp(t time.Time) float64 {
	if t.IsZero() {
		return 0
	}
	return float64(t.UnixMilli()) / 1000
}

func (m meter) input(in report.Input) {
	m.endpoint("input", in.Endpoint)
	m.emit(report.Metrics(in))
	m.counter("input_packets_total", "Valid bare AF packets.", in.Packets)
	for cause, count := range in.Faults {
		m.with("cause", cause).counter("input_faults_total", "Bad input, by cause.", count)
	}
	if in.Aligned != nil {
		m.flag("input_aligned", "1 if this spare is aligned with the active input.", *in.Aligned)
		m.gauge("input_stamp_offset_seconds", "By how much this spare's timestamps are later at equal frame counters.", in.StampOffsetSeconds)
	}
	if in.TwoWay != nil {
		m.emit(report.Metrics(*in.TwoWay))
	}
}

func (m meter) output(out report.Output) {
	m.endpoint("output", out.Endpoint)
	m.emit(report.Metrics(out))
	m.counter("output_packets_total", "Packets sent.", out.Packets)
	if out.TwoWay != nil {
		m.emit(report.Metrics(*out.TwoWay))
	}
}

func (m meter) alarms(kinds []alarm.Kind, alarms []report.Alarm) {
	for _, kind := range kinds {
		raised := slices.ContainsFunc(alarms, func(a report.Alarm) bool { return a.Kind == kind.Name })
		m.with("alarm", kind.Name).with("severity", kind.Severity).flag("alarm", "1 while the alarm is raised.", raised)
	}
}
