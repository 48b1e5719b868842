package mdi

import "slices"

// Audio is what the stream of a [Signal] holds.
type Audio uint8

const (
	// AudioRandom is pseudo-random bytes. A modulator takes them, but receivers mute.
	AudioRandom Audio = iota
	// AudioTone is a 1 kHz sine with its peak at -20.5 dBFS.
	AudioTone
	// AudioSilence is audio that decodes without errors, to nothing.
	AudioSilence
)

// An aacFrame is mono AAC at 24 kHz that can be repeated, and padded with zeros to any length.
type aacFrame struct {
	crc   byte
	bytes []byte
}

var (
	// toneFrame sets spectral lines 79 and 80, and no others.
	toneFrame    = aacFrame{0x33, []byte{0x04, 0x0B, 0x80, 0x3C, 0x21, 0x00, 0x14, 0x2D, 0x20}}
	silenceFrame = aacFrame{0x10, nil}
)

// superFrame returns an audio super frame with equal protection (ETSI ES 201 980 clause
// 5.4.1): the borders between the frames, a CRC for each, and the frames.
func (f aacFrame) superFrame(size, frames int) []byte {
	const borderBits = 12
	headerSize := ((frames-1)*borderBits + 7) / 8
	frameSize := (size - headerSize - frames) / frames
	block := make([]byte, size)
	for i := range frames - 1 {
		// Two borders share three bytes.
		border := (i + 1) * frameSize % (1 << borderBits) << (4 - i%2*4)
		block[i*borderBits/8] |= byte(border >> 8)
		block[i*borderBits/8+1] |= byte(border)
	}
	copy(block[headerSize:], slices.Repeat([]byte{f.crc}, frames))
	for i := range frames {
		copy(block[headerSize+frames+i*frameSize:], f.bytes)
	}
	return block
}
