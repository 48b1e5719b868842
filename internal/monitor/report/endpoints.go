package report

import (
	"fmt"
	"time"
)

// An Endpoint is what inputs and outputs have in common.
type Endpoint struct {
	// ID is Address, numbered if the stream has had that address before.
	ID            string    `json:"id"`
	Address       string    `json:"address"`
	State         string    `json:"state"`
	Since         time.Time `json:"since,omitzero"`
	IdleSeconds   float64   `json:"idle_seconds" metric:"{side}_idle_seconds" help:"Time since the {side} last carried anything."`
	Bytes         uint64    `json:"bytes" metric:"{side}_bytes_total" help:"Bytes that the {side} has carried."`
	Packets       uint64    `json:"packets"`
	Connections   uint64    `json:"connections" metric:"{side}_connections_total" help:"TCP connections that the {side} has had."`
	Reconnects    uint64    `json:"reconnects" metric:"{side}_reconnects_total" help:"Times that the {side} came up again."`
	Failures      uint64    `json:"failures" metric:"{side}_failures_total" help:"Times that the {side} went down."`
	LastError     string    `json:"last_error,omitempty"`
	LastErrorTime time.Time `json:"last_error_time,omitzero"`
}

// The states of an endpoint that alarms look at. They are those of package transport.
const (
	Up        = "up"
	Listening = "listening"
	Ended     = "ended"
	Broken    = "failed"
)

// An Input is one path of a stream.
type Input struct {
	Endpoint
	Fragments    uint64            `json:"fragments" metric:"input_fragments_total" help:"Valid PFT fragments."`
	SkippedBytes uint64            `json:"skipped_bytes" metric:"input_skipped_bytes_total" help:"Bytes that belonged to no packet or fragment."`
	KernelDrops  uint64            `json:"kernel_drops" metric:"input_kernel_drops_total" help:"Datagrams lost to a full socket buffer."`
	Faults       map[string]uint64 `json:"faults"`

	MissingFragments uint64       `json:"missing_fragments" metric:"input_missing_fragments_total" help:"Fragments that never came, of packets that came in part."`
	Whole            uint64       `json:"whole" metric:"input_whole_packets_total" help:"Packets that this input could deliver by itself."`
	Lost             uint64       `json:"lost" metric:"input_lost_packets_total" help:"Packets that this input could not deliver by itself."`
	Alone            uint64       `json:"alone" metric:"input_alone_packets_total" help:"Packets that were whole on no other input."`
	Foreign          uint64       `json:"foreign"`
	RecentLoss       float64      `json:"recent_loss,omitempty"`
	ForeignPeer      string       `json:"foreign_peer,omitempty"`
	RefusedPeer      string       `json:"refused_peer,omitempty"`
	Trouble          string       `json:"trouble,omitempty"`
	LagSeconds       float64      `json:"lag_seconds" metric:"input_lag_seconds" help:"How far the input is behind the first of the others; negative if ahead."`
	Active           bool         `json:"active" metric:"input_active" help:"1 for the input that --switch takes."`
	Forced           bool         `json:"forced,omitempty" metric:"input_forced" help:"1 while an operator has forced the input."`
	Overruled        bool         `json:"overruled,omitempty"`
	Disabled         bool         `json:"disabled,omitempty" metric:"input_disabled" help:"1 while an operator has disabled the input."`
	TwoWay           *TwoWayInput `json:"two_way,omitempty"`

	// Aligned is nil unless the input is on standby, and has been compared with the active one.
	Aligned            *bool   `json:"aligned,omitempty"`
	StampOffsetSeconds float64 `json:"stamp_offset_seconds,omitempty"`
}

// Unaligned reports whether the input is known not to be aligned with the active one.
func (in Input) Unaligned() bool { return in.Aligned != nil && !*in.Aligned }

// Misalignment says in words how an unaligned input differs.
func (in Input) Misalignment() string {
	const text = "this spare is not aligned with the active input: "
	if in.StampOffsetSeconds == 0 {
		return text + "it numbers its frames differently"
	}
	return text + fmt.Sprintf("at equal frame counters its timestamps differ by %+.3f s", in.StampOffsetSeconds)
}

// TwoWayInput is an input's part in resending and subscriptions.
type TwoWayInput struct {
	Subscribed       bool    `json:"subscribed" metric:"input_subscribed" help:"1 while the input holds a lease from its server."`
	RoundTripSeconds float64 `json:"round_trip_seconds" metric:"input_round_trip_seconds" help:"The time to the sender and back."`
	Requests         uint64  `json:"requests" metric:"input_requests_total" help:"Requests sent to the sender."`
	Saved            uint64  `json:"saved" metric:"input_saved_packets_total" help:"Packets saved by resending."`
	Malformed        uint64  `json:"malformed" metric:"input_malformed_messages_total" help:"Control messages that could not be read."`
}

// An Output is one destination of a stream.
type Output struct {
	Endpoint
	Recording      bool     `json:"recording,omitempty"`
	Tap            bool     `json:"tap,omitempty"`
	Units          uint64   `json:"units" metric:"output_units_total" help:"Bare packets or fragments sent."`
	Dropped        uint64   `json:"dropped" metric:"output_dropped_packets_total" help:"Packets not sent, for any reason."`
	Overruns       uint64   `json:"overruns" metric:"output_overrun_packets_total" help:"Packets lost to a full queue."`
	QueuedBytes    uint64   `json:"queued_bytes" metric:"output_queued_bytes" help:"Bytes that wait to be sent."`
	Clients        uint64   `json:"clients" metric:"output_clients" help:"Clients that are connected."`
	ClientsDropped uint64   `json:"clients_dropped" metric:"output_clients_dropped_total" help:"Clients dropped for falling behind."`
	ClientList     []Client `json:"client_list,omitempty"`

	TwoWay *TwoWayOutput `json:"two_way,omitempty"`
}

// TwoWayOutput is an output's part in resending and subscriptions.
type TwoWayOutput struct {
	Subscribers      uint64  `json:"subscribers" metric:"output_subscribers" help:"Subscribers that hold a lease."`
	RoundTripSeconds float64 `json:"round_trip_seconds" metric:"output_round_trip_seconds" help:"The longest round trip that receivers report."`
	Requests         uint64  `json:"requests" metric:"output_requests_total" help:"Requests from receivers."`
	ResentUnits      uint64  `json:"resent_units" metric:"output_resent_units_total" help:"Bare packets or fragments sent again."`
	ResentBytes      uint64  `json:"resent_bytes" metric:"output_resent_bytes_total" help:"Bytes sent again."`
	Undelivered      uint64  `json:"undelivered" metric:"output_undelivered_messages_total" help:"SRT messages that did not reach a receiver within the latency."`
	OverBudget       uint64  `json:"over_budget" metric:"output_over_budget_requests_total" help:"Requests not served in full, for want of budget."`
	Refused          uint64  `json:"refused" metric:"output_refused_messages_total" help:"Messages refused for their peer, their cookie or lack of room."`
	Malformed        uint64  `json:"malformed" metric:"output_malformed_messages_total" help:"Datagrams that were no valid request."`
}

// A Client is one peer of a server.
type Client struct {
	Peer        string    `json:"peer"`
	Since       time.Time `json:"since"`
	Bytes       uint64    `json:"bytes"`
	QueuedBytes uint64    `json:"queued_bytes"`
}
