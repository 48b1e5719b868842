// Package dcp sends and receives streams of the Distribution and Communications
// Protocol, ETSI TS 102 821.
//
// A [Sender] wraps TAG items and writes them to any number of outputs. A
// [Receiver] reads any number of inputs, repairs what it can, and delivers each
// packet once and in order. Both take addresses such as
//
//	dcp.udp.pft://239.1.2.3:9998?fec=2&interface=eth1
//
// which docs/addresses.md describes.
package dcp

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/tag"
	"github.com/dcp/dcp/pkg/transport"
)

var (
	// ErrConfig is wrapped by errors about a setting. Those about an address
	// wrap [transport.ErrAddress].
	ErrConfig = errors.New("bad setting")
	// ErrNoDCP is wrapped by the error of a file or pipe that has ended without
	// one valid AF packet or PFT fragment.
	ErrNoDCP = errors.New("holds no DCP")
)

// A Packet is an AF packet that has passed its checks. It belongs to the caller.
type Packet struct {
	// Packet has the header's fields, and the payload as a view of Bytes.
	af.Packet
	// Bytes is the whole packet, exactly as it was sent.
	Bytes []byte
	// Time is when the packet began to arrive, or its time in a recording. A
	// file without times gets them from the payload's frame period.
	Time time.Time
	// Due is when [Timing] wanted Receive to return it, so time.Since tells how late it is. Fillers
	// have one too. It is zero if nothing timed the packet. The time to go on air is in [Packet.Frame].
	Due time.Time
	// Address is the PFT source and destination, if the fragments had them.
	Address pft.Address
	// LostBefore is how many packets were given up, or dropped as late, since the last real one.
	LostBefore int
	// DroppedBefore is how many of those had come, but too late.
	DroppedBefore int
	// Input is the address of the input that completed the packet, as in [InputStats]. It is
	// "no input" if that has since been removed. A filler has that of the frame before it, and a
	// standby frame none.
	Input string
	// Filler marks a packet that was never sent; see [ReceiverConfig.Fill].
	Filler bool
	// Standby marks a Filler that is a frame of the standby programme, and not an empty one.
	Standby bool
	// NewRun means that the packet before it was from another input's multiplexer, or from
	// before a restart.
	NewRun bool
	// Early marks a frame that is not due yet, and comes only because the Receiver has been
	// stopped. [Sender.Relay] gives it only to files.
	Early bool
}

// Frame returns what the payload says of its place in a feed, if it is MDI, EDI or RSCI.
func (p Packet) Frame() (mdi.Frame, bool) {
	if p.Type != af.TypeTAG {
		return mdi.Frame{}, false
	}
	return mdi.Inspect(p.Payload)
}

// Items parses the payload as a TAG packet. The values are views of Bytes.
func (p Packet) Items() ([]tag.Item, error) {
	if p.Type != af.TypeTAG {
		return nil, fmt.Errorf("the payload is of type %q, not a TAG packet", p.Type)
	}
	packet, err := tag.Parse(p.Payload)
	return packet.Items, err
}

// noLog stands in for a nil Log.
var noLog = slog.New(slog.DiscardHandler)

func logger(log *slog.Logger) *slog.Logger { return cmp.Or(log, noLog) }

func ignoredParameters(address transport.Address) error {
	return fmt.Errorf("%w %q: %s", transport.ErrAddress, address, strings.Join(address.Warnings(), "; "))
}

func checkMaxPacket(size int) error {
	if size != 0 && (size < af.Overhead || size > pft.LargestMaxPacket) {
		return fmt.Errorf("%w: MaxPacket %d is not from %d to %d", ErrConfig, size, af.Overhead, pft.LargestMaxPacket)
	}
	return nil
}

func parseAll(texts []string) ([]transport.Address, error) {
	var addresses []transport.Address
	for i, text := range texts {
		address, err := transport.ParseAddress(text)
		if err != nil && len(texts) > 1 { // its text may hold a secret
			return nil, fmt.Errorf("address %d of %d: %w", i+1, len(texts), err)
		}
		if err != nil {
			return nil, err
		}
		addresses = append(addresses, address)
	}
	return addresses, nil
}

// checkAll checks every address before any is opened.
func checkAll(addresses []transport.Address, check func(transport.Address) error, log *slog.Logger) error {
	if log == noLog {
		log = slog.Default() // an idle parameter must not pass unseen
	}
	for _, address := range addresses {
		if err := check(address); err != nil {
			return err
		}
		for _, warning := range address.Warnings() {
			log.Warn(warning, "address", address.String())
		}
	}
	return nil
}
