package eti

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/dcp/dcp/internal/arith/crc16"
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

// A deti is that item, with all ones for what is absent.
type deti struct {
	count, status, mid, phase byte
	mnsc, tsta, fic, rfud     []byte
}

func parseDETI(b []byte) (d deti, ok bool) {
	const fixed, atstSize, noMNSC = 6, 8, 0x01
	if len(b) < fixed {
		return d, false
	}
	ones := []byte(allOnes)
	d = deti{count: b[1], status: b[2], mid: b[3] >> 6, phase: b[3] >> 3 & 7, mnsc: b[4:fixed], tsta: ones[:3], rfud: ones[:3]}
	if b[3]&noMNSC != 0 {
		d.mnsc = ones[:2]
	}
	flags, rest := b[0], b[fixed:]
	ok = d.count < countModulus
	take := func(flag byte, size int, absent []byte) []byte {
		if flags&flag == 0 {
			return absent
		}
		if len(rest) < size {
			ok = false
			return absent
		}
		field := rest[:size]
		rest = rest[size:]
		return field
	}
	atst := take(hasATST, atstSize, d.tsta)
	d.tsta = atst[len(atst)-3:]
	d.fic = take(hasFIC, ficSize(d.mid), nil)
	d.rfud = take(hasRFUD, 3, d.rfud)
	return d, ok && len(rest) == 0
}

func parseEDI(packet []byte) (d deti, streams [][]byte, err error) {
	p, err := af.Parse(packet)
	if err != nil {
		return d, nil, errNotEDI
	}
	item, found := tag.Find(p.Payload, "deti")
	if !found {
		return d, nil, errNotEDI
	}
	d, ok := parseDETI(item.Value)
	items, err := tag.Parse(p.Payload)
	if !ok || err != nil {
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
	words := len(streams) + 1 + len(d.fic)/4
	for _, stream := range streams {
		words += len(stream[3:]) / 4
	}
	if fixedSize+4*words+trailerSize > FrameSize {
		return nil, errMalformed
	}
	b := append(append(make([]byte, 0, FrameSize), d.status), e.nextSync(d.count)...)
	b = append(b, d.count, byte(len(streams)))
	if d.fic != nil {
		b[5] |= ficFlag
	}
	b = binary.BigEndian.AppendUint16(b, uint16(d.phase)<<13|uint16(d.mid)<<11|uint16(words))
	for _, stream := range streams {
		b = binary.BigEndian.AppendUint16(append(b, stream[:2]...), uint16(stream[2]&^3)<<8|uint16(len(stream[3:])/8))
	}
	b = crc16.Append(e.MNSC.append(b, d.mnsc), 4)
	header := len(b)
	b = append(b, d.fic...)
	for _, stream := range streams {
		b = append(b, stream[3:]...)
	}
	b = append(append(crc16.Append(b, header), d.rfud...), d.tsta...)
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
