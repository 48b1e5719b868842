package mdi

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/dcp/dcp/internal/arith/bitfield"
	"github.com/dcp/dcp/internal/arith/crc16"
)

const (
	// TextPieceSize is how many bytes at the end of each frame's audio stream carry text.
	TextPieceSize = 4
	// MaxText is the most bytes in a text message.
	MaxText = 128
)

// segmentStart is the piece before each segment.
var segmentStart = [TextPieceSize]byte{0xFF, 0xFF, 0xFF, 0xFF}

// TextPieces encodes a text message (ETSI ES 201 980 clause 6.5), a piece for each frame. The
// pieces may be sent over and over. Give each new message the other toggle.
func TextPieces(message string, toggle bool) (pieces [][TextPieceSize]byte, err error) {
	const segmentSize, firstNumber = 16, 15
	if message == "" || len(message) > MaxText || !utf8.ValidString(message) {
		return nil, fmt.Errorf("a text message is 1 to %d bytes of UTF-8", MaxText)
	}
	segments := slices.Collect(slices.Chunk([]byte(message), segmentSize))
	for n, body := range segments {
		var w bitfield.Writer
		w.Flag(toggle)
		w.Flag(n == 0)
		w.Flag(n == len(segments)-1)
		w.Flag(false) // no command
		w.Int(4, len(body)-1)
		w.Int(4, cmp.Or(n, firstNumber))
		pieces = append(pieces, segmentStart)
		for chunk := range slices.Chunk(crc16.Append(append(w.Bytes, body...), 0), TextPieceSize) {
			var piece [TextPieceSize]byte
			copy(piece[:], chunk)
			pieces = append(pieces, piece)
		}
	}
	return pieces, nil
}

// A textAssembler gathers the text messages of one audio stream (ETSI ES 201 980 clause 6.5).
type textAssembler struct {
	// message is the last whole one.
	message string

	// pending is the segment so far, if one has begun.
	pending []byte
	begun   bool

	toggle   bool
	segments [8]string
	// count is how many segments the message has, once its last has come.
	count int
}

// add takes the last bytes of a frame.
func (t *textAssembler) add(piece []byte) {
	const headerSize, crcSize, clearDisplay, firstNumber = 2, 2, 1, 0
	if bytes.Equal(piece, segmentStart[:]) {
		t.pending, t.begun = t.pending[:0], true
		return
	}
	if !t.begun {
		return
	}
	t.pending = append(t.pending, piece...)
	r := bitfield.At(t.pending, 0)
	toggle, first, last, command, length := r.Flag(), r.Flag(), r.Flag(), r.Flag(), r.Int(4)
	r.Skip(1)
	number, end := r.Int(3), headerSize+length+1
	if first {
		number = firstNumber
	}
	if command {
		end = headerSize
	}
	if len(t.pending) < end+crcSize {
		return
	}
	t.begun = false
	switch {
	case !crc16.Valid(t.pending[:end+crcSize]):
	case command && length == clearDisplay:
		*t = textAssembler{}
	case !command:
		body := string(t.pending[headerSize:end])
		// After a loss the toggle may have changed twice, which only the text shows.
		if toggle != t.toggle || t.segments[number] != "" && t.segments[number] != body {
			t.toggle, t.segments, t.count = toggle, [8]string{}, 0
		}
		t.segments[number] = body
		if last {
			t.count = number + 1
		}
		t.finish()
	}
}

func (t *textAssembler) finish() {
	for _, segment := range t.segments[:max(t.count, 1)] {
		if segment == "" || t.count == 0 {
			return
		}
	}
	t.message = strings.TrimRight(strings.Join(t.segments[:t.count], ""), " \x00")
}
