//go:build linux

package main

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/dcp/dcp/internal/arith/crc32mpeg"
	"github.com/dcp/dcp/internal/format/gse"
	"github.com/dcp/dcp/pkg/pft"
)

// maxField is about the data field of a normal DVB-S2 frame at rate 3/4.
const maxField = 6000

// inCarriers returns the packets' fragments as MPE in a transport stream, and as GSE in baseband frames.
func inCarriers(packets [][]byte) (transport, baseband []byte, err error) {
	encoder := pft.Encoder{Config: config}
	var field []byte
	for n, packet := range packets {
		fragments, layout, err := encoder.Append(nil, uint16(n), packet)
		if err != nil {
			return nil, nil, err
		}
		for fragment := range slices.Chunk(fragments, layout.FragmentSize) {
			datagram := inUDP(fragment)
			transport = appendMPE(transport, datagram)
			if len(field)+len(datagram) > maxField {
				baseband, field = appendBaseband(baseband, field), field[:0]
			}
			field = appendGSE(field, datagram)
		}
	}
	return transport, appendBaseband(baseband, field), nil
}

var be = binary.BigEndian

// inUDP returns an IPv4 datagram without checksums.
func inUDP(payload []byte) []byte {
	b := be.AppendUint16([]byte{0x45, 0}, uint16(28+len(payload)))
	b = append(b, 0, 0, 0, 0, 64, 17, 0, 0, 192, 0, 2, 1, 192, 0, 2, 2, 0x27, 0x0E, 0x27, 0x0E)
	return append(append(be.AppendUint16(b, uint16(8+len(payload))), 0, 0), payload...)
}

// appendMPE begins the datagram's section in a transport packet of its own.
func appendMPE(stream, datagram []byte) []byte {
	const packetSize, payloadSize, pid, starts = 188, 184, 101, 0x4000
	section := append(be.AppendUint16([]byte{0x3E}, uint16(0xB000+13+len(datagram))), 0, 0, 0xC1, 0, 0, 0, 0, 0, 0)
	section = append(section, datagram...)
	section = be.AppendUint32(section, crc32mpeg.Sum(section))
	header := uint16(starts | pid)
	for part := range slices.Chunk(append([]byte{0}, section...), payloadSize) {
		continuity := byte(len(stream) / packetSize % 16)
		stream = append(be.AppendUint16(append(stream, 0x47), header), 0x10|continuity)
		stream = append(append(stream, part...), bytes.Repeat([]byte{0xFF}, payloadSize-len(part))...)
		header = pid
	}
	return stream
}

// appendGSE adds a whole datagram without a label.
func appendGSE(field, datagram []byte) []byte {
	return append(append(be.AppendUint16(field, uint16(0xE000+2+len(datagram))), 8, 0), datagram...)
}

func appendBaseband(file, field []byte) []byte {
	header := append(be.AppendUint16([]byte{0x42, 1, 0, 0}, uint16(8*len(field))), 0, 0, 0)
	var crc byte
	for _, next := range header {
		crc ^= next
		for range 8 {
			crc = crc<<1 ^ crc>>7*0xD5
		}
	}
	return append(append(append(append(file, gse.Marker), header...), crc), field...)
}
