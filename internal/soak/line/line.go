package line

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"math/bits"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/format/framing"
	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/internal/receive/engine"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/test/netem"
)

// The line bits of one byte.
const (
	synchronous = 8
	startStop   = 10
	withParity  = 11
)

// A line is a framing on the kind of line that it was made for.
type line struct {
	framing.Config
	byteBits int
	frame    int // the user octets in a frame
}

func newLine(kind framing.Kind, frame int) line {
	l := line{Config: framing.Default(kind), byteBits: startStop, frame: frame}
	switch {
	case l.HasParity():
		l.byteBits = withParity
	case kind == framing.HDLC || l.IsIEC():
		l.byteBits = synchronous
	}
	if l.IsIEC() {
		_, most := l.PieceLimits()
		l.frame = min(frame, most)
	} else if kind == framing.Iterative {
		l.frame -= frame % 3
	}
	if l.IsIEC() || kind == framing.Iterative {
		l.Piece = max(l.frame, min(frame, framing.MinPiece))
	}
	return l
}

// cross passes bytes to a decoder as a receiver gets them from a noisy line. A
// wrong start or stop bit garbles its character, and a port with parity notices.
func (l line) cross(sent []byte, noise netem.Impairment, to framing.Decoder) {
	const garble = 0xB5
	masks := noise.Apply(nil, netem.Datagram{Bytes: make([]byte, 2*len(sent))})[0].Bytes
	done := 0
	for i, c := range sent {
		// The data bits are at the bottom, then start, stop and parity.
		mask := binary.LittleEndian.Uint16(masks[2*i:]) & (1<<l.byteBits - 1)
		if mask == 0 {
			continue
		}
		to.Write(sent[done:i])
		c, done = c^byte(mask), i+1
		unframed := mask>>8&3 != 0
		if unframed {
			c ^= garble
		}
		if l.byteBits == withParity && (unframed || bits.OnesCount16(mask)%2 == 1) {
			to.BadCharacter(c)
		} else {
			to.Write([]byte{c})
		}
	}
	to.Write(sent[done:])
}

// A trial is the result of sending the packets with one fec.
type trial struct {
	FEC       pft.FEC `json:"fec"`
	Delivered int64   `json:"delivered"`
	Wrong     int64   `json:"wrong"`
	// Rate is how many packets a second fill the line.
	Rate float64 `json:"packets_per_second"`
}

func (s settings) packet(n int64) ([]byte, error) {
	return gen.Wrap(uint16(n), gen.TestPacket(uint64(s.Seed), uint64(n), s.Size))
}

func (l line) try(ctx context.Context, s settings, fec pft.FEC) (trial, error) {
	t, fragmenter := trial{FEC: fec}, pft.Encoder{Config: s.fragmenting(fec)}
	receiver := engine.New(engine.Config{ReassemblerConfig: pft.ReassemblerConfig{Offline: true}, Filters: []pft.Filter{{}}}, time.Time{})
	encoder, encoderErr := framing.NewEncoder(l.Config)
	decoder, err := framing.NewDecoder(l.Config, framing.Listener{
		MaxPacket: maxSize,
		OnUnit:    func(unit []byte, _ int64) { _ = receiver.Push(time.Time{}, 0, unit) }, // what counts is what comes out
		OnFault:   func(fault.Cause, int64) {},
	})
	err = errors.Join(encoderErr, err)
	if err != nil {
		return t, err
	}
	var n, lineBytes int64
	judge := func(deliveries []engine.Delivery) {
		for _, d := range deliveries {
			if want, _ := s.packet(n - int64(uint16(n)-d.Header.Seq)); bytes.Equal(d.Bytes, want) {
				t.Delivered++
			} else {
				t.Wrong++
			}
		}
	}
	for noise := netem.NewBitErrors(s.ErrorRate, uint64(s.Seed)); n < s.Packets && ctx.Err() == nil; n++ {
		packet, err := s.packet(n)
		if err != nil {
			return t, err
		}
		fragments, layout, err := fragmenter.Append(nil, uint16(n), packet)
		if err != nil {
			return t, err
		}
		sent, err := encoder.Append(nil, slices.Chunk(fragments, layout.FragmentSize))
		if err != nil {
			return t, err
		}
		l.cross(sent, noise, decoder)
		lineBytes += int64(len(sent))
		judge(receiver.Collect(nil, time.Time{}))
	}
	decoder.End()
	judge(receiver.Flush(nil))
	t.Rate = float64(s.Bitrate) * float64(n) / float64(lineBytes*int64(l.byteBits))
	return t, nil
}
