package eti

import (
	"bytes"
	"encoding/binary"

	"github.com/dcp/dcp/internal/arith/crc16"
	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/inspect/dab"
	"github.com/dcp/dcp/pkg/af"
)

// A Decoder turns raw, streamed or framed ETI into AF packets. Each frame has its own
// length and CRCs, so what lies between frames does not matter. It holds one write
// and four frames.
type Decoder struct {
	MNSC Order
	// OnPacket gets a view.
	OnPacket func(packet []byte)
	OnFault  func(cause fault.Cause)

	buf, items, packet []byte
	ended              bool
	counter            counter
	held               []heldFrame
	// padding is how many more bytes may still belong to the last frame.
	padding int
	skipped int64
}

// Skipped returns how many bytes so far were neither a sound frame nor its padding.
func (d *Decoder) Skipped() int64 { return d.skipped }

// maxHeld frames wait for a CIF count, which every fourth has.
const maxHeld = 3

type heldFrame struct {
	frame []byte
	place
}

// End says that no more bytes will come.
func (d *Decoder) End() {
	d.ended = true
	d.Write(nil)
	d.releaseHeld()
}

// Write takes the next bytes.
func (d *Decoder) Write(b []byte) {
	d.buf = append(d.buf, b...)
	rest := d.buf
	for len(rest) >= fixedSize {
		used := 1
		if hasSync(rest) && string(rest[4:fixedSize]) != allOnes { // not a null frame
			used = d.read(rest)
		}
		if used == 0 {
			break
		}
		rest = rest[used:]
		d.account(used)
	}
	if len(rest) < len(d.buf) {
		d.buf = d.buf[:copy(d.buf, rest)]
	}
}

// account takes the size of a frame, or 1 for a byte that begins none.
func (d *Decoder) account(used int) {
	const lengthField = 2 // before each frame of the streamed and the framed form
	switch {
	case used > 1:
		d.padding = FrameSize - used + lengthField
	case d.padding > 0:
		d.padding--
	default:
		d.skipped++
	}
}

// read returns how many bytes it has used, or 0 if it needs more.
func (d *Decoder) read(b []byte) int {
	header, size := headerSize(b), frameSize(b)
	whole := len(b) >= header && (!validHeader(b) || len(b) >= size)
	switch {
	case !whole && !d.ended:
		return 0
	case !whole:
		d.OnFault(fault.Truncated)
	case validHeader(b) && size <= FrameSize && addsUp(b) && crc16.Valid(b[header:size-trailerSize+2]):
		d.accept(b[:size])
		return size
	default:
		d.OnFault(fault.BadETI)
	}
	return 1
}

func ficSizeOf(frame []byte) int {
	if frame[5]&ficFlag == 0 {
		return 0
	}
	return dab.FICSize(int(frame[6] >> 3 & 3))
}

func phaseOf(frame []byte) byte { return frame[6] >> 5 }

func streamSize(description []byte) int { return 8 * int(number(description[2:])&0x03FF) }

// addsUp reports whether a header's values are possible, and its lengths agree.
func addsUp(frame []byte) bool {
	header := headerSize(frame)
	size := header + ficSizeOf(frame) + trailerSize
	for at := fixedSize; at < header-4; at += 4 {
		size += streamSize(frame[at:])
	}
	return size == frameSize(frame) && frame[4] < countModulus && frame[5]&^ficFlag <= maxStreams
}

// accept passes a sound frame on, unless its FCT has jumped and the next CIF count will tell how far.
func (d *Decoder) accept(frame []byte) {
	fct := int(frame[4])
	frames, certain := d.counter.advance(fct, phaseOf(frame), cifCount(frame))
	if certain && frames > 1 {
		d.moveHeld(frames - 1)
	}
	jumped := frames > 1 || d.counter.fct() != fct
	if !certain && (jumped || len(d.held) > 0) && len(d.held) < maxHeld {
		d.held = append(d.held, heldFrame{bytes.Clone(frame), d.counter.place})
		return
	}
	d.releaseHeld()
	d.convert(frame, d.counter.place)
}

// moveHeld puts the held frames behind a gap that has only now shown, as far as their FCT allows.
func (d *Decoder) moveHeld(gap int) {
	for i, h := range d.held {
		by := gap - modulo(h.count+gap-int(h.frame[4]), countModulus)
		if by > 0 {
			d.held[i].place = h.plus(by)
			d.held[i].phase = phaseOf(h.frame)
		}
	}
}

func (d *Decoder) releaseHeld() {
	for _, h := range d.held {
		d.convert(h.frame, h.place)
	}
	d.held = nil
}

func (d *Decoder) convert(frame []byte, where place) {
	header := headerSize(frame)
	b := d.items[:0]
	b = append(b, "*ptr\x00\x00\x00\x40DETI\x00\x00\x00\x00"...)
	b = d.appendDETI(b, frame, where)
	streams := frame[header+ficSizeOf(frame):]
	for at, n := fixedSize, byte(1); at < header-4; at, n = at+4, n+1 {
		size := streamSize(frame[at:])
		b = binary.BigEndian.AppendUint32(append(b, 'e', 's', 't', n), uint32(8*(3+size)))
		b = append(b, frame[at], frame[at+1], frame[at+2]&^3)
		b, streams = append(b, streams[:size]...), streams[size:]
	}
	b = append(b, make([]byte, -len(b)&7)...) // to whole 8 bytes, as multiplexers pad
	d.items = b
	d.packet, _ = af.New(where.seq, d.items).Append(d.packet[:0]) // a frame is far below its limit
	d.OnPacket(d.packet)
}

func (d *Decoder) appendDETI(b, frame []byte, where place) []byte {
	header, trailer := headerSize(frame), frame[len(frame)-trailerSize:]
	rfud, tsta := trailer[2:5], trailer[5:]
	b = append(b, "deti\x00\x00\x00\x00"...)
	start := len(b)
	mid := frame[6] >> 3 & 3
	b = append(b, byte(where.count/countModulus), byte(where.fct()), frame[0], mid<<6|where.phase<<3)
	b = d.MNSC.append(b, frame[header-4:])
	if string(tsta) != allOnes[:3] {
		b[start] |= dab.HasATST
		b = append(append(b, 0, 0, 0, 0, 0), tsta...) // ETI has neither UTCO nor Seconds
	}
	if size := ficSizeOf(frame); size > 0 {
		b[start] |= dab.HasFIC
		b = append(b, frame[header:header+size]...)
	}
	if string(rfud) != allOnes[:3] {
		b[start] |= dab.HasRFUD
		b = append(b, rfud...)
	}
	binary.BigEndian.PutUint32(b[start-4:], uint32(8*(len(b)-start)))
	return b
}
