package jsonl

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"time"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/dcp/dcp/internal/fault"
)

const readSize = 64 << 10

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
	source       *bufio.Reader
	parser       parser
	text, packet []byte
	number       int
	nextSeq      uint16
}

// NewDecoder returns a Decoder for packets of up to maxPacket bytes.
func NewDecoder(source io.Reader, maxPacket int) *Decoder {
	return &Decoder{
		source: bufio.NewReaderSize(source, readSize),
		parser: parser{maxPacket: maxPacket},
	}
}

// Next returns the next AF packet, which lasts until the next call, and its time if the
// line has one. The error is a *LineError, or that of the source.
func (d *Decoder) Next() (packet []byte, at time.Time, err error) {
	for {
		text, tooLong, err := d.readLine()
		if err != nil {
			return nil, at, err
		}
		// Files that were joined have byte-order marks in the middle.
		text = bytes.Trim(text, " \t\r\n\uFEFF")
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

// convertUTF16 puts a converter before a source that begins as a byte-order mark of UTF-16 does.
func (d *Decoder) convertUTF16() {
	if first, err := d.source.Peek(1); err == nil && first[0] >= 0xFE {
		d.source = bufio.NewReader(transform.NewReader(d.source, unicode.BOMOverride(transform.Nop)))
	}
}

func (d *Decoder) readLine() (text []byte, tooLong bool, err error) {
	if d.number == 0 {
		d.convertUTF16()
	}
	// Room for spaces between the digits, and for the items' own keys.
	limit := 3*d.parser.maxPacket + 64*maxItems
	d.text = d.text[:0]
	d.number++
	for {
		part, err := d.source.ReadSlice('\n')
		if err == nil && len(d.text) == 0 && !tooLong {
			return part, false, nil // the limit is above readSize
		}
		tooLong = tooLong || len(d.text)+len(part) > limit
		if !tooLong {
			d.text = append(d.text, part...)
		}
		if errors.Is(err, io.EOF) && len(d.text) > 0 {
			return d.text, tooLong, nil
		}
		if !errors.Is(err, bufio.ErrBufferFull) {
			return d.text, tooLong, err
		}
	}
}

func (d *Decoder) decode(text []byte) ([]byte, time.Time, error) {
	p, at, err := d.parser.parse(text, d.nextSeq)
	if err != nil {
		return nil, at, err
	}
	if p.Size() > d.parser.maxPacket {
		return nil, at, fault.TooLarge
	}
	d.packet, err = p.Append(d.packet[:0])
	if err == nil {
		d.nextSeq = p.Seq + 1
	}
	return d.packet, at, err
}
