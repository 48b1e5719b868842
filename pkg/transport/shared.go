package transport

import "github.com/dcp/dcp/internal/link/endpoint"

type (
	// A Unit is one datagram, or one AF packet or PFT fragment from a stream or a file.
	// It has Bytes, the Time at which it arrived or was recorded, its Offset in a fio_
	// file, and the Peer that sent it. A datagram has not been checked.
	Unit = endpoint.Unit
	// A Burst is what one AF packet becomes on an output. Its Bytes are the packet, or
	// fragments of UnitSize back to back. Its Time goes into recordings, and Period is
	// the time to the next packet.
	Burst = endpoint.Burst

	// InputStats are the counts of an [Input].
	InputStats = endpoint.InputStats
	// OutputStats are the counts of an [Output].
	OutputStats = endpoint.OutputStats
	// TwoWayInputStats are the counts of an input that talks back to its sender.
	TwoWayInputStats = endpoint.TwoWayInputStats
	// TwoWayOutputStats are the counts of an output that listens to its receivers.
	TwoWayOutputStats = endpoint.TwoWayOutputStats
	// A Client is one peer of a TCP output, or one subscriber.
	Client = endpoint.Client
	// Health is how an endpoint is doing.
	Health = endpoint.Health
	// A State says whether an endpoint can carry data. Its spelling never changes.
	State = endpoint.State

	// A Network stands in for the system's sockets, as in a simulation or a tunnel, with
	// the methods ListenUDP, ListenTCP and DialTCP. It carries unicast only.
	Network = endpoint.Network
)

// The states of an endpoint.
const (
	// Up is open and, on TCP, connected. It does not say that data flows.
	Up = endpoint.Up
	// Listening waits for a peer to connect.
	Listening = endpoint.Listening
	// Connecting is dialling a peer.
	Connecting = endpoint.Connecting
	// Down has lost its device, its disk space, its route or its peer's address, and keeps trying.
	Down = endpoint.Down
	// Ended has been closed, or read to its end.
	Ended = endpoint.Ended
	// Failed has stopped for good with an error.
	Failed = endpoint.Failed
)
