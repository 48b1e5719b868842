// Package fio reads and writes the fio_ files of ETSI TS 102 821 clause B.3.
//
// A file is records back to back, with no header. The package does no I/O; to
// play or record a file, use package dcp.
package fio

import (
	"encoding/binary"
	"errors"
	"math"
	"time"

	"github.com/dcp/dcp/pkg/tag"
)

// Magic is how every record, and so every file, starts.
const Magic = "fio_"

const (
	nameUnit = "afpf"
	nameTime = "time"
	timeSize = 8
	// maxItems bounds the work that one record can ask for.
	maxItems = 64
)

// Errors of this package wrap one of these.
var (
	ErrShort    = errors.New("fio: record is cut short")
	ErrDamaged  = errors.New("fio: damaged record")
	ErrTooLarge = errors.New("fio: record is too large")
)

// A Record is one unit and its time.
type Record struct {
	// Unit is one AF packet or one PFT fragment.
	Unit []byte
	// Time is when the unit arrived or is to be played, or zero if not given.
	// The standard leaves the origin free; it is mapped to the Unix epoch.
	Time time.Time
}

// Append adds the encoded record to dst. It writes time before afpf and no
// padding, which is the only form that some readers take.
func (r Record) Append(dst []byte) ([]byte, error) {
	size := tag.HeaderSize + len(r.Unit)
	if !r.Time.IsZero() {
		size += tag.HeaderSize + timeSize
	}
	if size > math.MaxUint32/8 {
		return dst, ErrTooLarge
	}
	dst = appendHeader(dst, Magic, size)
	if !r.Time.IsZero() {
		dst = appendHeader(dst, nameTime, timeSize)
		dst = binary.BigEndian.AppendUint32(dst, uint32(r.Time.Unix()))
		dst = binary.BigEndian.AppendUint32(dst, uint32(r.Time.Nanosecond()))
	}
	return append(appendHeader(dst, nameUnit, len(r.Unit)), r.Unit...), nil
}

func appendHeader(dst []byte, name string, size int) []byte {
	return binary.BigEndian.AppendUint32(append(dst, name...), uint32(size)*8)
}

// valueSize returns the bytes that the item header at the start of b claims.
func valueSize(b []byte) int { return int((uint64(binary.BigEndian.Uint32(b[4:])) + 7) / 8) }

// Parse decodes the record at the start of b and returns its size. The unit is
// a view of b, and nil if the record has none. Unknown items, padding and an
// impossible time are passed over.
func Parse(b []byte) (r Record, size int, err error) {
	if n := min(len(b), len(Magic)); string(b[:n]) != Magic[:n] {
		return Record{}, 0, ErrDamaged
	}
	if len(b) < tag.HeaderSize {
		return Record{}, 0, ErrShort
	}
	size = tag.HeaderSize + valueSize(b)
	// Each item is judged by its header alone, so that a lying length shows
	// without waiting for the bytes that it claims.
	for at, items := tag.HeaderSize, 0; size-at > tag.MaxPadding; items++ {
		if len(b)-at < tag.HeaderSize {
			return Record{}, 0, ErrShort
		}
		name, start, length := b[at:at+len(Magic)], at+tag.HeaderSize, valueSize(b[at:])
		if length > size-start || string(name) == Magic || items == maxItems {
			return Record{}, 0, ErrDamaged
		}
		if at = start + length; at > len(b) {
			return Record{}, 0, ErrShort
		}
		switch value := b[start:at:at]; {
		case string(name) == nameUnit && r.Unit == nil:
			r.Unit = value
		case string(name) == nameTime && length == timeSize && binary.BigEndian.Uint32(value[4:]) < 1e9:
			r.Time = time.Unix(int64(binary.BigEndian.Uint32(value)), int64(binary.BigEndian.Uint32(value[4:])))
		}
	}
	if size > len(b) {
		return Record{}, 0, ErrShort
	}
	return r, size, nil
}
