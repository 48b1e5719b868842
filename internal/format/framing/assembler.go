package framing

import (
	"errors"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
)

// An assembler joins pieces into units. Each unit starts a piece and gives its
// own length, so after a lost piece the next unit is found at once.
type assembler struct {
	byteCounter
	unit        []byte
	size        int64 // of the whole unit, or 0 until its header is there
	from        int64
	first, last int // the sizes of its first and latest pieces
	// explained means that a fault has been reported since the last unit, which
	// accounts for pieces that belong to none.
	explained bool
}

// unitSize reads the header at the start of b. It returns fault.Truncated if b
// is too short to tell.
func (l *byteCounter) unitSize(b []byte) (size int64, err error) {
	if len(b) > 0 && b[0] == pft.Sync[0] {
		var n int
		_, n, err = pft.ParseHeader(b)
		size = int64(n)
	} else {
		_, size, err = af.ParseHeader(b)
		if err == nil && size > int64(l.MaxPacket) {
			err = fault.TooLarge
		}
	}
	if err != nil {
		return 0, fault.Of(err)
	}
	return size, nil
}

// add takes the content of a good frame, and reports whether it fitted.
func (a *assembler) add(piece []byte, from, to int64) bool {
	if len(piece) == 0 {
		return true
	}
	if a.interrupts(piece) {
		a.reject(fault.Truncated, a.from)
	}
	if len(a.unit) == 0 {
		a.from, a.first = from, len(piece)
	}
	a.unit, a.last = append(a.unit, piece...), len(piece)
	if a.size == 0 {
		size, err := a.unitSize(a.unit)
		if errors.Is(err, fault.Truncated) {
			return true
		}
		a.size = size
		if err != nil {
			a.reject(fault.Of(err), a.from)
			a.skipTo(to)
			return false
		}
	}
	switch have := int64(len(a.unit)); {
	case have > a.size:
		a.reject(fault.BadLength, a.from)
		return false
	case have == a.size:
		a.deliver(a.unit, a.from, to)
		a.unit = a.unit[:0]
		a.size = 0
		a.explained = false
	}
	return true
}

// interrupts reports whether piece starts a unit while another is unfinished,
// because that lost a frame without a trace or has a wrong length. A header alone
// does not show that, since DCP may be carried as data.
func (a *assembler) interrupts(piece []byte) bool {
	if len(a.unit) == 0 {
		return false
	}
	if _, err := a.unitSize(piece); err != nil {
		return false
	}
	fits := a.size != 0 && a.last >= a.first && int64(len(a.unit)+len(piece)) <= a.size
	return !fits || comesSoonAfter(piece, a.unit)
}

// comesSoonAfter reports whether the header of next is one that the sender of
// unit was about to send.
func comesSoonAfter(next, unit []byte) bool {
	const soon = 4
	if next[0] != unit[0] {
		return false
	}
	// unitSize has passed both headers.
	if unit[0] != pft.Sync[0] {
		n, _, _ := af.ParseHeader(next)
		u, _, _ := af.ParseHeader(unit)
		return seqnum.Follows(n.Seq, u.Seq, soon)
	}
	n, _, _ := pft.ParseHeader(next)
	u, _, _ := pft.ParseHeader(unit)
	return seqnum.Follows(n.Pseq, u.Pseq, soon) || n.Pseq == u.Pseq && n.Count == u.Count && n.Index > u.Index
}

// fail reports a bad frame, which costs the unit in progress.
func (a *assembler) fail(cause fault.Cause, offset int64) {
	a.explained = false
	a.reject(cause, offset)
}

// reject drops the unit in progress, and reports why unless that is known.
func (a *assembler) reject(cause fault.Cause, offset int64) {
	if !a.explained {
		a.OnFault(cause, offset)
	}
	a.skipTo(offset)
	a.unit = a.unit[:0]
	a.size = 0
	a.explained = true
}

func (a *assembler) end() {
	if len(a.unit) > 0 {
		a.reject(fault.Truncated, a.from)
	}
	a.skipTo(a.written)
}
