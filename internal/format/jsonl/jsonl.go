// Package jsonl converts between AF packets and lines of JSON, for programs in
// other languages. docs/formats.md describes the lines.
package jsonl

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"time"

	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/tag"
)

// A line has pointers where absent and zero differ.
type line struct {
	Seq      *whole[uint16] `json:"seq,omitempty"`
	Time     string         `json:"time,omitempty"`
	CRC      *bool          `json:"crc,omitempty"`
	Revision string         `json:"revision,omitempty"`
	Type     string         `json:"type,omitempty"`
	Items    []item         `json:"items,omitzero"`
	Padding  string         `json:"padding,omitempty"`
	Payload  *string        `json:"payload,omitempty"`
}

type item struct {
	Name  string         `json:"name"`
	Bits  *whole[uint32] `json:"bits,omitempty"`
	Hex   *string        `json:"hex,omitempty"`
	Text  *string        `json:"text,omitempty"`
	Items []item         `json:"items,omitzero"`
}

// maxItems is the most items that a line spells out. A packet of more is written
// as one payload, which keeps a line within a few times the packet's size.
const maxItems = 4096

// Append adds a line for the packet to dst, from which a Decoder gives back the
// same bytes. The line is printable ASCII.
func Append(dst []byte, p af.Packet, at time.Time) ([]byte, error) {
	l := line{Seq: &whole[uint16]{p.Seq}}
	if !at.IsZero() {
		l.Time = at.UTC().Format(time.RFC3339Nano)
	}
	if !p.CRC {
		l.CRC = &p.CRC
	}
	if p.Minor != 0 {
		l.Revision = fmt.Sprintf("%d.%d", p.Major, p.Minor)
	}
	if p.Type != af.TypeTAG {
		l.Type = fromLatin1(string([]byte{p.Type}))
	}
	if packet, err := tag.Parse(p.Payload); err != nil || p.Type != af.TypeTAG || len(packet.Items) > maxItems {
		l.Payload = new(hex.EncodeToString(p.Payload))
	} else {
		l.Items, l.Padding = []item{}, hex.EncodeToString(packet.Padding)
		for _, it := range packet.Items {
			l.Items = append(l.Items, item{Name: fromLatin1(it.Name), Bits: &whole[uint32]{it.Bits}, Hex: new(hex.EncodeToString(it.Value))})
		}
	}
	text, err := json.Marshal(l)
	if err != nil {
		return dst, err
	}
	// JSON would let DEL and the C1 controls through to a terminal.
	for _, r := range string(text) {
		if r < 0x7F {
			dst = append(dst, byte(r))
		} else {
			dst = fmt.Appendf(dst, `\u%04x`, r)
		}
	}
	return append(dst, '\n'), nil
}

// fromLatin1 gives each byte the character of the same number, since a name need
// not be UTF-8.
func fromLatin1(raw string) string {
	characters := make([]rune, len(raw))
	for i := range len(raw) {
		characters[i] = rune(raw[i])
	}
	return string(characters)
}

func toLatin1(text string, size int) (raw string, ok bool) {
	var b []byte
	for _, r := range text {
		if r > 0xFF {
			return "", false
		}
		b = append(b, byte(r))
	}
	return string(b), len(b) == size
}
