package jsonl

import (
	"bufio"
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/tag"
)

// A LineError is a line that gives no packet. The lines after it can be read.
type LineError struct {
	Line int
	Err  error
}

func (e *LineError) Error() string { return fmt.Sprintf("line %d: %v", e.Line, e.Err) }
func (e *LineError) Unwrap() error { return e.Err }

// A Decoder reads lines as editors and shells save them: UTF-8, or UTF-16 with
// a byte-order mark, with any blank lines and either line ending.
type Decoder struct {
	source    *bufio.Reader
	maxPacket int
	text      []byte
	number    int
	nextSeq   uint16
}

// NewDecoder returns a Decoder for packets of up to maxPacket bytes.
func NewDecoder(source io.Reader, maxPacket int) *Decoder {
	return &Decoder{
		source:    bufio.NewReader(transform.NewReader(source, unicode.BOMOverride(transform.Nop))),
		maxPacket: maxPacket,
	}
}

// Next returns the next AF packet, which is the caller's, and its time if the
// line has one. The error is a *LineError, or that of the source.
func (d *Decoder) Next() (packet []byte, at time.Time, err error) {
	for {
		tooLong, err := d.readLine()
		if err != nil {
			return nil, at, err
		}
		// Files that were joined have byte-order marks in the middle.
		text := bytes.Trim(d.text, " \t\r\n\uFEFF")
		if tooLong {
			return nil, time.Time{}, &LineError{d.number, fault.TooLarge}
		}
		if len(text) == 0 {
			continue
		}
		packet, at, err = d.decode(text)
		if err == nil {
			return packet, at, nil
		}
		return nil, time.Time{}, &LineError{d.number, err}
	}
}

func (d *Decoder) readLine() (tooLong bool, err error) {
	// Room for spaces between the digits, and for the items' own keys.
	limit := 3*d.maxPacket + 64*maxItems
	d.text = d.text[:0]
	d.number++
	for {
		part, err := d.source.ReadSlice('\n')
		tooLong = tooLong || len(d.text)+len(part) > limit
		if !tooLong {
			d.text = append(d.text, part...)
		}
		if errors.Is(err, io.EOF) && len(d.text) > 0 {
			return tooLong, nil
		}
		if !errors.Is(err, bufio.ErrBufferFull) {
			return tooLong, err
		}
	}
}

func (d *Decoder) decode(text []byte) (packet []byte, at time.Time, err error) {
	// An item takes much more memory than its text may, so they are counted first.
	const itemHeader = 8
	if most := max(d.maxPacket/itemHeader, 4*maxItems); len(text) > most && listed(text) > most {
		return nil, at, fault.TooLarge
	}
	l, err := parseLine(text)
	if err != nil {
		return nil, at, err
	}
	if l.Time != "" {
		at, err = parseTime(l.Time)
		if err != nil {
			return nil, at, fmt.Errorf(`"time" is %.40q, not like 2026-01-31T12:00:00.5Z`, l.Time)
		}
	}
	p := af.New(d.nextSeq, nil)
	if err := l.applyTo(&p.Header); err != nil {
		return nil, at, err
	}
	p.Payload, err = l.payload()
	if err != nil {
		return nil, at, err
	}
	if p.Size() > d.maxPacket {
		return nil, at, fault.TooLarge
	}
	packet, err = p.Append(nil)
	if err == nil {
		d.nextSeq = p.Seq + 1
	}
	return packet, at, err
}

func parseLine(text []byte) (l line, err error) {
	if !utf8.Valid(text) {
		return l, errors.New("not UTF-8: save the file as UTF-8")
	}
	if text[0] != '{' {
		return l, errors.New("not a JSON object: each line holds one {…}")
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	err = decoder.Decode(&l)
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return l, fmt.Errorf("%.80q cannot be the %.40s given", wrong.Field, wrong.Value)
	}
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return l, errors.New("the object does not end on its line")
	case err != nil && strings.Contains(err.Error(), "exceeded max depth"):
		return l, errTooDeep
	case err != nil:
		return l, fmt.Errorf("%.120s", strings.TrimPrefix(err.Error(), "json: "))
	case decoder.InputOffset() != int64(len(text)):
		return l, errors.New("text after the object: each line holds one {…} and no comma")
	}
	return l, nil
}

func (l line) applyTo(h *af.Header) error {
	if l.Seq != nil {
		h.Seq = l.Seq.value
	}
	if l.CRC != nil {
		h.CRC = *l.CRC
	}
	if l.Revision != "" {
		digits, found := strings.CutPrefix(l.Revision, "1.")
		minor, err := strconv.ParseUint(digits, 10, 4)
		if !found || err != nil {
			return fmt.Errorf(`"revision" is %.20q, not "1.0" to "1.15"`, l.Revision)
		}
		h.Minor = uint8(minor)
	}
	if l.Type != "" {
		raw, ok := toLatin1(l.Type, 1)
		if !ok {
			return fmt.Errorf(`"type" is %.20q, not one character`, l.Type)
		}
		h.Type = raw[0]
	}
	return nil
}

func (l line) payload() ([]byte, error) {
	if (l.Payload != nil) == (l.Items != nil) || l.Payload != nil && l.Padding != "" {
		return nil, errors.New(`give either "items", with any "padding", or "payload"`)
	}
	if l.Payload != nil {
		return decodeHex("payload", *l.Payload)
	}
	padding, err := decodeHex("padding", l.Padding)
	if err != nil {
		return nil, err
	}
	return encodeItems(l.Items, padding, 1)
}

var errTooDeep = fmt.Errorf("%w of %d levels", fault.TooDeep, tag.MaxDepth)

func encodeItems(items []item, padding []byte, level int) ([]byte, error) {
	if level > tag.MaxDepth {
		return nil, errTooDeep
	}
	packet := tag.Packet{Padding: padding}
	for _, it := range items {
		name, ok := toLatin1(it.Name, 4)
		if !ok {
			return nil, fmt.Errorf("the name %.20q is not four characters up to U+00FF", it.Name)
		}
		value, err := it.value(level)
		if err != nil {
			return nil, err
		}
		encoded := tag.New(name, value)
		if it.Bits != nil {
			encoded.Bits = it.Bits.value
		}
		packet.Items = append(packet.Items, encoded)
	}
	return packet.Append(nil)
}

func (it item) value(level int) ([]byte, error) {
	switch {
	case it.Hex != nil && it.Text == nil && it.Items == nil:
		return decodeHex(it.Name, *it.Hex)
	case it.Text != nil && it.Hex == nil && it.Items == nil:
		return []byte(*it.Text), nil
	case it.Items != nil && it.Hex == nil && it.Text == nil:
		return encodeItems(it.Items, nil, level+1)
	default:
		return nil, fmt.Errorf(`item %q needs exactly one of "hex", "text" and "items"`, it.Name)
	}
}

func decodeHex(what, digits string) ([]byte, error) {
	b, err := hex.DecodeString(strings.Join(strings.Fields(digits), ""))
	if err != nil {
		return nil, fmt.Errorf("%q is not pairs of hexadecimal digits: %.40q", what, digits)
	}
	return b, nil
}
