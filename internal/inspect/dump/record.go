package dump

import (
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode/utf16"

	"github.com/dcp/dcp/internal/inspect/payload"
)

// A record is what is printed of one packet or fragment. Text and JSON have the
// same keys.
type record struct {
	kind   string
	time   time.Time
	fields []payload.Field
	tree   []payload.Node
}

const timeLayout = "2006-01-02T15:04:05.000000Z"

func (r record) append(dst []byte, asJSON bool) []byte {
	if asJSON {
		return r.appendJSON(dst)
	}
	if !r.time.IsZero() {
		dst = append(r.time.UTC().AppendFormat(dst, timeLayout), ' ')
	}
	dst = appendTextFields(append(dst, r.kind...), r.fields)
	return appendTextTree(dst, r.tree, 1)
}

func appendTextTree(dst []byte, nodes []payload.Node, depth int) []byte {
	for _, n := range nodes {
		for range depth {
			dst = append(dst, "  "...)
		}
		dst = appendName(dst, n.Name)
		if n.Item {
			dst = fmt.Appendf(dst, " bits=%d", n.Bits)
		}
		dst = appendTextTree(appendTextFields(dst, n.Fields), n.Children, depth+1)
	}
	return dst
}

// appendTextFields also ends the line.
func appendTextFields(dst []byte, fields []payload.Field) []byte {
	for _, f := range fields {
		if f.Coded {
			continue
		}
		dst = append(append(append(dst, ' '), f.Key...), '=')
		switch {
		case f.Kind == payload.Name:
			dst = appendName(dst, f.Value)
		case f.Kind == payload.Text || strings.Contains(f.Value, " "):
			dst = strconv.AppendQuote(dst, f.Value)
		default:
			dst = append(dst, f.Value...)
		}
	}
	return append(dst, '\n')
}

// appendName keeps a name one word, whatever its bytes.
func appendName(dst []byte, name string) []byte {
	for _, b := range []byte(name) {
		if b <= ' ' || b > '~' || b == '\\' || b == '"' || b == '=' {
			dst = fmt.Appendf(dst, `\x%02x`, b)
		} else {
			dst = append(dst, b)
		}
	}
	return dst
}

func (r record) appendJSON(dst []byte) []byte {
	dst = append(append(append(dst, `{"kind":"`...), r.kind...), '"')
	if !r.time.IsZero() {
		dst = append(r.time.UTC().AppendFormat(append(dst, `,"time":"`...), time.RFC3339Nano), '"')
	}
	dst = appendJSONTree(appendJSONFields(dst, r.fields), r.tree)
	return append(dst, "}\n"...)
}

func appendJSONTree(dst []byte, nodes []payload.Node) []byte {
	if len(nodes) == 0 {
		return dst
	}
	dst = append(dst, `,"items":[`...)
	for i, n := range nodes {
		if i > 0 {
			dst = append(dst, ',')
		}
		if n.Item {
			dst = fmt.Appendf(appendJSONName(append(dst, `{"name":`...), n.Name), `,"bits":%d`, n.Bits)
		} else {
			dst = appendJSONName(append(dst, `{"part":`...), n.Name)
		}
		dst = append(appendJSONTree(appendJSONFields(dst, n.Fields), n.Children), '}')
	}
	return append(dst, ']')
}

func appendJSONFields(dst []byte, fields []payload.Field) []byte {
	for _, f := range fields {
		dst = append(append(append(dst, `,"`...), f.Key...), `":`...)
		switch f.Kind {
		case payload.Literal:
			dst = append(dst, f.Value...)
		case payload.Name:
			dst = appendJSONName(dst, f.Value)
		default:
			dst = append(dst, '"')
			for _, r := range f.Value {
				dst = appendJSONRune(dst, r)
			}
			dst = append(dst, '"')
		}
	}
	return dst
}

// appendJSONName gives each byte the character of the same number, as jsonl: does.
func appendJSONName(dst []byte, name string) []byte {
	dst = append(dst, '"')
	for _, b := range []byte(name) {
		dst = appendJSONRune(dst, rune(b))
	}
	return append(dst, '"')
}

// appendJSONRune writes printable ASCII only: JSON itself would let DEL and the
// C1 controls through to a terminal.
func appendJSONRune(dst []byte, r rune) []byte {
	if r >= ' ' && r <= '~' && r != '"' && r != '\\' {
		return append(dst, byte(r))
	}
	for _, unit := range utf16.AppendRune(nil, r) {
		dst = fmt.Appendf(dst, `\u%04x`, unit)
	}
	return dst
}

// AppendASCII adds compact JSON to dst as one line of printable ASCII.
func AppendASCII(dst, json []byte) []byte {
	for _, r := range string(json) {
		if r <= '~' {
			dst = append(dst, byte(r))
		} else {
			dst = appendJSONRune(dst, r)
		}
	}
	return append(dst, '\n')
}
