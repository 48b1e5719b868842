package air

import (
	"github.com/dcp/dcp/internal/arith/bitfield"
	"github.com/dcp/dcp/internal/arith/crc8"
	"github.com/dcp/dcp/pkg/mdi"
)

// judgeAudio checks the framing of an audio super frame (ETSI ES 201 980 clause 5).
// In mode E one takes two frames, which are taken to be the first two and the
// last two of a super frame. No capture confirms that, nor the xHE-AAC layout.
func (j *Judge) judgeAudio(f *drmFrame, audio mdi.AudioInfo) {
	const textSize, firstHalves, secondHalves = 4, 0b0101, 0b1010
	data := j.item(streamNames[audio.Stream]).Value
	if audio.Text {
		data = data[:max(len(data)-textSize, 0)]
	}
	size, hasStart, hasEnd := len(data), true, true
	if f.mode == modeE {
		size *= 2
		hasStart, hasEnd = f.places != 0 && f.places&secondHalves == 0, f.places != 0 && f.places&firstHalves == 0
	}
	if audio.Coding == mdi.CodingAAC && hasStart {
		j.judgeAAC(data, size, aacFrames(f.mode, audio.SampleRate()))
	}
	if audio.Coding != mdi.CodingXHEAAC {
		return
	}
	borders := &j.drm.xheBorders[audio.Stream]
	if hasStart {
		*borders = j.judgeXHEHeader(data)
	}
	if hasEnd && (hasStart || j.drm.last.legal) {
		j.judgeXHEDirectory(data, size, *borders)
	}
}

// aacFrames returns how many frames an audio super frame has, or 0 for a rate that the mode lacks.
func aacFrames(mode mdi.Robustness, sampleRate int) int {
	if mode == modeE {
		sampleRate /= 2
	}
	if sampleRate != 12000 && sampleRate != 24000 {
		return 0
	}
	return sampleRate / 2400
}

func (j *Judge) judgeAAC(data []byte, size, frames int) {
	const borderBits = 12
	if frames == 0 {
		j.flag(ruleAudio, "AAC does not have that sampling rate in this mode")
		return
	}
	headerSize := (borderBits*(frames-1) + 7) / 8
	payload, r, end := size-headerSize-frames, bitfield.At(data, 0), 0
	for i := range frames - 1 {
		// Borders are sent modulo 4096.
		length := (r.Int(borderBits) - end) & (1<<borderBits - 1)
		end += length
		if length == 0 || end >= payload {
			j.flagf(ruleAudio, "AAC frame border %d does not rise or lies outside the payload", i+1)
			return
		}
	}
}

const xheHeaderSize = 2

// judgeXHEHeader returns the number of frame borders, or 0 if the header is damaged.
func (j *Judge) judgeXHEHeader(data []byte) (borders int) {
	if len(data) < xheHeaderSize || data[1] != crc8.Sum(data[:1]) {
		j.flag(ruleAudio, "the xHE-AAC header has a bad CRC")
		return 0
	}
	return int(data[0] >> 4)
}

// judgeXHEDirectory checks the borders at the end of data.
func (j *Judge) judgeXHEDirectory(data []byte, size, borders int) {
	const entrySize, begunEarlier = 2, 0xFFE
	payload, last := size-xheHeaderSize-entrySize*borders, -1
	if payload < 0 || len(data) < entrySize*borders {
		j.flag(ruleAudio, "the xHE-AAC directory does not fit the stream")
		return
	}
	for i := range borders {
		r := bitfield.At(data, 8*(len(data)-entrySize*(i+1)))
		offset, repeated := r.Int(12), r.Int(4)
		if i == 0 && offset >= begunEarlier && repeated == borders {
			continue
		}
		if repeated != borders || offset <= last || offset >= payload {
			j.flagf(ruleAudio, "xHE-AAC frame border %d does not rise or lies outside the payload", i+1)
			return
		}
		last = offset
	}
}
