// Package recording reads what a soak can take from a recording or a capture:
// its packets, or the loss pattern of the link that it crossed.
package recording

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"time"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/text/setting"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/transport"
)

const (
	// maxBytes is how much of a recording is kept in memory.
	maxBytes = 128 << 20
	// packetCost is the memory that a kept packet takes besides its bytes.
	packetCost = 64
	// generated is how many packets are taken of a generator, which has no end.
	generated = 300
)

// A Stream is the packets of a recording. It has at least one.
type Stream struct {
	Name    string
	Packets []af.Packet
	// Period is the payload's frame period, or the mean time between the packets,
	// or 0 if neither is known.
	Period time.Duration
}

// Largest returns the size of the largest packet.
func (s *Stream) Largest() (size int) {
	for _, p := range s.Packets {
		size = max(size, p.Size())
	}
	return size
}

func parseFile(name string) (transport.Address, error) {
	a, err := transport.ParseAddress(name)
	if err == nil && (address.Of(a).Path() == "" || address.Of(a).Live(true)) {
		err = command.Usage(fmt.Sprintf("%q is not a regular file: record the stream with dcp-recv first", name))
	}
	return a, err
}

// Read reads the packets of a file, as far as maxBytes.
func Read(ctx context.Context, name string, log *slog.Logger) (_ *Stream, err error) {
	address, err := parseFile(name)
	endless := address.Kind() == transport.Generator
	if err != nil && !endless {
		return nil, err
	}
	config := dcp.ReceiverConfig{Log: log}
	inside.Edit(&config).Names = setting.Flags
	receiver, err := dcp.NewReceiver(config, name)
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, receiver.Close()) }()

	s := &Stream{Name: name}
	var first, last time.Time
	for size := 0; !endless || len(s.Packets) < generated; {
		p, err := receiver.Receive(ctx)
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return nil, err
		}
		size += len(p.Bytes) + packetCost
		if size > maxBytes {
			log.Warn(fmt.Sprintf("only the first %d packets of %s are used", len(s.Packets), name))
			break
		}
		s.Packets, last = append(s.Packets, p.Packet), p.Time
		if len(s.Packets) == 1 {
			first = p.Time
		}
	}
	if len(s.Packets) == 0 {
		return nil, fmt.Errorf("%s holds no whole packet", name)
	}
	s.Period = period(s.Packets[0].Payload, last.Sub(first), len(s.Packets)-1)
	return s, nil
}

// period prefers the frame period of a payload to the mean of the recorded steps.
func period(payload []byte, elapsed time.Duration, steps int) time.Duration {
	if frame, _ := mdi.Inspect(payload); frame.Period > 0 || steps == 0 || elapsed <= 0 {
		return frame.Period
	}
	return (elapsed / time.Duration(steps)).Round(time.Microsecond)
}
