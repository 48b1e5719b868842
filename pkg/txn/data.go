package txn

import (
	"encoding/binary"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/dcp/dcp/pkg/tag"
)

// The names of the items that command data may hold (clause F.2.4.1).
const (
	// NameStatus is a [Status].
	NameStatus = "*sta"
	// NameRequest is the application's extra data in a subscribe request.
	NameRequest = "*rqu"
	// NameResponse is the application's extra data in a response.
	NameResponse = "*rsp"
)

// Nest returns the message with a TAG packet of the items as its Data.
func (m Message) Nest(items ...tag.Item) (Message, error) {
	var err error
	m.Data, err = tag.Packet{Items: items}.Append(nil)
	return m, err
}

// Find returns the item of that name in the command data, nested or else at
// the top level. It is for commands whose data is a TAG packet.
func (m Message) Find(name string) (tag.Item, bool) {
	if it, found := tag.Find(m.Data, name); found {
		return it, true
	}
	for _, it := range m.Beside {
		if it.Name == name {
			return it, true
		}
	}
	return tag.Item{}, false
}

// A Class is the gravity of a [Status]. The values 3 to 14 are the application's.
type Class uint8

// The classes that the standard defines.
const (
	ClassOK      Class = 0
	ClassWarning Class = 1
	ClassError   Class = 2
	ClassUnknown Class = 15
)

const (
	codeBits   = 12
	maxCode    = 1<<codeBits - 1
	statusSize = 2
)

// A Status is the content of a *sta item.
type Status struct {
	Class Class
	// Code is the application's, from 0 to 4095.
	Code uint16
	// Text is UTF-8. It may hold control characters: print it with %q.
	Text string
}

// Item returns the *sta item.
func (s Status) Item() (tag.Item, error) {
	if s.Class > ClassUnknown || s.Code > maxCode || !utf8.ValidString(s.Text) {
		return tag.Item{}, fmt.Errorf("%w: a status has a class up to 15, a code up to 4095 and UTF-8 text, not %d, %d and %q", ErrMalformed, s.Class, s.Code, s.Text)
	}
	value := binary.BigEndian.AppendUint16(nil, uint16(s.Class)<<codeBits|s.Code)
	return tag.New(NameStatus, append(value, s.Text...)), nil
}

// Status decodes the message's *sta item, and reports false if there is no
// valid one. Bytes of the text that are not UTF-8 become U+FFFD.
func (m Message) Status() (Status, bool) {
	it, found := m.Find(NameStatus)
	if !found || it.Bits%8 != 0 || len(it.Value) < statusSize {
		return Status{}, false
	}
	fields := binary.BigEndian.Uint16(it.Value)
	return Status{Class(fields >> codeBits), fields & maxCode, strings.ToValidUTF8(string(it.Value[statusSize:]), "\uFFFD")}, true
}
