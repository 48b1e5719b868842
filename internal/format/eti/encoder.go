package eti

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/dcp/dcp/internal/arith/crc16"
	"github.com/dcp/dcp/internal/inspect/dab"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/tag"
)

var (
	errNotEDI    = errors.New("only a whole EDI packet with a deti item has an ETI form")
	errMalformed = errors.New("the deti or est items of an EDI packet are malformed, or do not fit an ETI frame")
)

// An Encoder turns the AF packets of one stream into raw frames.
type Encoder struct {
	MNSC Order

	lastSync string
}

// orOnes returns the last bytes of a field, or all ones if it is absent.
func orOnes(field []byte, size int) []byte {
	if field == nil {
		field = []byte(allOnes)
	}
	return field[len(field)-size:]
}

func parseEDI(packet []byte) (d dab.DETI, streams [][]byte, err error) {
	p, err := af.Parse(packet)
	if err != nil {
		return d, nil, errNotEDI
	}
	item, found := tag.Find(p.Payload, "deti")
	if !found {
		return d, nil, errNotEDI
	}
	d, ok := dab.ParseDETI(item)
	items, err := tag.Parse(p.Payload)
	if !ok || d.Counter.Low >= countModulus || err != nil {
		return d, nil, errMalformed
	}
	var byNumber [maxStreams][]byte
	count, highest := 0, 0
	for _, it := range items.Items {
		if it.Name[:3] != "est" {
			continue
		}
		n := int(it.Name[3])
		if n < 1 || n > maxStreams || it.Bits%64 != 24 || byNumber[n-1] != nil {
			return d, nil, errMalformed
		}
		byNumber[n-1], count, highest = it.Value, count+1, max(highest, n)
	}
	if count != highest {
		return d, nil, errMalformed
	}
	return d, byNumber[:count], nil
}

// Encode returns the frame of a packet.
func (e *Encoder) Encode(packet []byte) ([]byte, error) {
	d, streams, err := parseEDI(packet)
	if err != nil {
		return nil, err
	}
	words := len(streams) + 1 + len(d.FIC)/4
	for _, stream := range streams {
		words += len(stream[3:]) / 4
	}
	if fixedSize+4*words+trailerSize > FrameSize {
		return nil, errMalformed
	}
	count := byte(d.Counter.Low)
	b := append(append(make([]byte, 0, FrameSize), byte(d.Status)), e.nextSync(count)...)
	b = append(b, count, byte(len(streams)))
	if d.FIC != nil {
		b[5] |= ficFlag
	}
	b = binary.BigEndian.AppendUint16(b, uint16(d.Phase)<<13|uint16(d.Mode)<<11|uint16(words))
	for _, stream := range streams {
		b = binary.BigEndian.AppendUint16(append(b, stream[:2]...), uint16(stream[2]&^3)<<8|uint16(len(stream[3:])/8))
	}
	b = crc16.Append(e.MNSC.append(b, orOnes(d.MNSC, 2)), 4)
	header := len(b)
	b = append(b, d.FIC...)
	for _, stream := range streams {
		b = append(b, stream[3:]...)
	}
	b = append(append(crc16.Append(b, header), orOnes(d.RFUD, 3)...), orOnes(d.ATST, 3)...)
	return append(b, bytes.Repeat([]byte{padding}, FrameSize-len(b))...), nil
}

// nextSync begins as ODR-DabMux would. It alternates across a loss too, since players
// drop a frame that repeats the word.
func (e *Encoder) nextSync(count byte) string {
	if e.lastSync == evenSync || e.lastSync == "" && count%2 == 1 {
		e.lastSync = oddSync
	} else {
		e.lastSync = evenSync
	}
	return e.lastSync
}
