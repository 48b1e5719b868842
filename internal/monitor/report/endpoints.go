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
	IdleSeconds   float64   `json:"idle_seconds"`
	Bytes         uint64    `json:"bytes"`
	Packets       uint64    `json:"packets"`
	Connections   uint64    `json:"connections"`
	Reconnects    uint64    `json:"reconnects"`
	Failures      uint64    `json:"failures"`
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
	Fragments    uint64            `json:"fragments"`
	SkippedBytes uint64            `json:"skipped_bytes"`
	KernelDrops  uint64            `json:"kernel_drops"`
	Faults       map[string]uint64 `json:"faults"`

	MissingFragments uint64       `json:"missing_fragments"`
	Whole            uint64       `json:"whole"`
	Lost             uint64       `json:"lost"`
	Alone            uint64       `json:"alone"`
	Foreign          uint64       `json:"foreign"`
	ForeignPeer      string       `json:"foreign_peer,omitempty"`
	LagSeconds       float64      `json:"lag_seconds"`
	Active           bool         `json:"active"`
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
	Subscribed       bool    `json:"subscribed"`
	RoundTripSeconds float64 `json:"round_trip_seconds"`
	Requests         uint64  `json:"requests"`
	Saved            uint64  `json:"saved"`
	Malformed        uint64  `json:"malformed"`
}

// An Output is one destination of a stream.
type Output struct {
	Endpoint
	Recording      bool     `json:"recording,omitempty"`
	Tap            bool     `json:"tap,omitempty"`
	Units          uint64   `json:"units"`
	Dropped        uint64   `json:"dropped"`
	Overruns       uint64   `json:"overruns"`
	QueuedBytes    uint64   `json:"queued_bytes"`
	Clients        uint64   `json:"clients"`
	ClientsDropped uint64   `json:"clients_dropped"`
	ClientList     []Client `json:"client_list,omitempty"`

	TwoWay *TwoWayOutput `json:"two_way,omitempty"`
}

// TwoWayOutput is an output's part in resending and subscriptions.
type TwoWayOutput struct {
	Subscribers      uint64  `json:"subscribers"`
	RoundTripSeconds float64 `json:"round_trip_seconds"`
	Requests         uint64  `json:"requests"`
	ResentUnits      uint64  `json:"resent_units"`
	ResentBytes      uint64  `json:"resent_bytes"`
	OverBudget       uint64  `json:"over_budget"`
	Refused          uint64  `json:"refused"`
	Malformed        uint64  `json:"malformed"`
}

// A Client is one peer of a server.
type Client struct {
	Peer        string    `json:"peer"`
	Since       time.Time `json:"since"`
	Bytes       uint64    `json:"bytes"`
	QueuedBytes uint64    `json:"queued_bytes"`
}
