// Package control is the envelope of the messages by which the two ends of a
// link talk to each other.
//
// A message is one datagram: a bare AF packet with CRC, whose SEQ means nothing. Its TAG packet
// starts with a *ptr of protocol 2WAY, revision 1.0, and holds one transaction item of
// ETSI TS 102 821 annex F. Other items are ignored, so a *dmy can fill it up. A receiver has to
// keep such packets out of the stream. Integers are big-endian, and a response goes to the
// source address and port of its request.
package control

import (
	"errors"
	"fmt"

	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/tag"
	"github.com/dcp/dcp/pkg/txn"
)

// The command IDs.
const (
	Resend = "rsnd"
	Feed   = "feed"
)

// ErrMalformed is wrapped by every error about a message.
var ErrMalformed = errors.New("malformed control message")

var protocol = tag.Protocol{Name: "2WAY", Major: 1}

// mark is how the payload of every message starts, whatever its revision.
var mark = tag.NameProtocol + "\x00\x00\x00\x40" + protocol.Name

// Is reports whether a datagram claims to be a message, and so is not content.
func Is(datagram []byte) bool {
	end := af.HeaderSize + len(mark)
	return len(datagram) >= end && string(datagram[:len(af.Sync)]) == af.Sync && string(datagram[af.HeaderSize:end]) == mark
}

// Parse decodes a datagram. The message's data are views of it.
func Parse(datagram []byte) (txn.Message, error) {
	packet, err := af.Parse(datagram)
	if err != nil || !Is(datagram) || !packet.CRC || packet.Size() != len(datagram) {
		return txn.Message{}, fmt.Errorf("%w: not a whole AF packet of protocol %s", ErrMalformed, protocol.Name)
	}
	messages, err := txn.Parse(packet.Payload)
	if err != nil || len(messages) != 1 {
		return txn.Message{}, fmt.Errorf("%w: it does not hold one transaction item", ErrMalformed)
	}
	if theirs, _ := messages[0].Beside[0].Protocol(); theirs.Major != protocol.Major {
		return txn.Message{}, fmt.Errorf("%w: revision %d", ErrMalformed, theirs.Major)
	}
	return messages[0], nil
}

// A Writer numbers the messages of one end. The zero value is ready to use.
type Writer struct{ seq uint16 }

// Encode returns the datagram of a message, filled up to at least minSize bytes.
// The message's kind and command must be valid.
func (w *Writer) Encode(m txn.Message, minSize int) []byte {
	items := []tag.Item{protocol.Item(), Must(m.Item())}
	if missing := minSize - af.Overhead - items[0].Size() - items[1].Size(); missing > 0 {
		// Wireshark takes bare padding for a malformed item.
		items = append(items, tag.Dummy(max(missing-tag.HeaderSize, 0)))
	}
	payload := Must(tag.Packet{Items: items}.Append(nil))
	w.seq++
	return Must(af.New(w.seq-1, payload).Append(nil))
}

// Must is for encoding what the program itself defines, which fails only by a bug.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
