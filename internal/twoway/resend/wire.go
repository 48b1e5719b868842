package resend

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/twoway/control"
)

const (
	// maxPackets is the most numbers that either end keeps track of.
	maxPackets = 1 << 14
	// maxAge is how long a packet can be asked for.
	maxAge = 10 * time.Second
	// holdMargin is how much longer than a round trip a resent unit is not sent again.
	holdMargin = 10 * time.Millisecond

	// maxWants keeps a request within 1,200 bytes, and maxWanted bounds the work
	// that it can cause.
	maxWants  = 160
	maxWanted = 1024
	// wholePackets in place of a fragment's index asks for packets.
	wholePackets = 1<<24 - 1

	requestFixedSize = 6
	wantSize         = 7
	// A status may lack its last byte, the flags.
	minStatusSize = 12
	promptFlag    = 0x01
	// responseSize is that of the datagram around a status.
	responseSize = 58
	// bareFetchSize is that of a fetch that wants nothing. It is padded, because
	// no response may be larger than its request.
	bareFetchSize = 59
)

// A want is count fragments of one packet from index on, or count whole packets.
type want struct {
	number       uint16
	index, count int
}

type request struct {
	run       uint32
	roundTrip time.Duration
	wants     []want
}

func (r request) encode() []byte {
	b := appendMillis(binary.BigEndian.AppendUint32(nil, r.run), r.roundTrip)
	for _, w := range r.wants {
		b = append(binary.BigEndian.AppendUint16(b, w.number), byte(w.index>>16), byte(w.index>>8), byte(w.index))
		b = binary.BigEndian.AppendUint16(b, uint16(w.count))
	}
	return b
}

func parseRequest(b []byte) (request, error) {
	if len(b) < requestFixedSize || (len(b)-requestFixedSize)%wantSize != 0 || len(b) > requestFixedSize+maxWants*wantSize {
		return request{}, fmt.Errorf("%w: a request with %d bytes of data", control.ErrMalformed, len(b))
	}
	r, wanted := request{run: binary.BigEndian.Uint32(b), roundTrip: millis(b[4:])}, 0
	for entry := range slices.Chunk(b[requestFixedSize:], wantSize) {
		w := want{binary.BigEndian.Uint16(entry), int(binary.BigEndian.Uint32(entry[1:]) & wholePackets), int(binary.BigEndian.Uint16(entry[5:]))}
		r.wants = append(r.wants, w)
		wanted += w.count
	}
	if wanted > maxWanted {
		return request{}, fmt.Errorf("%w: a request for %d units", control.ErrMalformed, wanted)
	}
	return r, nil
}

// A status is where the sender stands.
type status struct {
	// run changes whenever the numbers start afresh. It is 0 until a packet has
	// been sent in full.
	run uint32
	// first is the first packet of the run that went to this destination, age
	// ago, and last the newest that has been sent in full.
	first, last uint16
	age         time.Duration
	// span is the time from a packet's first fragment to its last.
	span time.Duration
	// prompt says that a unit is sent again as often as a request lists it, and once more
	// after half a round trip.
	prompt bool
}

func (s status) encode() []byte {
	b := binary.BigEndian.AppendUint32(nil, s.run)
	b = binary.BigEndian.AppendUint16(binary.BigEndian.AppendUint16(b, s.first), s.last)
	b = appendMillis(appendMillis(b, s.age), s.span)
	if s.prompt {
		return append(b, promptFlag)
	}
	return append(b, 0)
}

func parseStatus(b []byte) (status, error) {
	if len(b) < minStatusSize {
		return status{}, fmt.Errorf("%w: a status of %d bytes", control.ErrMalformed, len(b))
	}
	return status{
		run:    binary.BigEndian.Uint32(b),
		first:  binary.BigEndian.Uint16(b[4:]),
		last:   binary.BigEndian.Uint16(b[6:]),
		age:    millis(b[8:]),
		span:   millis(b[10:]),
		prompt: len(b) > minStatusSize && b[minStatusSize]&promptFlag != 0,
	}, nil
}

func appendMillis(b []byte, d time.Duration) []byte {
	return binary.BigEndian.AppendUint16(b, uint16(min(max(d.Milliseconds(), 0), math.MaxUint16)))
}

func millis(b []byte) time.Duration {
	return time.Duration(binary.BigEndian.Uint16(b)) * time.Millisecond
}
