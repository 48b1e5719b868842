// Package txn is the transactions of ETSI TS 102 821 Annex F: requests and
// responses on a link that works both ways.
//
// A [Client] starts transactions and repeats them until they are answered. A
// [Server] has each acted on once, however often it arrives. The names are roles
// in one transaction: to send a [Delivery], the end that keeps the
// [Subscriptions] uses a Client, and the subscriber a Server.
//
// The package does no I/O, starts no goroutine and reads no clock. None of its
// types is safe for concurrent use.
package txn

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/tag"
)

// Errors of this package wrap one of these, or one of packages af and tag.
var (
	ErrMalformed = errors.New("txn: malformed message")
	ErrFull      = errors.New("txn: table is full")
)

// A Kind is one of the five transactions (clause F.2.2).
type Kind uint8

const (
	// Send passes a command or a notice.
	Send Kind = iota
	// Fetch asks for data, and always has a response.
	Fetch
	// Subscribe asks for deliveries from now on.
	Subscribe
	// Unsubscribe ends them.
	Unsubscribe
	// Delivery carries data to a subscriber.
	Delivery
)

var kinds = [...]struct{ word, request, response string }{
	Send:        {"send", "*tsq", "*tss"},
	Fetch:       {"fetch", "*tfq", "*tfs"},
	Subscribe:   {"subscribe", "*tuq", "*tus"},
	Unsubscribe: {"unsubscribe", "*tnq", "*tns"},
	Delivery:    {"delivery", "*tdq", "*tds"},
}

func (k Kind) String() string {
	if int(k) >= len(kinds) {
		return fmt.Sprintf("kind %d", k)
	}
	return kinds[k].word
}

// Flags list the responses that a request wants, or those that a response
// stands for (clause F.2.3). The low five bits are the application's.
type Flags uint8

const (
	// Received says that the request has arrived.
	Received Flags = 0x80
	// Started says that the command is known and feasible, and is under way.
	Started Flags = 0x40
	// Ended says that processing is over.
	Ended Flags = 0x20
)

const (
	commandSize = 4
	// fixedSize is that of the command ID, the reference and the flags.
	fixedSize = commandSize + 4 + 1
)

// A Message is a request or a response.
type Message struct {
	Kind     Kind
	Response bool
	// Command is any four bytes, not necessarily text. Print it with %q.
	Command string
	// Reference is chosen for the request, and echoed in its responses.
	Reference uint32
	Flags     Flags
	// Data is the nested command data: a plain value or an encoded TAG packet,
	// as the command defines (clause F.2.4).
	Data []byte
	// Beside is command data at the top level (clause F.2.4.2): the items of the
	// packet that are not messages. All messages of a packet share them.
	Beside []tag.Item
}

// Reply returns a response to the request, without data.
func (m Message) Reply(flags Flags) Message {
	return Message{Kind: m.Kind, Response: true, Command: m.Command, Reference: m.Reference, Flags: flags}
}

// Item returns the message as a TAG item, which holds a copy of Data and
// nothing of Beside.
func (m Message) Item() (tag.Item, error) {
	if int(m.Kind) >= len(kinds) {
		return tag.Item{}, fmt.Errorf("%w: unknown %s", ErrMalformed, m.Kind)
	}
	if len(m.Command) != commandSize {
		return tag.Item{}, fmt.Errorf("%w: a command ID has 4 bytes, but %q has %d", ErrMalformed, m.Command, len(m.Command))
	}
	name := kinds[m.Kind].request
	if m.Response {
		name = kinds[m.Kind].response
	}
	value := append(make([]byte, 0, fixedSize+len(m.Data)), m.Command...)
	value = append(binary.BigEndian.AppendUint32(value, m.Reference), byte(m.Flags))
	return tag.New(name, append(value, m.Data...)), nil
}

// Append adds an AF packet to dst that holds the items Beside and then the
// message. To put several messages in one packet, use [Message.Item].
func (m Message) Append(dst []byte, seq uint16) ([]byte, error) {
	item, err := m.Item()
	if err != nil {
		return dst, err
	}
	payload, err := tag.Packet{Items: append(slices.Clip(m.Beside), item)}.Append(nil)
	if err != nil {
		return dst, err
	}
	return af.New(seq, payload).Append(dst)
}

// Parse returns the messages in an encoded TAG packet, such as the payload of
// an AF packet. There may be none. Their data are views of tagPacket.
func Parse(tagPacket []byte) ([]Message, error) {
	packet, err := tag.Parse(tagPacket)
	if err != nil {
		return nil, err
	}
	var messages []Message
	var beside []tag.Item
	for _, it := range packet.Items {
		m, isMessage := named(it.Name)
		if !isMessage {
			beside = append(beside, it)
			continue
		}
		if it.Bits%8 != 0 || len(it.Value) < fixedSize {
			return nil, fmt.Errorf("%w: %s has %d bits, not 72 and whole bytes", ErrMalformed, it.Name, it.Bits)
		}
		m.Command, m.Reference = string(it.Value[:commandSize]), binary.BigEndian.Uint32(it.Value[commandSize:])
		m.Flags, m.Data = Flags(it.Value[fixedSize-1]), it.Value[fixedSize:]
		messages = append(messages, m)
	}
	for i := range messages {
		messages[i].Beside = beside
	}
	return messages, nil
}

func named(name string) (Message, bool) {
	for kind, names := range kinds {
		if name == names.request || name == names.response {
			return Message{Kind: Kind(kind), Response: name == names.response}, true
		}
	}
	return Message{}, false
}

// size is about the memory that the message holds.
func (m Message) size() int {
	size := len(m.Data)
	for _, it := range m.Beside {
		size += it.Size()
	}
	return size
}

func (m Message) clone() Message {
	m.Data, m.Beside = slices.Clone(m.Data), slices.Clone(m.Beside)
	for i := range m.Beside {
		m.Beside[i].Value = slices.Clone(m.Beside[i].Value)
	}
	return m
}

// An id tells the transactions between two ends apart.
type id struct {
	kind      Kind
	command   string
	reference uint32
}

func (m Message) id() id { return id{m.Kind, m.Command, m.Reference} }

// wanted returns the responses that a request has to get.
func (m Message) wanted() Flags {
	if m.Kind == Fetch && m.Flags == 0 {
		return Ended
	}
	return m.Flags
}
