package status

import (
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/dcp/dcp/internal/monitor/alarm"
	"github.com/dcp/dcp/internal/monitor/report"
)

func (m meter) stream(s report.Stream) {
	m.flag("stream_up", "1 unless the stream has failed or has had no packet for 5 s.", s.Healthy())
	m.gauge("stream_idle_seconds", "Time since the last delivered packet.", s.IdleSeconds)
	m.counter("packets_delivered_total", "Packets passed to the outputs.", s.Packets.Delivered)
	m.counter("packets_repaired_total", "Delivered packets that needed FEC.", s.Packets.Repaired)
	m.counter("packets_lost_total", "SEQ numbers given up in the merged stream.", s.Packets.Lost)
	m.counter("packets_duplicate_total", "Packets dropped as duplicates.", s.Packets.Duplicate)
	m.counter("packets_late_total", "Packets that came after they were given up.", s.Packets.Late)
	m.counter("packets_foreign_total", "Packets that were not of the feed, such as a second sender's.", s.Packets.Foreign)
	m.counter("packets_reordered_total", "Packets that were put back in order.", s.Reordered)
	m.counter("packets_pooled_total", "Packets that no input could deliver alone.", s.Pooled)
	m.counter("switches_total", "Changes of the active source.", s.Switches)
	m.counter("packets_filled_total", "Packets from a spare in place of those that the active source lacked.", s.Filled)
	m.gauge("wait_seconds", "How long a gap is waited for.", s.WaitSeconds)
	m.counter("sender_restarts_total", "Times that the sender's SEQ began anew.", s.Restarts)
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
	for _, kind := range alarm.Kinds {
		raised := slices.ContainsFunc(s.Alarms, func(a report.Alarm) bool { return a.Kind == kind.Name })
		m.with("alarm", kind.Name).with("severity", kind.Severity).flag("alarm", "1 while the alarm is raised.", raised)
	}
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
		count, sum = count+packets, sum+packets*uint64(used)
		if used%step == 0 {
			buckets[float64(used)] = count
		}
	}
	description := m.describe("fec_parity_used_bytes", "Of 48 parity bytes, how many each packet's worst codeword needed.")
	m.metrics <- prometheus.MustNewConstHistogram(description, count, float64(sum), buckets, m.values...)
}

func (m meter) release(r report.Release) {
	m.counter("release_timed_packets_total", "Packets that had a time to leave at.", r.Timed)
	m.counter("release_clock_steps_total", "Steps of the system's clock.", r.ClockSteps)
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
		m.flag("clock_synchronised", "1 if the kernel holds the clock to be synchronised.", r.Clock.Synchronised)
		m.gauge("clock_error_seconds", "The kernel's estimate of the clock's error.", r.Clock.ErrorSeconds)
	}
}

func (m meter) endpoint(side string, e report.Endpoint) {
	m.flag(side+"_up", "1 while the "+side+" is open and, on TCP, connected.", e.State == report.Up)
	m.gauge(side+"_state_since_timestamp_seconds", "When the "+side+" entered its present state.", timestamp(e.Since))
	m.gauge(side+"_idle_seconds", "Time since the "+side+" last carried anything.", e.IdleSeconds)
	m.gauge(side+"_last_error_timestamp_seconds", "When the "+side+" last had an error, or 0.", timestamp(e.LastErrorTime))
	m.counter(side+"_bytes_total", "Bytes that the "+side+" has carried.", e.Bytes)
	m.counter(side+"_connections_total", "TCP connections that the "+side+" has had.", e.Connections)
	m.counter(side+"_reconnects_total", "Times that the "+side+" came up again.", e.Reconnects)
	m.counter(side+"_failures_total", "Times that the "+side+" went down.", e.Failures)
}

func timestamp(t time.Time) float64 {
	if t.IsZero() {
		return 0
	}
	return float64(t.UnixMilli()) / 1000
}

func (m meter) input(in report.Input) {
	m.endpoint("input", in.Endpoint)
	m.counter("input_packets_total", "Valid bare AF packets.", in.Packets)
	m.counter("input_fragments_total", "Valid PFT fragments.", in.Fragments)
	m.counter("input_skipped_bytes_total", "Bytes that belonged to no packet or fragment.", in.SkippedBytes)
	m.counter("input_kernel_drops_total", "Datagrams lost to a full socket buffer.", in.KernelDrops)
	for cause, count := range in.Faults {
		m.with("cause", cause).counter("input_faults_total", "Bad input, by cause.", count)
	}
	m.counter("input_missing_fragments_total", "Fragments that never came, of packets that came in part.", in.MissingFragments)
	m.counter("input_whole_packets_total", "Packets that this input could deliver by itself.", in.Whole)
	m.counter("input_lost_packets_total", "Packets that this input could not deliver by itself.", in.Lost)
	m.counter("input_alone_packets_total", "Packets that were whole on no other input.", in.Alone)
	m.gauge("input_lag_seconds", "How far the input is behind the first of the others; negative if ahead.", in.LagSeconds)
	m.flag("input_active", "1 for the input that --switch takes.", in.Active)
	if in.Aligned != nil {
		m.flag("input_aligned", "1 if this spare is aligned with the active input.", *in.Aligned)
		m.gauge("input_stamp_offset_seconds", "By how much this spare's timestamps are later at equal frame counters.", in.StampOffsetSeconds)
	}
	if t := in.TwoWay; t != nil {
		m.flag("input_subscribed", "1 while the input holds a lease from its server.", t.Subscribed)
		m.gauge("input_round_trip_seconds", "The time to the sender and back.", t.RoundTripSeconds)
		m.counter("input_requests_total", "Requests sent to the sender.", t.Requests)
		m.counter("input_saved_packets_total", "Packets saved by resending.", t.Saved)
		m.counter("input_malformed_messages_total", "Control messages that could not be read.", t.Malformed)
	}
}

func (m meter) output(out report.Output) {
	m.endpoint("output", out.Endpoint)
	m.counter("output_packets_total", "Packets sent.", out.Packets)
	m.counter("output_units_total", "Bare packets or fragments sent.", out.Units)
	m.counter("output_dropped_packets_total", "Packets not sent, for any reason.", out.Dropped)
	m.counter("output_overrun_packets_total", "Packets lost to a full queue.", out.Overruns)
	m.counter("output_clients_dropped_total", "Clients dropped for falling behind.", out.ClientsDropped)
	m.gauge("output_clients", "Clients that are connected.", float64(out.Clients))
	m.gauge("output_queued_bytes", "Bytes that wait to be sent.", float64(out.QueuedBytes))
	if t := out.TwoWay; t != nil {
		m.gauge("output_subscribers", "Subscribers that hold a lease.", float64(t.Subscribers))
		m.gauge("output_round_trip_seconds", "The longest round trip that receivers report.", t.RoundTripSeconds)
		m.counter("output_requests_total", "Requests from receivers.", t.Requests)
		m.counter("output_resent_units_total", "Bare packets or fragments sent again.", t.ResentUnits)
		m.counter("output_resent_bytes_total", "Bytes sent again.", t.ResentBytes)
		m.counter("output_over_budget_requests_total", "Requests not served in full, for want of budget.", t.OverBudget)
		m.counter("output_refused_messages_total", "Messages refused for their peer, their cookie or lack of room.", t.Refused)
		m.counter("output_malformed_messages_total", "Datagrams that were no valid request.", t.Malformed)
	}
}
