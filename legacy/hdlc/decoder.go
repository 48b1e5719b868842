package hdlc

// An unstuffed is a line octet after zero removal.
type unstuffed struct {
	bits byte
	// size is 0 for an octet with six ones in a row, which goes bit by bit.
	size uint8
	ones uint8 // the run at the end
	// beforeZero is how many of the bits come before the octet's last zero.
	beforeZero uint8
}

func unstuff(ones uint8, octet byte) unstuffed {
	u := unstuffed{ones: ones}
	for i := range 8 {
		bit := octet >> i & 1
		switch {
		case u.ones >= flagOnes || u.ones == stuffAfter && bit == 1:
			return unstuffed{}
		case bit == 0:
			u.beforeZero = u.size
		}
		if u.ones != stuffAfter {
			u.bits |= bit << u.size
			u.size++
		}
		u.ones = (u.ones + 1) * bit
	}
	return u
}

// unstuffing is indexed by the run of ones so far and the next octet.
var unstuffing = func() (table [idleOnes + 1][256]unstuffed) {
	for ones := range table {
		for octet := range 256 {
			table[ones][octet] = unstuff(uint8(ones), byte(octet))
		}
	}
	return table
}()

// A Decoder finds frames at any bit offset of a synchronous line. Bits before
// the first flag, and ones after a flag, are neither a frame nor an error.
type Decoder struct {
	rules
	handle Handler

	position, opened int64 // in bits: now, and at the end of the last flag
	ones             uint8 // the present run, counted up to idleOnes
	inFrame, idle    bool

	// The bits since the flag are content and then pending. They include the start
	// of the next flag, which is known only at its end.
	content    []byte
	pending    uint32
	size       uint
	beforeZero int // how many of them precede the last zero on the line
	overflowed bool
}

// NewDecoder returns a Decoder that waits for a flag.
func NewDecoder(link Link, handle Handler) (*Decoder, error) {
	r, err := link.rules()
	if err != nil {
		return nil, err
	}
	// A flag needs its leading zero, so the line starts as if after a run of ones.
	return &Decoder{rules: r, handle: handle, ones: abortOnes, idle: true}, nil
}

// Idle reports whether there has been no flag since the start or since fifteen
// ones in a row.
func (d *Decoder) Idle() bool { return d.idle }

// InFrame reports whether more than the start of a flag has come since the last one.
func (d *Decoder) InFrame() bool { return d.inFrame && (d.overflowed || len(d.content) > 0) }

// Write takes the next octets of the line. It never fails.
func (d *Decoder) Write(line []byte) (int, error) {
	// Checking the length once in a while is enough to bound the memory.
	const stride = 256
	for rest := line; len(rest) > 0; {
		part := rest[:min(len(rest), stride)]
		n := d.plainOctets(part)
		if n < len(part) {
			d.bits(part[n], 8)
			n++
		}
		rest = rest[n:]
		d.bound()
	}
	return len(line), nil
}

// WriteBits is Write for the first n bits of line.
func (d *Decoder) WriteBits(line []byte, n int) {
	_, _ = d.Write(line[:n/8]) // never fails
	if n%8 != 0 {
		d.bits(line[n/8], n%8)
		d.bound()
	}
}

func (d *Decoder) bound() {
	const fcsAndFlag = 5
	if !d.inFrame || len(d.content) > d.maxFrame+fcsAndFlag {
		d.content = d.content[:0]
		d.overflowed = true
	}
}

// plainOctets takes octets up to the first with part of a flag or an abort.
func (d *Decoder) plainOctets(line []byte) (n int) {
	content, pending, size, ones, beforeZero := d.content, d.pending, d.size, d.ones, d.beforeZero
	for ; n < len(line); n++ {
		u := unstuffing[ones&idleOnes][line[n]]
		if u.size == 0 {
			break
		}
		beforeZero = 8*len(content) + int(size) + int(u.beforeZero)
		pending |= uint32(u.bits) << (size & 7)
		size, ones = size+uint(u.size), u.ones
		if size >= 8 {
			content = append(content, byte(pending))
			pending, size = pending>>8, size-8
		}
	}
	d.content = content
	d.pending = pending
	d.size = size
	d.ones = ones
	d.beforeZero = beforeZero
	d.position += 8 * int64(n)
	return n
}

func (d *Decoder) bits(octet byte, n int) {
	for i := range n {
		d.position++
		if octet>>i&1 == 1 {
			d.one()
		} else {
			d.zero()
		}
	}
}

func (d *Decoder) one() {
	if d.ones == idleOnes {
		return
	}
	d.ones++
	switch {
	case d.ones <= stuffAfter:
		d.keep(1)
	case d.ones == abortOnes:
		if d.inFrame && d.position-d.opened > abortOnes {
			d.handle(Frame{From: d.opened, To: d.position}, ErrAbort)
		}
		d.inFrame = false
	case d.ones == idleOnes:
		d.idle = true
	}
}

func (d *Decoder) zero() {
	run := d.ones
	d.ones = 0
	if run == flagOnes {
		d.closeFrame()
		return
	}
	d.beforeZero = 8*len(d.content) + int(d.size)
	if run < stuffAfter {
		d.keep(0)
	}
}

func (d *Decoder) keep(bit uint32) {
	d.pending |= bit << d.size
	d.size++
	if d.size == 8 {
		d.content = append(d.content, byte(d.pending))
		d.pending = 0
		d.size = 0
	}
}

func (d *Decoder) closeFrame() {
	d.content = append(d.content, byte(d.pending))
	f, n := Frame{From: d.opened, To: d.position}, d.beforeZero
	between := f.To - f.From - 8
	onlyOnes := between <= stuffAfter && ^d.content[0]&(1<<max(between, 0)-1) == 0
	switch {
	case !d.inFrame || onlyOnes:
	case d.overflowed:
		d.handle(f, ErrTooLong)
	default:
		err := d.judge(&f, d.content, n)
		d.handle(f, err)
	}
	d.content = d.content[:0]
	d.pending = 0
	d.size = 0
	d.beforeZero = 0
	d.opened = d.position
	d.inFrame = true
	d.idle = false
	d.overflowed = false
}
