package air

import (
	"cmp"

	"github.com/dcp/dcp/internal/arith/bitfield"
	"github.com/dcp/dcp/internal/arith/crc8"
	"github.com/dcp/dcp/pkg/mdi"
)

// judgeAudio checks the framing of an audio super frame (ETSI ES 201 980 clause 5).
// In mode E one takes two frames, which are taken to be the first two and the
// last two of a super frame. No capture confirms which two.
func (j *Judge) judgeAudio(f *drmFrame, audio mdi.AudioInfo) {
	const firstHalves, secondHalves = 0b0101, 0b1010
	data, size := j.audioData(f, audio)
	hasStart, hasEnd := true, true
	if f.mode == mdi.RobustnessE {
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

// audioData returns the frame's share of an audio super frame, and the size of a whole one.
func (j *Judge) audioData(f *drmFrame, audio mdi.AudioInfo) (data []byte, size int) {
	const textSize = 4
	data = j.item(streamNames[audio.Stream]).Value
	if audio.Text {
		data = data[:max(len(data)-textSize, 0)]
	}
	if f.mode == mdi.RobustnessE {
		return data, 2 * len(data)
	}
	return data, len(data)
}

// hasDRMAudio reports whether the frame begins an audio super frame that has valid frames, or
// is of a coding that cannot be judged. In mode E any frame may begin one.
func (j *Judge) hasDRMAudio(f *drmFrame, audio mdi.AudioInfo) bool {
	data, size := j.audioData(f, audio)
	switch frames := aacFrames(f.mode, audio.SampleRate()); {
	case audio.Coding == mdi.CodingXHEAAC:
		return hasXHEHeader(data)
	case audio.Coding == mdi.CodingAAC && frames > 0:
		_, bad := badAACBorders(data, size, frames)
		return bad <= 1 // that costs only the two frames beside it
	default:
		return true
	}
}

// aacFrames returns how many frames an audio super frame has, or 0 for a rate that the mode lacks.
func aacFrames(mode mdi.Robustness, sampleRate int) int {
	if mode == mdi.RobustnessE {
		sampleRate /= 2
	}
	if sampleRate != 12000 && sampleRate != 24000 {
		return 0
	}
	return sampleRate / 2400
}

func (j *Judge) judgeAAC(data []byte, size, frames int) {
	if frames == 0 {
		j.flag(ruleAudio, "AAC does not have that sampling rate in this mode")
	} else if first, bad := badAACBorders(data, size, frames); bad > 0 {
		j.flagf(ruleAudio, "AAC frame border %d does not rise or lies outside the payload", first)
	}
}

// badAACBorders returns the number, from 1, of the first border that is out of place, and how many are.
func badAACBorders(data []byte, size, frames int) (first, bad int) {
	const borderBits = 12
	headerSize := (borderBits*(frames-1) + 7) / 8
	payload, r, end := size-headerSize-frames, bitfield.At(data, 0), 0
	for i := range frames - 1 {
		// Borders are sent modulo 4096.
		length := (r.Int(borderBits) - end) & (1<<borderBits - 1)
		if length == 0 || end+length >= payload {
			first, bad = cmp.Or(first, i+1), bad+1
		} else {
			end += length
		}
	}
	return first, bad
}

const xheHeaderSize = 2

func hasXHEHeader(data []byte) bool {
	return len(data) >= xheHeaderSize && data[1] == crc8.Sum(data[:1])
}

// judgeXHEHeader returns the number of frame borders, or 0 if the header is damaged.
func (j *Judge) judgeXHEHeader(data []byte) (borders int) {
	if !hasXHEHeader(data) {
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
