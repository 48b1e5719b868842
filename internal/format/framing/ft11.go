package framing

import (
	"errors"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/legacy/iec"
)

// An ft11Decoder stands in for the idle time that FT1.1 needs after an error and
// that octets do not show: it searches for a length octet with a DCP header behind it.
type ft11Decoder struct {
	assembler
	codec *iec.Decoder

	line []byte
	base int64 // the offset of line[0]
	// at is where the next frame starts, or how far the search has come. It begins
	// at searchFrom, since a wrong length shows only in the frame that follows.
	at, searchFrom int64
	searching      bool
}

func newFT11Decoder(c Config, l byteCounter) (_ Decoder, err error) {
	d := &ft11Decoder{assembler: assembler{byteCounter: l}}
	d.codec, err = iec.NewDecoder(c.Link(), d.frame)
	return d, err
}

func (d *ft11Decoder) Write(line []byte) {
	keep := min(d.at, d.searchFrom)
	d.line, d.base = append(d.line[:copy(d.line, d.line[keep-d.base:])], line...), keep
	d.written += int64(len(line))
	d.scan(awaitRest)
}

// BadCharacter drops the frame that holds the character.
func (d *ft11Decoder) BadCharacter(byte) {
	d.giveUp(iec.ErrParity)
	d.written++
	d.line = d.line[:0]
	d.base = d.written
	d.at = d.written
	d.searchFrom = d.written
}

func (d *ft11Decoder) End() {
	if d.at < d.written && !d.searching {
		d.giveUp(iec.ErrTruncated)
	} else {
		d.scan(skipPartial)
	}
	d.end()
}

// giveUp ends the frame in progress. Its length may have been wrong, and have
// hidden whole units.
func (d *ft11Decoder) giveUp(verdict iec.Verdict) {
	if !d.searching || verdict == iec.ErrParity {
		d.fail(causeOf[iec.Verdict](verdict), d.at)
	}
	d.search()
	d.scan(skipPartial)
	d.unit = d.unit[:0]
	d.size = 0
	d.searching = true
}

func (d *ft11Decoder) search() { d.searching, d.at = true, d.searchFrom }

// A scanMode says what to do with a frame that is not whole.
type scanMode uint8

const (
	awaitRest   scanMode = iota
	skipPartial          // no more of it will come
)

// scan reads the frames that are whole.
func (d *ft11Decoder) scan(mode scanMode) {
	final := mode == skipPartial
	for d.at < d.written {
		b := d.line[d.at-d.base:]
		size := 1
		if b[0]%2 == 0 {
			size += int(b[0] / 2)
		}
		switch cut := size > len(b); {
		case d.searching && (cut && final || !d.mayStartUnit(b, size)):
			d.at++
			d.searchFrom = d.at
		case cut && !final:
			return
		case cut:
			d.search()
		default:
			if d.searching {
				d.searching = false
				d.searchFrom = d.at + 1
			}
			_, _ = d.codec.Write(b[:size]) // never fails
			d.codec.Idle()
		}
	}
}

// mayStartUnit looks at as much of a frame of that size as has come.
func (d *ft11Decoder) mayStartUnit(b []byte, size int) bool {
	unit, err := d.unitSize(b[1:min(size, len(b))])
	return err == nil && unit >= int64(size-1) || errors.Is(err, fault.Truncated) && size > len(b)
}

func (d *ft11Decoder) frame(f iec.Frame, err error) {
	from, to := d.at, d.at+f.To-f.From
	switch {
	case err != nil:
		d.fail(causeOf[iec.Verdict](err), from)
		d.search()
	case len(f.Data) == 0 && len(d.unit) == 0:
		// These too may be zeros in a unit that began inside the frame before.
		const lookBack = 256
		d.at, d.searchFrom = to, max(d.searchFrom, to-lookBack)
	case len(f.Data) == 0:
		// Inside a unit, that is what a wrong length makes of zeros.
		d.reject(fault.BadLength, from)
		d.search()
	case d.add(f.Data, from, to):
		d.at, d.searchFrom = to, from+1
	default:
		d.search()
	}
}
