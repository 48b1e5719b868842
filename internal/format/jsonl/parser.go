package jsonl

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/tag"
)

var (
	errTooDeep = fmt.Errorf("%w of %d levels", fault.TooDeep, tag.MaxDepth)

	lineKeys = []string{"seq", "time", "items", "padding", "payload", "crc", "revision", "type"}
	itemKeys = []string{"name", "bits", "hex", "text", "items"}

	// A string may hold half a surrogate pair, which becomes U+FFFD.
	lenient = jsontext.AllowInvalidUTF8(true)
	// Of two equal keys, the last counts.
	repeatable = jsontext.AllowDuplicateNames(true)
)

// A parser turns the tokens of a line straight into a packet. Keys come in any order and
// case, and null is as good as no key.
type parser struct {
	maxPacket int
	source    bytes.Buffer
	tokens    jsontext.Decoder
	unquoted  []byte
	// values has the bytes of all that has been read of the line, and only grows while it is.
	values []byte
	items  int
	// levels has the encoded items of each list that is open.
	levels [tag.MaxDepth][]byte
}

// A line is what the keys of one have given. Its slices last until the next is parsed.
type line struct {
	af.Header
	at                      time.Time
	items, padding, payload []byte // nil if absent
}

// parse takes a line without space around it. seq is for one that has none.
func (p *parser) parse(text []byte, seq uint16) (packet af.Packet, at time.Time, err error) {
	if !utf8.Valid(text) {
		return packet, at, errors.New("not UTF-8: save the file as UTF-8")
	}
	if text[0] != '{' {
		return packet, at, errors.New("not a JSON object: each line holds one {…}")
	}
	p.source = *bytes.NewBuffer(text) // which the tokenizer reads in place
	p.tokens.Reset(&p.source, lenient, repeatable)
	p.values = append(p.values[:0], 0) // so that an empty value is not nil
	p.items = 0
	l := line{Header: af.New(seq, nil).Header}
	err = p.object("", lineKeys, func(key string) error { return p.lineField(&l, key) })
	syntax, isSyntax := errors.AsType[*jsontext.SyntacticError](err)
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		err = errors.New("the object does not end on its line")
	case isSyntax:
		err = fmt.Errorf("%.120w", syntax.Err)
	case err != nil:
	case p.tokens.InputOffset() != int64(len(text)):
		err = errors.New("text after the object: each line holds one {…} and no comma")
	case (l.payload != nil) == (l.items != nil) || l.payload != nil && len(l.padding) > 0:
		err = errors.New(`give either "items", with any "padding", or "payload"`)
	case l.items != nil:
		l.payload, err = tag.Packet{Padding: l.padding}.Append(l.items)
	}
	return af.Packet{Header: l.Header, Payload: l.payload}, l.at, err
}

func (p *parser) lineField(l *line, key string) (err error) {
	switch key {
	case "seq":
		var seq uint32
		seq, err = p.whole(key, math.MaxUint16)
		l.Seq = uint16(seq)
	case "items":
		l.items, err = p.list(0)
	case "padding":
		l.padding, err = p.hex(key)
	case "payload":
		l.payload, err = p.hex(key)
	case "crc":
		var value []byte
		value, err = p.scalar(key, "tf")
		l.CRC = string(value) == "true"
	default:
		var text []byte
		if text, err = p.text(key); len(text) > 0 {
			err = l.setText(key, string(text))
		}
	}
	return err
}

func (l *line) setText(key, text string) (err error) {
	switch key {
	case "time":
		if l.at, err = parseTime(text); err != nil {
			return fmt.Errorf(`"time" is %.40q, not like 2026-01-31T12:00:00.5Z`, text)
		}
	case "revision":
		digits, found := strings.CutPrefix(text, "1.")
		minor, err := strconv.ParseUint(digits, 10, 4)
		if !found || err != nil {
			return fmt.Errorf(`"revision" is %.20q, not "1.0" to "1.15"`, text)
		}
		l.Minor = uint8(minor)
	default:
		raw, ok := toLatin1(text, 1)
		if !ok {
			return fmt.Errorf(`"type" is %.20q, not one character`, text)
		}
		l.Type = raw[0]
	}
	return nil
}

// list returns the encoded items of a list that lies within depth others.
func (p *parser) list(depth int) ([]byte, error) {
	if depth == tag.MaxDepth {
		return nil, errTooDeep
	}
	err := p.open("items", '[')
	encoded := p.levels[depth][:0]
	for err == nil && p.tokens.PeekKind() != ']' {
		encoded, err = p.appendItem(encoded, depth)
	}
	if err != nil {
		return nil, err
	}
	p.levels[depth] = encoded
	_, err = p.tokens.ReadToken()
	if len(p.values) > tag.MaxDepth*p.maxPacket {
		return nil, fault.TooLarge
	}
	return p.keep(encoded), err
}

func (p *parser) appendItem(dst []byte, depth int) ([]byte, error) {
	if p.items++; p.items > p.maxPacket/tag.HeaderSize {
		return nil, fault.TooLarge
	}
	var name, value []byte
	var bits uint32
	var hasBits, mixed bool
	var form string
	err := p.object("items", itemKeys, func(key string) (err error) {
		switch key {
		case "name":
			name, err = p.text(key)
			name = p.keep(name)
			return err
		case "bits":
			bits, err = p.whole(key, math.MaxUint32)
			hasBits = true
			return err
		case "hex":
			value, err = p.hex(cmp.Or(string(name), key))
		case "text":
			value, err = p.text(key)
			value = p.keep(value)
		default:
			value, err = p.list(depth + 1)
		}
		mixed = mixed || form != "" && form != key
		form = key
		return err
	})
	if err != nil {
		return nil, err
	}
	raw, ok := toLatin1(string(name), 4)
	if !ok {
		return nil, fmt.Errorf("the name %.20q is not four characters up to U+00FF", name)
	}
	if form == "" || mixed {
		return nil, fmt.Errorf(`item %q needs exactly one of "hex", "text" and "items"`, name)
	}
	item := tag.New(raw, value)
	if hasBits {
		item.Bits = bits
	}
	return item.Append(dst)
}

// object calls field for each of the keys that has a value, which field has to read.
func (p *parser) object(of string, keys []string, field func(key string) error) error {
	err := p.open(of, '{')
	for err == nil && p.tokens.PeekKind() != '}' {
		var key string
		key, err = p.key(keys)
		switch {
		case err != nil:
		case p.tokens.PeekKind() == 'n':
			err = p.tokens.SkipValue()
		default:
			err = field(key)
		}
	}
	if err == nil {
		_, err = p.tokens.ReadToken()
	}
	return err
}

func (p *parser) key(keys []string) (string, error) {
	typed, err := p.text("")
	if err != nil {
		return "", err
	}
	for _, key := range keys {
		if string(typed) == key {
			return key, nil
		}
	}
	for _, key := range keys {
		if strings.EqualFold(string(typed), key) {
			return key, nil
		}
	}
	return "", fmt.Errorf("unknown field %.80q", typed)
}

func (p *parser) open(key string, kind jsontext.Kind) error {
	if p.tokens.PeekKind() != kind {
		_, err := p.scalar(key, "")
		return err
	}
	_, err := p.tokens.ReadToken()
	return err
}

// scalar returns the JSON text of the next value, if that is of one of the kinds.
func (p *parser) scalar(key, kinds string) ([]byte, error) {
	kind := p.tokens.PeekKind()
	if strings.IndexByte(kinds, byte(kind)) >= 0 {
		return p.tokens.ReadValue()
	}
	if _, err := p.tokens.ReadToken(); err != nil {
		return nil, err
	}
	names := map[jsontext.Kind]string{'"': "string", '0': "number", 't': "bool", 'f': "bool", 'n': "null", '{': "object", '[': "array"}
	return nil, fmt.Errorf("%q cannot be the %s given", key, names[kind])
}

// text returns a string, which lasts until the next token is read.
func (p *parser) text(key string) ([]byte, error) {
	quoted, err := p.scalar(key, `"`)
	if err != nil {
		return nil, err
	}
	if bytes.IndexByte(quoted, '\\') < 0 {
		return quoted[1 : len(quoted)-1], nil
	}
	p.unquoted, _ = jsontext.AppendUnquote(p.unquoted[:0], quoted) // only half a pair can be wrong, and is replaced
	return p.unquoted, nil
}

// whole takes an integer, which may be written as 1.0 or 1e3, as by languages that have
// only one kind of number.
func (p *parser) whole(key string, most float64) (uint32, error) {
	text, err := p.scalar(key, "0")
	if err != nil {
		return 0, err
	}
	if plain, err := strconv.ParseUint(string(text), 10, 32); err == nil && float64(plain) <= most {
		return uint32(plain), nil
	}
	number, err := strconv.ParseFloat(string(text), 64)
	if err != nil || number < 0 || number > most || number != math.Trunc(number) {
		return 0, fmt.Errorf("%q cannot be the number %.30s given", key, text)
	}
	return uint32(number), nil
}

func (p *parser) hex(what string) ([]byte, error) {
	digits, err := p.text(what)
	if err != nil {
		return nil, err
	}
	start := len(p.values)
	if p.values, err = appendFromHex(p.values, digits); err != nil {
		return nil, fmt.Errorf("%.40q is not pairs of hexadecimal digits: %.40q", strings.Clone(what), digits)
	}
	return p.values[start:len(p.values):len(p.values)], nil
}

// keep returns a copy that lasts for the line.
func (p *parser) keep(b []byte) []byte {
	p.values = append(p.values, b...)
	return p.values[len(p.values)-len(b) : len(p.values) : len(p.values)]
}
