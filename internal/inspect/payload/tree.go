package payload

import (
	"encoding/hex"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/dcp/dcp/internal/arith/bitfield"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/tag"
)

// previewSize is how many bytes are shown of a value that is not decoded.
const previewSize = 16

// A Kind says how to print the value of a Field.
type Kind uint8

const (
	// Literal is a number, true or false, spelt as in JSON.
	Literal Kind = iota
	// Word is printable ASCII that this package chose.
	Word
	// Text comes from the wire. It should be UTF-8, but may be any bytes.
	Text
	// Name comes from the wire too, and is bytes that stand for themselves.
	Name
)

// A Field is one decoded value.
type Field struct {
	Key, Value string
	Kind       Kind
	// Coded marks a field that another one puts in words. Only JSON has it.
	Coded bool
}

func code(f Field) Field {
	f.Coded = true
	return f
}

// Number returns a Literal field.
func Number[T ~int | ~int64 | ~uint8 | ~uint16 | ~uint32](key string, n T) Field {
	return Field{Key: key, Value: strconv.FormatInt(int64(n), 10), Kind: Literal}
}

// Flag returns a Literal field.
func Flag(key string, set bool) Field {
	return Field{Key: key, Value: strconv.FormatBool(set), Kind: Literal}
}

// Spelt returns a Word field.
func Spelt(key, value string) Field { return Field{Key: key, Value: value, Kind: Word} }

func text(key, value string) Field { return Field{Key: key, Value: value, Kind: Text} }

func hexID(key string, id uint32, digits int) Field {
	return Spelt(key, fmt.Sprintf("0x%0*X", digits, id))
}

// Preview returns the first bytes of b in hexadecimal, with dots if there are more.
func Preview(b []byte) Field {
	if len(b) > previewSize {
		return Spelt("hex", hex.EncodeToString(b[:previewSize])+"...")
	}
	return Spelt("hex", hex.EncodeToString(b))
}

// A Node is a TAG item, or a part of one such as a stream or a label.
type Node struct {
	// Item tells the two apart. An item's Name is four bytes from the wire, and
	// a part's is a word.
	Item bool
	Name string
	// Bits is the length of an item's value.
	Bits     uint32
	Fields   []Field
	Children []Node
}

func part(name string, fields ...Field) Node { return Node{Name: name, Fields: fields} }

func (n *Node) add(fields ...Field)             { n.Fields = append(n.Fields, fields...) }
func (n *Node) addPart(name string, f ...Field) { n.Children = append(n.Children, part(name, f...)) }

// Tree decodes a TAG packet. Besides its items, the result may end in the parts
// "omitted" for items past mdi.MaxItems, and "padding" or "cut".
func Tree(packet []byte) []Node {
	t := tree{budget: mdi.MaxItems}
	return t.level(packet, 0)
}

type tree struct {
	// protocol is empty unless it is one that package mdi knows.
	protocol string
	drm      drmPacket
	// budget is how many more items may be shown, at all levels together.
	budget int
}

func (t *tree) level(packet []byte, depth int) (nodes []Node) {
	r := new(mdi.Reader).Read(packet)
	items, omitted, rest := r.Items, r.Omitted, r.Rest
	if depth == 0 || r.Pointer.Name != "" {
		defer func(protocol string, drm drmPacket) { t.protocol, t.drm = protocol, drm }(t.protocol, t.drm)
		t.protocol, t.drm = r.Protocol, drmPacket{r.DRM.FAC.Channel, r.DRM.Multiplex, r.Period}
	}
	shown := min(len(items), t.budget)
	t.budget -= shown
	for _, it := range items[:shown] {
		nodes = append(nodes, t.item(it, depth))
	}
	omitted += len(items) - shown
	if omitted > 0 {
		nodes = append(nodes, part("omitted", Number("count", omitted)))
	}
	if len(rest) > tag.MaxPadding {
		r := bitfield.At(rest, 32)
		nodes = append(nodes, part("cut", Field{Key: "name", Value: string(rest[:4]), Kind: Name},
			Number("claimed_bits", r.Int64(32)), Number("bytes_left", len(rest)-tag.HeaderSize)))
	} else if len(rest) > 0 {
		nodes = append(nodes, part("padding", Number("bytes", len(rest))))
	}
	return nodes
}

func (t *tree) item(it tag.Item, depth int) Node {
	n := Node{Item: true, Name: it.Name, Bits: it.Bits}
	decoded := it.Bits == 0 || t.control(&n, it, depth)
	switch {
	case decoded:
	case t.protocol != "" && it.Name == "info":
		n.add(text("text", string(it.Value)))
	case t.protocol == mdi.ProtocolEDI && describeEDI(&n, it):
	case t.protocol == mdi.ProtocolSTI && describeSTI(&n, it):
	case t.protocol == mdi.ProtocolRSCI && describeRSCI(&n, it):
	case (t.protocol == mdi.ProtocolMDI || t.protocol == mdi.ProtocolRSCI) && t.drm.describe(&n, it):
	case it.Bits%8 != 0:
		n.add(Preview(it.Value))
	default:
		t.opaque(&n, it.Value, depth)
	}
	return n
}

// opaque shows a value of unknown meaning. Nothing on the wire marks it as
// nested, so it is taken to be when it splits into items with printable names.
func (t *tree) opaque(n *Node, value []byte, depth int) {
	if depth+1 < tag.MaxDepth && t.budget > 0 {
		r := new(mdi.Reader).Read(value)
		items, rest := r.Items, r.Rest
		unprintable := func(it tag.Item) bool {
			return strings.ContainsFunc(it.Name[:3], func(r rune) bool { return r < ' ' || r > '~' })
		}
		if len(items) > 0 && len(rest) <= tag.MaxPadding && !slices.ContainsFunc(items, unprintable) {
			n.Children = t.level(value, depth+1)
			return
		}
	}
	if len(value) > 0 {
		n.add(Preview(value))
	}
}

var transactions = map[string]string{"*ts": "send", "*tf": "fetch", "*tu": "subscribe", "*tn": "unsubscribe", "*td": "delivery"}

// control decodes the items of ETSI TS 102 821 itself: clause 5.2.2 and annex F.
func (t *tree) control(n *Node, it tag.Item, depth int) bool {
	const messageSize = 9
	r := bitfield.At(it.Value, 0)
	if p, ok := it.Protocol(); ok {
		n.add(Field{Key: "protocol", Value: p.Name, Kind: Name}, Spelt("revision", fmt.Sprintf("%d.%d", p.Major, p.Minor)))
		return true
	}
	if mark := mdi.MarkOf(it); mark != mdi.Unmarked {
		n.add(Spelt("mark", mark.String()))
		return true
	}
	if it.Name == "*sta" && len(it.Value) >= 2 {
		n.add(Number("class", r.Int64(4)), Number("code", r.Int64(12)), text("text", string(it.Value[2:])))
		return true
	}
	kind, role := transactions[it.Name[:3]], "request"
	if kind == "" || it.Name[3] != 'q' && it.Name[3] != 's' || len(it.Value) < messageSize {
		return it.Name == tag.NameDummy
	}
	if it.Name[3] == 's' {
		role = "response"
	}
	r.Skip(32)
	n.add(Spelt("transaction", kind), Spelt("role", role), Field{Key: "command", Value: string(it.Value[:4]), Kind: Name},
		Number("reference", r.Int64(32)), hexID("flags", uint32(r.Int64(8)), 2))
	t.opaque(n, it.Value[messageSize:], depth)
	return true
}
