// Package jsonl converts between AF packets and lines of JSON, for programs in
// other languages. docs/formats.md describes the lines.
package jsonl

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/tag"
)

// maxItems is the most items that a line spells out. A packet of more is written
// as one payload, which keeps a line within a few times the packet's size.
const maxItems = 4096

// Append adds a line for the packet to dst, from which a Decoder gives back the
// same bytes. The line is printable ASCII.
func Append(dst []byte, p af.Packet, at time.Time) []byte {
	dst = strconv.AppendUint(append(dst, `{"seq":`...), uint64(p.Seq), 10)
	if !at.IsZero() {
		dst = append(at.UTC().AppendFormat(append(dst, `,"time":"`...), time.RFC3339Nano), '"')
	}
	if !p.CRC {
		dst = append(dst, `,"crc":false`...)
	}
	if p.Minor != 0 {
		dst = fmt.Appendf(dst, `,"revision":"%d.%d"`, p.Major, p.Minor)
	}
	if p.Type != af.TypeTAG {
		dst = appendLatin1(append(dst, `,"type":`...), string([]byte{p.Type}))
	}
	if packet, err := tag.Parse(p.Payload); err != nil || p.Type != af.TypeTAG || len(packet.Items) > maxItems {
		dst = appendHex(append(dst, `,"payload":`...), p.Payload)
	} else {
		dst = appendItems(dst, packet)
	}
	return append(dst, "}\n"...)
}

func appendItems(dst []byte, packet tag.Packet) []byte {
	dst = append(dst, `,"items":[`...)
	for i, it := range packet.Items {
		if i > 0 {
			dst = append(dst, ',')
		}
		dst = appendLatin1(append(dst, `{"name":`...), it.Name)
		dst = strconv.AppendUint(append(dst, `,"bits":`...), uint64(it.Bits), 10)
		dst = append(appendHex(append(dst, `,"hex":`...), it.Value), '}')
	}
	dst = append(dst, ']')
	if len(packet.Padding) > 0 {
		dst = appendHex(append(dst, `,"padding":`...), packet.Padding)
	}
	return dst
}

// appendLatin1 adds a string in which each byte is the character of the same number, since
// a name need not be UTF-8. What a terminal or a web page might act on is escaped.
func appendLatin1(dst []byte, raw string) []byte {
	const special, letters = "\"\\\b\f\n\r\t", `"\bfnrt`
	dst = append(dst, '"')
	for i := range len(raw) {
		c := raw[i]
		switch short := strings.IndexByte(special, c); {
		case short >= 0:
			dst = append(dst, '\\', letters[short])
		case c < ' ' || c > '~' || c == '<' || c == '>' || c == '&':
			dst = append(dst, '\\', 'u', '0', '0', hexDigits[c>>4], hexDigits[c&15])
		default:
			dst = append(dst, c)
		}
	}
	return append(dst, '"')
}
