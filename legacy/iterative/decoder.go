package iterative

// A Block is what a decoder found.
type Block struct {
	// Text is the characters from SOH or STX to ETB or ETX, without parity and SYN.
	// It is a view that lasts until the handler returns, and nil for a bad block.
	Text []byte
	// From and To are the block's place in the line. A bad block goes as far as
	// its first fault.
	From, To int64
}

// A Handler is called for each block, in order. Its error is nil or a [Verdict].
type Handler func(Block, error)

type phase uint8

const (
	between phase = iota
	inHeading
	inText
	inChecks
)

// A Decoder finds the blocks of a line. It follows a bad block to its end, or to
// an SOH or STX that cannot be part of it, so each gets one verdict.
type Decoder struct {
	code   Code
	handle Handler

	position, from int64
	phase          phase
	failed         bool // the block has had its verdict
	text           []byte
	sums           sums
	checksSeen     int
}

// NewDecoder returns a Decoder that is ready for a block.
func NewDecoder(code Code, handle Handler) (*Decoder, error) {
	if err := code.Validate(); err != nil {
		return nil, err
	}
	return &Decoder{code: code, handle: handle}, nil
}

// Write takes the next characters of the line. It never fails.
func (d *Decoder) Write(line []byte) (int, error) {
	for _, octet := range line {
		d.position++
		switch char, sound := octet&0x7F, d.code.Character(octet) == octet; {
		case d.phase == inChecks:
			d.check(char, sound)
		case !sound:
			d.stray(ErrParity)
		case char == SYN:
		case opens(char) && (char == SOH || d.phase != inHeading):
			if d.phase != between {
				d.fail(ErrTruncated, d.position-1)
			}
			d.open(char)
		case d.phase == between:
			d.stray(ErrStart)
		default:
			d.count(char)
		}
	}
	return len(line), nil
}

// End says that the line ends here. A block in progress gets ErrTruncated, and
// the decoder is ready for another line.
func (d *Decoder) End() {
	if d.phase != between {
		d.fail(ErrTruncated, d.position)
	}
	d.phase = between
}

func (d *Decoder) open(char byte) {
	d.from = d.position - 1
	d.failed = false
	d.text = append(d.text[:0], char)
	d.sums = sums{}
	d.checksSeen = 0
	d.phase = inText
	if char == SOH {
		d.phase = inHeading
	}
}

// stray takes a wrong character, which between blocks may have been an opening one.
func (d *Decoder) stray(verdict Verdict) {
	if d.phase == between {
		d.open(STX)
	}
	d.fail(verdict, d.position)
}

func (d *Decoder) fail(verdict Verdict, to int64) {
	if !d.failed {
		d.failed = true
		d.handle(Block{From: d.from, To: to}, verdict)
	}
}

func (d *Decoder) count(char byte) {
	if len(d.text) < d.code.maxBlock() {
		d.text, d.sums = append(d.text, char), d.sums.add(char)
	} else {
		d.fail(ErrTooLong, d.position)
	}
	if char == STX {
		d.phase = inText
	} else if closes(char) {
		d.phase = inChecks
		d.finishIfWhole()
	}
}

func (d *Decoder) check(char byte, sound bool) {
	if !sound {
		d.fail(ErrParity, d.position)
	} else if char != d.sums.checks()[d.checksSeen] {
		d.fail([]Verdict{ErrRow, ErrDiagonal}[d.checksSeen], d.position)
	}
	d.checksSeen++
	d.finishIfWhole()
}

func (d *Decoder) finishIfWhole() {
	if d.checksSeen < d.code.checkCharacters() {
		return
	}
	d.phase = between
	if !d.failed {
		d.handle(Block{Text: d.text, From: d.from, To: d.position}, nil)
	}
}
