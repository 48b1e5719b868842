package transport

import (
	"context"
	"net"
	"net/netip"
	"time"

	"github.com/dcp/dcp/internal/link/endpoint"
)

// Package endpoint has a twin of each type here. They are converted rather than
// aliased, so that the released types stay declared, and documented, in this package.

// A Unit is one datagram, or one AF packet or PFT fragment from a stream or a
// file. A datagram has not been checked.
type Unit struct {
	Bytes []byte
	// Time is when the unit arrived, was recorded or is due from a generator. It
	// is zero in a file without times.
	Time time.Time
	// Offset is where the unit's record starts in a fio_ file.
	Offset int64
	// Peer is the sender, if there is one.
	Peer netip.AddrPort
}

// InputStats are the counts of an [Input].
type InputStats struct {
	Health
	// Bytes is what has been read, and Size the size of a regular file.
	Bytes, Size uint64
	// Units is how many units it has yielded.
	Units uint64
	// SkippedBytes belonged to no unit.
	SkippedBytes uint64
	// Connections is how many TCP connections or subscriptions there have been.
	Connections uint64
	// KernelDrops is how many datagrams reached this host but not the input, mostly
	// for a full receive buffer. Only Linux tells.
	KernelDrops uint64
	// Faults counts bad input by cause.
	Faults map[string]uint64
	// TwoWay is nil unless the input talks back to its sender.
	TwoWay *TwoWayInputStats
}

// A Burst is what one AF packet becomes on an output: the packet itself, or its
// fragments back to back.
type Burst struct {
	Bytes []byte
	// UnitSize is the size of each unit but the last. Zero means a single unit.
	UnitSize int
	// Time goes into recordings.
	Time time.Time
	// Period is the time from this packet to the next, or zero if unknown.
	Period time.Duration
	// Input is which of several Inputs, counting from 1, brought a tapped unit. It
	// goes into fio_ files.
	Input, Inputs int
}

// OutputStats are the counts of an [Output]. A TCP server counts a packet once,
// when it is queued for at least one client.
type OutputStats struct {
	Health
	// Packets, Units and Bytes have been sent.
	Packets, Units, Bytes uint64
	// Dropped packets met a full queue, an error, or no TCP connection, or were
	// still queued for a TCP client when it went.
	Dropped uint64
	// Overruns are those of the Dropped that met a full queue.
	Overruns uint64
	// Queued is about how many bytes wait to be sent, over all clients.
	Queued uint64
	// Connections is how many TCP connections there have been, and Clients how
	// many there are.
	Connections, Clients uint64
	// ClientsDropped is how many TCP peers were cut off for not keeping up.
	ClientsDropped uint64
	// TwoWay is nil unless the output listens to its receivers.
	TwoWay *TwoWayOutputStats
}

// A Client is one peer of a TCP output, or one subscriber.
type Client struct {
	Peer  netip.AddrPort
	Since time.Time
	// Bytes have been written to it, and about Queued wait.
	Bytes, Queued uint64
}

// Health is how an endpoint is doing.
type Health struct {
	State State
	// Since is when the State began. While that is Up, it gives the uptime.
	Since time.Time
	// Failures is how often the endpoint has gone Down or lost a connection, and
	// Reconnects how often it has come Up again from any state.
	Failures, Reconnects uint64
	// LastUnit is when data last passed, or zero.
	LastUnit time.Time
	// LastError is the latest trouble, which may be over, and LastErrorTime its time.
	LastError     string
	LastErrorTime time.Time
}

// A State says whether an endpoint can carry data. Its spelling never changes.
type State string

// TwoWayInputStats are the counts of an input with resend=1, or with end=client
// on UDP.
type TwoWayInputStats struct {
	// Subscribed says that the input holds a lease from its server.
	Subscribed bool
	// RoundTrip is the time to the sender and back, or 0 before its first answer.
	RoundTrip time.Duration
	// Requests have been sent for resends, or to learn where the sender stands.
	Requests uint64
	// Saved packets became recoverable after they had been asked for.
	Saved uint64
	// Malformed counts control messages that could not be read.
	Malformed uint64
}

// TwoWayOutputStats are the counts of an output with resend=1, or with
// end=server on UDP.
type TwoWayOutputStats struct {
	// Subscribers is how many there are.
	Subscribers uint64
	// RoundTrip is the longest that a destination's receivers last reported.
	RoundTrip time.Duration
	// Requests have come for resends, or to learn where the sender stands.
	Requests uint64
	// ResentUnits and ResentBytes are on top of the output's Units and Bytes.
	ResentUnits, ResentBytes uint64
	// OverBudget counts requests that were not served in full for want of credit.
	OverBudget uint64
	// Refused counts messages from peers that are not allowed, have a wrong
	// cookie, or find no room.
	Refused uint64
	// Malformed counts datagrams that were no valid request.
	Malformed uint64
}

// A Network stands in for the system's sockets, as in a simulation or a tunnel. It
// carries unicast only, and is not told of socket options such as ttl= or dscp=.
// The addresses of its sockets are [net.UDPAddr] and [net.TCPAddr].
type Network interface {
	// ListenUDP and ListenTCP bind a port. An invalid IP address stands for all of
	// the host's, and port 0 for any.
	ListenUDP(local netip.AddrPort) (net.PacketConn, error)
	ListenTCP(local netip.AddrPort) (net.Listener, error)
	// DialTCP connects to "host:port".
	DialTCP(ctx context.Context, address string) (net.Conn, error)
}

// The states of an endpoint.
const (
	// Up is open and, on TCP, connected. It does not say that data flows.
	Up State = "up"
	// Listening waits for a peer to connect.
	Listening State = "listening"
	// Connecting is dialling a peer.
	Connecting State = "connecting"
	// Down has lost its device, its disk space, its route or its peer's address, and keeps trying.
	Down State = "down"
	// Ended has been closed, or read to its end.
	Ended State = "ended"
	// Failed has stopped for good with an error.
	Failed State = "failed"
)

func publicHealth(h endpoint.Health) Health {
	return Health{
		State: State(h.State), Since: h.Since, Failures: h.Failures, Reconnects: h.Reconnects,
		LastUnit: h.LastUnit, LastError: h.LastError, LastErrorTime: h.LastErrorTime,
	}
}

func publicInputStats(s endpoint.InputStats) InputStats {
	return InputStats{
		Health:       publicHealth(s.Health),
		Bytes:        s.Bytes,
		Size:         s.Size,
		Units:        s.Units,
		SkippedBytes: s.SkippedBytes,
		Connections:  s.Connections,
		KernelDrops:  s.KernelDrops,
		Faults:       s.Faults,
		TwoWay:       (*TwoWayInputStats)(s.TwoWay),
	}
}

func publicOutputStats(s endpoint.OutputStats) OutputStats {
	return OutputStats{
		Health:         publicHealth(s.Health),
		Packets:        s.Packets,
		Units:          s.Units,
		Bytes:          s.Bytes,
		Dropped:        s.Dropped,
		Overruns:       s.Overruns,
		Queued:         s.Queued,
		Connections:    s.Connections,
		Clients:        s.Clients,
		ClientsDropped: s.ClientsDropped,
		TwoWay:         (*TwoWayOutputStats)(s.TwoWay),
	}
}
