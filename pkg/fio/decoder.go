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
	// Live means that a record must not wait for the bytes behind it, which tell
	// whether it was torn and then filled up by the next.
	Live bool
	// OnDamage, if set, is told once of each stretch of bytes that is skipped,
	// with the reason and its offset in the file.
	OnDamage func(err error, offset int64)

	buf      []byte
	base     int64 // the offset of buf[0] in the file
	pos      int
	offset   int64
	skipping bool
	skipped  int64
	ended    bool
}

// Write copies the next bytes of the file. It invalidates the records returned
// so far, and never fails.
func (d *Decoder) Write(b []byte) (int, error) {
	if d.pos >= len(d.buf)/2 {
		d.buf = d.buf[:copy(d.buf, d.buf[d.pos:])]
		d.base += int64(d.pos)
		d.pos = 0
	}
	d.buf = append(d.buf, b...)
	return len(b), nil
}

// End says that no more bytes will come, so that Next searches what is left.
func (d *Decoder) End() { d.ended = true }

// Skipped returns the number of bytes so far that belonged to no record.
func (d *Decoder) Skipped() int64 { return d.skipped }

// Offset returns where in the file the last record from Next starts.
func (d *Decoder) Offset() int64 { return d.offset }

// Next returns the next record that has a unit, or false when that takes more
// bytes. The unit is a view that lasts until the next Write.
func (d *Decoder) Next() (Record, bool) {
	for d.pos < len(d.buf) {
		b := d.buf[d.pos:]
		r, size, err := d.parse(b)
		if errors.Is(err, ErrShort) && !d.ended {
			return Record{}, false
		}
		if err != nil {
			d.skip(err, 1+nextMagic(b[1:], len(b)-1))
			continue
		}
		switch tear, known := d.findTear(b, size); {
		case !known:
			return Record{}, false
		case tear != 0:
			d.skip(ErrShort, tear)
			continue
		}
		d.offset = d.base + int64(d.pos)
		d.skipping = false
		d.pos += size
		if r.Unit != nil {
			return r, true
		}
	}
	return Record{}, false
}

func (d *Decoder) parse(b []byte) (Record, int, error) {
	if len(b) >= tag.HeaderSize && string(b[:len(Magic)]) == Magic && valueSize(b) > cmp.Or(d.MaxUnit, defaultMaxUnit)+maxExtras {
		return Record{}, 0, ErrTooLarge
	}
	return Parse(b)
}

func (d *Decoder) skip(reason error, size int) {
	if !d.skipping && d.OnDamage != nil {
		d.OnDamage(reason, d.base+int64(d.pos))
	}
	d.pos += size
	d.skipped += int64(size)
	d.skipping = true
}

// couldStart reports whether b is Magic as far as it goes.
func couldStart(b []byte) bool {
	n := min(len(b), len(Magic))
	return string(b[:n]) == Magic[:n]
}

// nextMagic returns the first place before limit where a record could start, or limit.
func nextMagic(b []byte, limit int) int {
	for at := 0; ; at++ {
		n := bytes.IndexByte(b[at:limit], Magic[0])
		if n < 0 {
			return limit
		}
		at += n
		if couldStart(b[at:]) {
			return at
		}
	}
}

// findTear tells whether the record b[:size] is the start of one record, filled up
// by later ones. It returns where those begin, or zero.
func (d *Decoder) findTear(b []byte, size int) (tear int, known bool) {
	for at, tries := 0, 0; tries < maxItems; tries++ {
		at += 1 + nextMagic(b[at+1:], size-at-1)
		if at == size {
			break
		}
		if len(b) < size+len(Magic) && !d.ended && !d.Live {
			return 0, false
		}
		if couldStart(b[size:]) {
			// It ends where it should, so its unit may well carry records as data.
			if resumedUpTo(b[at:size]) {
				return at, true
			}
		} else if string(b[at:min(at+len(Magic), len(b))]) == Magic {
			return at, true
		}
	}
	return 0, true
}

// resumedUpTo reports whether b is whole records, the first from a restarted recorder.
func resumedUpTo(b []byte) bool {
	r, size, err := Parse(b)
	if !Resumed(r.Time) {
		return false
	}
	for b = b[size:]; err == nil && len(b) > 0; b = b[size:] {
		_, size, err = Parse(b)
	}
	return err == nil
}
