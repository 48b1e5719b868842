package iec

import "slices"

// maxFrame is more than the octets of the longest frame.
const maxFrame = 320

// A Decoder reads octets, in which idle time cannot be seen. After an error it
// searches on from the second octet of the bad frame, and takes no single
// character until a frame has passed. FT1.1 has no start character to search
// for, so it delivers nothing after an error until [Decoder.Idle].
//
// The search gives a verdict only where a frame was due or a header is sound,
// and none for chance start characters. A header with one wrong field still shows
// where the next frame is due. The search is weaker than the idle rule: if the
// first block of a frame is a full one, any later block that follows a chance
// start character passes for it.
type Decoder struct {
	link    Link
	handle  Handler
	scratch []byte

	held     []byte // the start of a frame
	need     int    // how long held must be before another look is of use
	position int64  // of held[0]
	due      int64  // where the next frame starts, or the last bad one if that is not known
	hunting  bool
	// possibleStarts is where the next frame may start after one with a damaged header.
	possibleStarts []int64
}

// NewDecoder returns a Decoder that is ready for a frame.
func NewDecoder(link Link, handle Handler) (*Decoder, error) {
	if err := link.Validate(); err != nil {
		return nil, err
	}
	return &Decoder{link: link, handle: handle, scratch: make([]byte, 0, maxFrame)}, nil
}

// Write takes the next octets. It never fails.
func (d *Decoder) Write(line []byte) (int, error) {
	const stride = 4096 // bounds held
	for rest := line; len(rest) > 0; {
		n := min(len(rest), stride)
		d.held, rest = append(d.held, rest[:n]...), rest[n:]
		if len(d.held) >= d.need {
			d.scan("")
		}
	}
	return len(line), nil
}

// BadCharacter stands for one character that the port found wrong, for the
// reason ErrParity or ErrFraming.
func (d *Decoder) BadCharacter(reason Verdict) {
	d.scan(reason)
	if d.position == d.due && !d.stopped() {
		d.handle(Frame{From: d.position, To: d.position + 1}, reason)
	}
	d.position++
	d.hunting = true
}

// Idle says that the line has ended, or has been idle for [Link.IdleBits]. A
// frame in progress gets ErrTruncated, and the decoder is ready for another.
func (d *Decoder) Idle() {
	d.scan(ErrTruncated)
	d.hunting = false
	d.due = d.position
	d.possibleStarts = d.possibleStarts[:0]
}

func (d *Decoder) stopped() bool { return d.hunting && d.link.Format == FT11 }

// scan reads the frames in held. One that is not whole waits for more, unless
// there is a verdict for it.
func (d *Decoder) scan(unfinished Verdict) {
	b := d.held
	for d.need = 0; len(b) > 0; {
		step := len(b)
		if !d.stopped() {
			r := d.link.parse(b, d.scratch)
			if d.lostAtFrame(r) && len(b) < d.link.headerSize() && unfinished == "" {
				r = r.with(ErrTruncated, d.link.headerSize()) // the rest of the header may give its length
			}
			if r.verdict == ErrTruncated {
				if unfinished == "" {
					d.need = r.size
					break
				}
				r = r.with(unfinished, len(b))
			}
			step = d.settle(r, b)
		}
		b, d.position = b[step:], d.position+int64(step)
	}
	d.held = d.held[:copy(d.held, b)]
}

// lostAtFrame reports whether a frame may start here, and r fails without giving its size.
func (d *Decoder) lostAtFrame(r reading) bool {
	return r.verdict != "" && r.extent == 0 && (d.position == d.due || slices.Contains(d.possibleStarts, d.position))
}

// settle reports a reading of b, and returns how many octets to go on by.
func (d *Decoder) settle(r reading, b []byte) int {
	var guesses []int
	if d.lostAtFrame(r) {
		guesses = d.link.guessExtents(b)
	}
	r.From, r.To = d.position, d.position+int64(r.size)
	switch {
	case r.Single && d.hunting:
	case r.verdict == "":
		d.hunting = false
		d.due = r.To
		d.possibleStarts = d.possibleStarts[:0]
		d.handle(r.Frame, nil)
		return r.size
	case r.From == d.due || r.From > d.due && r.trusted || guesses != nil:
		d.hunting = true
		d.due = r.From + int64(r.extent)
		d.possibleStarts = d.possibleStarts[:0]
		for _, extent := range guesses {
			d.possibleStarts = append(d.possibleStarts, r.From+int64(extent))
		}
		d.handle(r.Frame, r.verdict)
	}
	return 1
}
