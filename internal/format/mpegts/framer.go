// Package mpegts reads MPEG transport streams (ISO/IEC 13818-1) for the IP datagrams
// in MPE sections (ETSI EN 301 192 clause 7), and for the baseband frames that some
// DVB-S2 cards wrap in transport packets.
package mpegts

import (
	"bytes"
	"encoding/binary"

	"github.com/dcp/dcp/internal/format/scan"
)

const (
	// PacketSize is the size of a packet without a prefix or parity.
	PacketSize = 188
	// MaxStride is the size of a packet with parity.
	MaxStride = 204

	stampedSize = 192
	syncByte    = 0x47
	// proof is how many headers in a row show a stream, and reproof how many show
	// it again after damage.
	proof, reproof = 5, 2
	lookahead      = proof*MaxStride + 8
)

var strides = [...]int{PacketSize, stampedSize, MaxStride}

// run counts up to proof headers from b[at], and reports whether b ended first.
func run(b []byte, at, stride int) (headers int, ended bool) {
	for ; headers < proof; at += stride {
		if at >= len(b) {
			return headers, true
		}
		if b[at] != syncByte || at+3 < len(b) && b[at+3]&(hasAdaptation|hasPayload) == 0 {
			break
		}
		headers++
	}
	return headers, false
}

// Detect returns the distance between the packets in b, or 0.
func Detect(b []byte) int {
	for at := range scan.For(b, syncByte, 0) {
		for _, stride := range strides {
			if headers, _ := run(b, at, stride); headers == proof {
				return stride
			}
		}
	}
	return 0
}

// MayBegin reports whether b has a sync byte that more bytes may prove to be one.
func MayBegin(b []byte) bool {
	for at := range min(len(b), MaxStride) {
		for _, stride := range strides {
			if _, ended := run(b, at, stride); ended {
				return true
			}
		}
	}
	return false
}

// WithoutRTP returns the payload of an RTP packet (RFC 3550), or else b itself.
func WithoutRTP(b []byte) []byte {
	const fixed, version, padded, extended = 12, 2, 0x20, 0x10
	if len(b) < fixed || b[0]>>6 != version {
		return b
	}
	start, end := fixed+4*int(b[0]&0x0F), len(b)
	if b[0]&extended != 0 && start+4 <= end {
		start += 4 + 4*int(binary.BigEndian.Uint16(b[start+2:]))
	}
	if b[0]&padded != 0 {
		end -= int(b[end-1])
	}
	if start > end {
		return b
	}
	return b[start:end]
}

// InDatagram finds whole packets in a datagram. packets begins at the first sync
// byte, and stride is 0 if there are none. Most must have their sync byte.
func InDatagram(b []byte) (packets []byte, stride int) {
	b = WithoutRTP(b)
	for _, stride := range strides {
		if len(b) == 0 || len(b)%stride != 0 {
			continue
		}
		first, synced := 0, 0
		if stride == stampedSize {
			first = stampedSize - PacketSize
		}
		for at := first; at < len(b); at += stride {
			if b[at] == syncByte {
				synced++
			}
		}
		if 2*synced > len(b)/stride {
			return b[first:], stride
		}
	}
	return nil, 0
}

// A Framer cuts a byte stream into packets. It holds a few of them.
type Framer struct {
	// Stride is what Detect has found.
	Stride   int
	OnPacket func(packet []byte)
	// OnLoss is told each time that the sync byte is missed.
	OnLoss func()

	buf    []byte
	pos    int
	locked bool
	ended  bool
}

// End says that no more bytes will come.
func (f *Framer) End() {
	f.ended = true
	f.Write(nil)
}

// Write takes the next bytes. It copies only as many as lead from what it holds into b.
func (f *Framer) Write(b []byte) {
	const bridge = lookahead + 2*MaxStride
	held, n := len(f.buf), min(len(b), bridge)
	f.buf = append(f.buf, b[:n]...)
	own := f.buf
	f.cut()
	if n < len(b) {
		f.buf, f.pos = b, f.pos-held
		f.cut()
	}
	// After a loss, the search goes back by a packet.
	spent := max(min(f.pos, len(f.buf))-MaxStride, 0)
	f.buf = append(own[:0], f.buf[spent:]...)
	f.pos -= spent
}

// cut passes on the whole packets in buf. It stops less than lookahead before the end.
func (f *Framer) cut() {
	for (f.locked || f.search()) && f.pos+PacketSize <= len(f.buf) {
		if f.buf[f.pos] == syncByte {
			f.OnPacket(f.buf[f.pos : f.pos+PacketSize])
			f.pos += f.Stride
			continue
		}
		if len(f.buf)-f.pos < lookahead && !f.ended {
			break
		}
		f.OnLoss()
		if f.isStart(f.pos+f.Stride, f.Stride, reproof) {
			f.pos += f.Stride
		} else {
			// If bytes are missing, the next packet began within the last.
			f.pos, f.locked = max(f.pos-f.Stride+1, 0), false
		}
	}
}

func (f *Framer) isStart(at, stride, needed int) bool {
	headers, ended := run(f.buf, at, stride)
	return headers >= needed || headers > 0 && ended && f.ended && stride == f.Stride
}

func (f *Framer) search() bool {
	for ; f.pos < len(f.buf); f.pos++ {
		next := bytes.IndexByte(f.buf[f.pos:], syncByte)
		if next < 0 {
			f.pos = len(f.buf)
			break
		}
		f.pos += next
		if len(f.buf)-f.pos < lookahead && !f.ended {
			break
		}
		for _, stride := range strides {
			needed := proof
			if stride == f.Stride {
				needed = reproof
			}
			if f.isStart(f.pos, stride, needed) && !f.isLookalike(stride) {
				f.Stride, f.locked = stride, true
				return true
			}
		}
	}
	return false
}

// isLookalike is for a steady byte 47 in a PID, or in the time before each packet.
func (f *Framer) isLookalike(stride int) bool {
	syncAt := func(distance int) bool {
		headers, _ := run(f.buf, f.pos+distance, stride)
		return headers == proof
	}
	if stride == stampedSize {
		return syncAt(4) || syncAt(3)
	}
	return syncAt(stride - 2)
}
