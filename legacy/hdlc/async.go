package hdlc

import "encoding/binary"

const (
	escape    = 0x7D
	escapeBit = 0x20
)

// A Map is a set of the octets below 20 hexadecimal: bit c stands for octet c
// (RFC 1662 clause 7.1).
type Map uint32

// Common maps. Sending with AllControls and receiving with 0 suits any peer.
const (
	AllControls Map = 0xFFFFFFFF
	XonXoff     Map = 1<<0x11 | 1<<0x13
)

func (m Map) has(octet byte) bool { return m>>octet&1 == 1 }

// An AsyncEncoder makes an octet-stuffed line.
type AsyncEncoder struct {
	rules
	escaped   [256]bool
	afterFlag bool
}

// NewAsyncEncoder returns an encoder that escapes the octets in send, besides
// the flag and the escape.
func NewAsyncEncoder(link Link, send Map) (*AsyncEncoder, error) {
	r, err := link.rules()
	if err != nil {
		return nil, err
	}
	e := &AsyncEncoder{rules: r}
	for octet := range e.escaped {
		e.escaped[octet] = octet == flag || octet == escape || send.has(byte(octet))
	}
	return e, nil
}

// Append adds a frame, its FCS and a closing flag to dst. It adds an opening
// flag unless the line already ends in one.
func (e *AsyncEncoder) Append(dst, frame []byte) ([]byte, error) {
	if err := e.admit(frame, 8*len(frame)); err != nil {
		return dst, err
	}
	var fcs [4]byte
	binary.LittleEndian.PutUint32(fcs[:], e.sum(frame, 8*len(frame)))
	dst = e.content(e.content(e.open(dst), frame), fcs[:e.degree/8])
	return append(dst, flag), nil
}

// AppendAborted adds the start of a frame and then the abort sequence.
func (e *AsyncEncoder) AppendAborted(dst, start []byte) []byte {
	return append(e.content(e.open(dst), start), escape, flag)
}

// Pause gives the next frame an opening flag of its own, which keeps noise on a
// resting line out of it.
func (e *AsyncEncoder) Pause() { e.afterFlag = false }

func (e *AsyncEncoder) open(dst []byte) []byte {
	if e.afterFlag {
		return dst
	}
	e.afterFlag = true
	return append(dst, flag)
}

func (e *AsyncEncoder) content(dst, b []byte) []byte {
	for _, octet := range b {
		if e.escaped[octet] {
			dst, octet = append(dst, escape), octet^escapeBit
		}
		dst = append(dst, octet)
	}
	return dst
}

// An AsyncDecoder finds the frames of an octet-stuffed line. Octets before the
// first flag are neither a frame nor an error.
type AsyncDecoder struct {
	rules
	handle  Handler
	dropped Map

	position, opened         int64
	content                  []byte
	inFrame, escaped, marked bool
}

// NewAsyncDecoder returns a decoder that drops the octets in receive, as
// something that equipment on the way has put in.
func NewAsyncDecoder(link Link, receive Map, handle Handler) (*AsyncDecoder, error) {
	r, err := link.rules()
	if err != nil {
		return nil, err
	}
	return &AsyncDecoder{rules: r, handle: handle, dropped: receive}, nil
}

// InFrame reports whether part of a frame has come since the last flag.
func (d *AsyncDecoder) InFrame() bool { return d.inFrame && len(d.content) > 0 }

// Write takes the next octets of the line. It never fails.
func (d *AsyncDecoder) Write(line []byte) (int, error) {
	limit := d.maxFrame + d.degree/8
	for i, octet := range line {
		switch {
		case octet == flag:
			d.closeFrame(d.position + int64(i) + 1)
		case d.dropped.has(octet) || !d.inFrame:
		case d.escaped:
			d.escaped = false
			if len(d.content) <= limit {
				d.content = append(d.content, octet^escapeBit)
			}
		case octet == escape:
			d.escaped = true
		case len(d.content) <= limit:
			d.content = append(d.content, octet)
		}
	}
	d.position += int64(len(line))
	return len(line), nil
}

// BadCharacter stands for one character that came with a wrong stop or parity
// bit. The frame that holds it gets ErrFraming.
func (d *AsyncDecoder) BadCharacter() {
	d.position++
	d.marked = d.inFrame
	d.escaped = false
}

func (d *AsyncDecoder) closeFrame(end int64) {
	switch f := (Frame{From: d.opened, To: end}); {
	case d.escaped:
		d.handle(f, ErrAbort)
	case d.marked:
		d.handle(f, ErrFraming)
	case len(d.content) > 0:
		err := d.judge(&f, d.content, 8*len(d.content))
		d.handle(f, err)
	}
	d.content, d.opened = d.content[:0], end
	d.inFrame = true
	d.escaped = false
	d.marked = false
}
