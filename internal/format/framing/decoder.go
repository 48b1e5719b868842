package framing

import (
	"bytes"
	"encoding/base64"
	"errors"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/format/deframe"
	"github.com/dcp/dcp/legacy/hdlc"
	"github.com/dcp/dcp/legacy/iec"
	"github.com/dcp/dcp/legacy/iterative"
	"github.com/dcp/dcp/pkg/pft"
)

// A Listener is told what a Decoder finds, with its offset in the line.
type Listener struct {
	// MaxPacket is the size of the largest AF packet.
	MaxPacket int
	// OnUnit gets a view that lasts until it returns. DCP's own CRC over the unit
	// may not have been checked.
	OnUnit func(unit []byte, offset int64)
	// OnFault gets the line code's verdict on each bad frame, and faults in good
	// frames that no bad one explains.
	OnFault func(cause fault.Cause, offset int64)
}

// A Decoder takes units out of a line. Its results do not depend on how the line
// is split into writes, and it holds little more than one unit.
type Decoder interface {
	Write(line []byte)
	// BadCharacter is Write for one character that came with a wrong parity or stop bit.
	BadCharacter(c byte)
	// End says that no more will come.
	End()
	// Skipped returns how many bytes of the line so far gave no unit.
	Skipped() int64
}

// NewDecoder returns a Decoder, or the error of [Config.Validate].
func NewDecoder(c Config, listener Listener) (Decoder, error) {
	if err := c.Validate(); err != nil {
		return nil, err
	}
	switch l := (byteCounter{Listener: listener}); {
	case c.IsHDLC():
		return newHDLCDecoder(c, l)
	case c.Kind == FT11:
		return newFT11Decoder(c, l)
	case c.IsIEC():
		d := &iecDecoder{assembler: assembler{byteCounter: l}}
		var err error
		d.codec, err = iec.NewDecoder(c.Link(), d.frame)
		return d, err
	case c.Kind == Iterative:
		d := &textDecoder{assembler: assembler{byteCounter: l}, code: c.Text}
		var err error
		d.codec, err = iterative.NewDecoder(c.Text, d.block)
		return d, err
	default:
		return &bareDecoder{Deframer: deframe.New(deframe.Config{MaxPacket: l.MaxPacket, Live: true, OnFault: l.OnFault}), listener: listener}, nil
	}
}

// causeOf returns the verdict of a codec, whose spelling the report keeps.
func causeOf[V interface {
	~string
	error
}](err error) fault.Cause {
	verdict, _ := errors.AsType[V](err)
	return fault.Cause(verdict)
}

// A byteCounter counts each byte of the line as part of a unit's frames or as skipped.
type byteCounter struct {
	Listener
	written, counted, skipped int64
}

func (l *byteCounter) Skipped() int64 { return l.skipped }

func (l *byteCounter) skipTo(offset int64) {
	if offset > l.counted {
		l.skipped, l.counted = l.skipped+offset-l.counted, offset
	}
}

func (l *byteCounter) deliver(unit []byte, from, to int64) {
	l.skipTo(from)
	l.counted = max(l.counted, to)
	l.OnUnit(unit, from)
}

type bareDecoder struct {
	*deframe.Deframer
	listener       Listener
	written, units int64 // in bytes
}

func (d *bareDecoder) Write(line []byte) {
	d.written += int64(len(line))
	d.Deframer.Write(line)
	d.drain()
}

// BadCharacter keeps the character, since FEC can mend it but not a shift.
func (d *bareDecoder) BadCharacter(c byte) {
	d.listener.OnFault(fault.BadParity, d.written)
	d.Write([]byte{c})
}

func (d *bareDecoder) End() {
	d.Deframer.End()
	d.drain()
}

func (d *bareDecoder) drain() {
	for unit := d.Next(); unit != nil; unit = d.Next() {
		d.listener.OnUnit(unit, d.units+d.Skipped())
		d.units += int64(len(unit))
	}
}

type hdlcDecoder struct {
	byteCounter
	codec interface {
		Write([]byte) (int, error)
		InFrame() bool
	}
	prefix  []byte
	global  []byte // the prefix of a frame for all stations
	perByte int64  // the codec's positions in one byte
}

func newHDLCDecoder(c Config, l byteCounter) (_ Decoder, err error) {
	d := &hdlcDecoder{byteCounter: l, prefix: []byte(c.Station + c.Control), global: append([]byte{hdlc.AllStations}, c.Control...), perByte: 1}
	if link := c.hdlcLink(max(l.MaxPacket, pft.MaxHeaderSize+pft.MaxPayload)); c.Kind == HDLC {
		d.perByte = 8
		d.codec, err = hdlc.NewDecoder(link, d.frame)
	} else {
		d.codec, err = hdlc.NewAsyncDecoder(link, c.ReceiveMap, d.frame)
	}
	return d, err
}

func (d *hdlcDecoder) Write(line []byte) {
	d.written += int64(len(line))
	_, _ = d.codec.Write(line) // never fails
}

func (d *hdlcDecoder) BadCharacter(c byte) {
	if async, ok := d.codec.(*hdlc.AsyncDecoder); ok {
		d.written++
		async.BadCharacter()
	} else {
		d.Write([]byte{c}) // the FCS decides
	}
}

func (d *hdlcDecoder) End() {
	if d.codec.InFrame() {
		d.OnFault(fault.Truncated, d.counted)
	}
	if d.codec.InFrame() || d.counted == 0 {
		d.skipTo(d.written)
	}
}

func (d *hdlcDecoder) frame(f hdlc.Frame, err error) {
	from, to := f.From/d.perByte, f.To/d.perByte
	unit, ours := bytes.CutPrefix(f.Data, d.prefix)
	if !ours {
		unit, ours = bytes.CutPrefix(f.Data, d.global)
	}
	switch {
	case err != nil:
		d.OnFault(causeOf[hdlc.Verdict](err), from)
	case !ours:
		d.OnFault(fault.OtherStation, from)
	case len(unit) > 0:
		// What lies between frames is flags and fill.
		d.counted = from
		d.deliver(unit, from, to)
	}
	d.skipTo(to)
}

type iecDecoder struct {
	assembler
	codec *iec.Decoder
}

func (d *iecDecoder) Write(line []byte) {
	d.written += int64(len(line))
	_, _ = d.codec.Write(line) // never fails
}

func (d *iecDecoder) BadCharacter(byte) {
	d.written++
	d.codec.BadCharacter(iec.ErrParity)
}

func (d *iecDecoder) End() {
	d.codec.Idle()
	d.end()
}

func (d *iecDecoder) frame(f iec.Frame, err error) {
	if err != nil {
		d.fail(causeOf[iec.Verdict](err), f.From)
	} else {
		d.add(f.Data, f.From, f.To)
	}
}

type textDecoder struct {
	assembler
	code  iterative.Code
	codec *iterative.Decoder
	// text is the start of a group of four characters that the next block goes on with.
	text, piece []byte
}

func (d *textDecoder) Write(line []byte) {
	d.written += int64(len(line))
	_, _ = d.codec.Write(line) // never fails
}

func (d *textDecoder) BadCharacter(c byte) { d.Write([]byte{d.code.Character(c) ^ 0x80}) }

func (d *textDecoder) End() {
	d.codec.End()
	d.end()
}

func (d *textDecoder) block(b iterative.Block, err error) {
	if err != nil {
		d.text = d.text[:0]
		d.fail(causeOf[iterative.Verdict](err), b.From)
		return
	}
	last := len(b.Text) - 1
	d.text = append(d.text, b.Text[1:last]...)
	text, whole := d.text, len(d.text)
	if b.Text[last] == iterative.ETB {
		whole -= whole % 4
	}
	d.piece, err = base64.StdEncoding.AppendDecode(d.piece[:0], text[:whole])
	if err != nil {
		d.text = text[:0]
		d.reject(fault.NotDCP, b.From)
		return
	}
	d.text = text[:copy(text, text[whole:])]
	d.add(d.piece, b.From, b.To)
}
