package deframe

import (
	"errors"

	"github.com/dcp/dcp/internal/arith/rs"
	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
)

// judgeFragment decides on a PFT candidate. Its length is protected but its
// payload is not, so if the link dropped bytes it runs over the next unit. A
// header inside the payload shows that, unless the packet carries DCP as data.
func (d *Deframer) judgeFragment(h *header) error {
	from := h.start + int64(h.fragment.Size())
	opens, err := d.opensPacket(h, from)
	if err != nil {
		return err
	}
	if opens {
		from++ // past the sync word of its own packet
	}
	inner, found := d.firstHeader(from, h.end)
	familiar := h.start >= d.frontier && (opens || h.end-h.start <= d.history.longestFragment)
	switch {
	case found && !familiar:
		return fault.BadLength
	case h.end > d.end():
		return errMore
	case !found:
		// The header of an overrun unit can still straddle the end.
		inner = min(max(from, h.end-pft.MaxHeaderSize+1), h.end)
	case d.followChain(inner, h.end) == chainFits:
		if err := d.judgeExactFit(h); err != nil {
			return err
		}
	case !d.config.Live:
		// A file has time to see what follows, and to the FEC a missing
		// fragment costs half as much as a wrong one.
		next, err := d.headerAt(h.end, d.end())
		follows, err := d.fragmentFollows(&next, err)
		if err != nil {
			return err
		}
		if !follows {
			return fault.BadLength
		}
	}
	d.fallback = inner
	d.history.longestFragment = max(d.history.longestFragment, h.end-h.start)
	return nil
}

// judgeExactFit decides on a fragment whose payload ends with whole units. It has
// run over them, unless they are data. Then the packet goes on, if only for its
// CRC, in the very next fragment.
func (d *Deframer) judgeExactFit(h *header) error {
	successor := h.fragment
	successor.Index++
	if successor.FEC || successor.Index == successor.Count {
		return fault.BadLength
	}
	next, err := d.headerAt(h.end, d.end())
	switch {
	case errors.Is(err, errMore) && !d.ended:
		return errMore
	case err != nil || next.fragment != successor:
		return fault.BadLength
	default:
		return nil
	}
}

// opensPacket reports whether the payload starts with an AF header whose length
// fits the PFT header.
func (d *Deframer) opensPacket(h *header, payload int64) (bool, error) {
	f, size := &h.fragment, h.end-payload
	if f.Index != 0 || f.FEC && f.Count > 1 || size < af.HeaderSize {
		return false, nil
	}
	_, packetSize, err := af.ParseHeader(d.from(payload))
	if errors.Is(err, af.ErrShort) {
		return false, errMore
	}
	if f.FEC {
		// The AF header may be among the bytes that the FEC is there to correct.
		return d.from(payload)[0] != pft.Sync[0] && size%(int64(f.K)+rs.ParitySize) == 0, nil
	}
	return err == nil && packetSize > int64(f.Count-1)*size && packetSize <= int64(f.Count)*size, nil
}

// An innerSearch remembers that no header starts in [from, upTo).
type innerSearch struct{ from, upTo int64 }

// firstHeader finds the first header that lies wholly within [from, to).
func (d *Deframer) firstHeader(from, to int64) (at int64, found bool) {
	s := &d.inner
	if from < s.from || from > s.upTo {
		*s = innerSearch{from, from}
	}
	limit := min(to, d.end())
	for ; ; s.upTo++ {
		s.upTo, found = d.findSync(s.upTo, limit)
		if !found {
			return 0, false
		}
		if _, err := d.headerAt(s.upTo, limit); err == nil || errors.Is(err, errMore) {
			return s.upTo, err == nil
		}
	}
}

// fragmentFollows reports whether the result of parsing is a PFT header, or the
// end of the stream.
func (d *Deframer) fragmentFollows(h *header, err error) (bool, error) {
	if err != nil && errors.Is(err, errMore) {
		if !d.ended {
			return false, errMore
		}
		return h.start == d.end(), nil
	}
	return err == nil && h.isFragment, nil
}

// resolveFallback goes back into the last fragment if no other follows it. It
// returns false while that is not known.
func (d *Deframer) resolveFallback() bool {
	if d.fallback == 0 {
		return true
	}
	follows, err := d.fragmentFollows(&d.candidate, d.consider(d.pos))
	if err != nil {
		return false
	}
	if !follows {
		d.pos = d.fallback
	}
	d.fallback = 0
	return true
}
