package protocol

import (
	"encoding/binary"
	"time"
)

const (
	headerSize = 16
	// maxMTU and overhead count the headers of IPv4, UDP and SRT.
	maxMTU   = 1500
	overhead = 28 + headerSize
	// MaxDatagram is the size of the largest packet.
	MaxDatagram = maxMTU - overhead + headerSize

	controlBit   = 1 << 31
	sequenceMask = 1<<31 - 1
	// rangeBit marks the first of two numbers in a loss report.
	rangeBit = 1 << 31

	// The second word of a data packet.
	wholeMessage     = 3 << 30
	keyShift         = 27
	resentBit        = 1 << 26
	maxMessageNumber = 1<<26 - 1
)

// A control is the first word of a control packet: its type and subtype.
type control uint32

const (
	controlHandshake   control = controlBit | 0<<16
	controlKeepAlive   control = controlBit | 1<<16
	controlACK         control = controlBit | 2<<16
	controlNAK         control = controlBit | 3<<16
	controlShutdown    control = controlBit | 5<<16
	controlACKACK      control = controlBit | 6<<16
	controlKeyRequest  control = controlBit | 0x7FFF<<16 | extKeyRequest
	controlKeyResponse control = controlBit | 0x7FFF<<16 | extKeyResponse
)

// padding is the body of a control packet that needs none. libsrt sends it too.
var padding = make([]byte, 4)

// A header begins every packet.
type header struct {
	// first is a control, or the sequence number of a data packet.
	first uint32
	// info is the number of an ACK, or the flags and message number of a data packet.
	info uint32
	// timestamp counts microseconds on the sender's clock, and wraps after 71 minutes.
	timestamp uint32
	// socket names the connection at the end that the packet goes to.
	socket uint32
}

// parseHeader returns the body as a view.
func parseHeader(datagram []byte) (h header, body []byte, ok bool) {
	if len(datagram) < headerSize || len(datagram) > MaxDatagram {
		return h, nil, false
	}
	return header{word(datagram, 0), word(datagram, 1), word(datagram, 2), word(datagram, 3)}, datagram[headerSize:], true
}

func (h header) isData() bool { return h.first&controlBit == 0 }

func (h header) is(c control) bool { return control(h.first) == c }

func (h header) append(dst, body []byte) []byte {
	return append(appendWords(dst, h.first, h.info, h.timestamp, h.socket), body...)
}

// Socket returns the number of the connection that a datagram is for. It is 0 for
// a handshake, and for what is not SRT.
func Socket(datagram []byte) uint32 {
	h, _, _ := parseHeader(datagram)
	if h.is(controlHandshake) {
		return 0
	}
	return h.socket
}

func word(b []byte, index int) uint32 { return binary.BigEndian.Uint32(b[4*index:]) }

func appendWords(dst []byte, words ...uint32) []byte {
	for _, w := range words {
		dst = binary.BigEndian.AppendUint32(dst, w)
	}
	return dst
}

func timestamp(start, now time.Time) uint32 { return uint32(now.Sub(start).Microseconds()) }

// A numbering is the first sequence number of a connection. On the wire these have 31 bits
// and wrap. Everywhere else a message has an index, which counts from 0 and does not.
type numbering uint32

func (n numbering) sequence(index int64) uint32 { return (uint32(n) + uint32(index)) & sequenceMask }

// index returns the index with that sequence number that is closest to near.
func (n numbering) index(sequence uint32, near int64) int64 {
	return near + int64(distance(sequence, n.sequence(near)))
}

// distance returns how far one number of 31 bits lies past another, by the shorter way round.
func distance(a, b uint32) int32 { return int32((a-b)<<1) >> 1 }

// earliest takes the zero time for never.
func earliest(times ...time.Time) (first time.Time) {
	for _, t := range times {
		if !t.IsZero() && (first.IsZero() || t.Before(first)) {
			first = t
		}
	}
	return first
}

// reached takes the zero time for never.
func reached(deadline, now time.Time) bool { return !deadline.IsZero() && !now.Before(deadline) }
