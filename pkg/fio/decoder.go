package fio

import (
	"bytes"
	"cmp"
	"errors"

	"github.com/dcp/dcp/pkg/tag"
)

const (
	defaultMaxUnit = 1 << 20
	// maxExtras is the room in a record for items other than its unit.
	maxExtras = 64 << 10
)

// A Decoder finds the records in a file that is written to it piece by piece.
// After damage it goes on at the next whole record. The zero value is ready.
type Decoder struct {
	// MaxUnit is the size of the largest unit, by default 1 MiB. Records more
	// than 64 KiB larger are skipped, which bounds the Decoder's memory.
	MaxUnit int
	// OnDamage, if set, is told once of each stretch of bytes that is skipped,
	// with the reason and its offset in the file.
	OnDamage func(err error, offset int64)

	buf      []byte
	base     int64 // the offset of buf[0] in the file
	pos      int
	frontier int // the furthest end of a record so far
	// fallback is where to search on if no record follows the last one, which
	// may then have been torn. Zero means nowhere.
	fallback int
	skipping bool
	skipped  int64
	ended    bool
}

// Write copies the next bytes of the file. It invalidates the records returned
// so far, and never fails.
func (d *Decoder) Write(b []byte) (int, error) {
	// One byte more is kept so that a fallback never becomes zero.
	if spent := cmp.Or(d.fallback, d.pos) - 1; spent > 0 && spent >= len(d.buf)/2 {
		d.buf = d.buf[:copy(d.buf, d.buf[spent:])]
		d.base += int64(spent)
		d.pos, d.frontier, d.fallback = d.pos-spent, max(d.frontier-spent, 0), max(d.fallback-spent, 0)
	}
	d.buf = append(d.buf, b...)
	return len(b), nil
}

// End says that no more bytes will come, so that Next searches what is left.
func (d *Decoder) End() { d.ended = true }

// Skipped returns the number of bytes so far that belonged to no record.
func (d *Decoder) Skipped() int64 { return d.skipped }

// Next returns the next record that has a unit, or false when that takes more
// bytes. The unit is a view that lasts until the next Write.
func (d *Decoder) Next() (Record, bool) {
	for d.pos < len(d.buf) {
		r, size, err := d.parse()
		switch {
		case errors.Is(err, ErrShort) && !d.ended:
			return Record{}, false
		case err != nil:
			d.skip(err)
			continue
		}
		// Going back only into bytes not seen twice already keeps the time linear.
		if d.fallback = 0; d.pos >= d.frontier {
			d.fallback = d.pos + 1
		}
		d.pos += size
		d.frontier, d.skipping = max(d.frontier, d.pos), false
		if r.Unit != nil {
			return r, true
		}
	}
	return Record{}, false
}

func (d *Decoder) parse() (Record, int, error) {
	b := d.buf[d.pos:]
	if len(b) >= tag.HeaderSize && string(b[:len(Magic)]) == Magic && valueSize(b) > cmp.Or(d.MaxUnit, defaultMaxUnit)+maxExtras {
		return Record{}, 0, ErrTooLarge
	}
	return Parse(b)
}

// skip moves to the next place where a record could start.
func (d *Decoder) skip(reason error) {
	if d.fallback != 0 {
		d.pos, d.fallback = d.fallback, 0
		return
	}
	to := len(d.buf)
	if n := bytes.IndexByte(d.buf[d.pos+1:], Magic[0]); n >= 0 {
		to = d.pos + 1 + n
	}
	if from := max(d.pos, d.frontier); to > from {
		if d.pos < from && errors.Is(reason, ErrDamaged) {
			// The search has run out of the last record: judge what follows afresh.
			d.pos = from
			return
		}
		d.skipped += int64(to - from)
		if !d.skipping && d.OnDamage != nil {
			d.OnDamage(reason, d.base+int64(from))
		}
		d.skipping = true
	}
	d.pos = to
}
