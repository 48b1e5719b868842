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
	// nameInput is not in the standard, which lets readers pass over it.
	nameInput = "inpt"
	timeSize  = 8
	inputSize = 2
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
	// Input is which of several Inputs brought the unit, counting from 1. Both are
	// zero in a recording of one stream.
	Input, Inputs uint8
}

// resumeMark is the last six digits of the nanoseconds in a marked time. A mark
// within the time needs no item of its own, which some readers would not take.
const resumeMark = 102821

// MarkResumed returns a time less than 1 ms before t that says: the recorder was
// stopped before this record, so a replay need not keep the pause.
func MarkResumed(t time.Time) time.Time {
	return t.Add(-time.Duration((t.Nanosecond() + 1e6 - resumeMark) % 1e6))
}

// Resumed reports whether t has the mark of [MarkResumed].
func Resumed(t time.Time) bool { return t.Nanosecond()%1e6 == resumeMark }

// Append adds the encoded record to dst. It writes time before afpf and no
// padding, which is the only form that some readers take.
func (r Record) Append(dst []byte) ([]byte, error) {
	size := tag.HeaderSize + len(r.Unit)
	if !r.Time.IsZero() {
		size += tag.HeaderSize + timeSize
	}
	if r.Inputs != 0 {
		size += tag.HeaderSize + inputSize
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
	dst = append(appendHeader(dst, nameUnit, len(r.Unit)), r.Unit...)
	if r.Inputs != 0 {
		dst = append(appendHeader(dst, nameInput, inputSize), r.Input, r.Inputs)
	}
	return dst, nil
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
		at = start + length
		if at > len(b) {
			return Record{}, 0, ErrShort
		}
		switch value := b[start:at:at]; {
		case string(name) == nameUnit && r.Unit == nil:
			r.Unit = value
		case string(name) == nameTime && length == timeSize && binary.BigEndian.Uint32(value[4:]) < 1e9:
			r.Time = time.Unix(int64(binary.BigEndian.Uint32(value)), int64(binary.BigEndian.Uint32(value[4:])))
		case string(name) == nameInput && length == inputSize:
			r.Input, r.Inputs = value[0], value[1]
		}
	}
	if size > len(b) {
		return Record{}, 0, ErrShort
	}
	return r, size, nil
}
