package deframe

import (
	"errors"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/rs"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
)

// maxChain bounds the units followed inside one fragment.
const maxChain = 64

// judgeFragment decides on a PFT candidate. Its length is protected but its
// payload is not, so if the link dropped bytes it runs over the next unit. A
// header inside the payload shows that, unless the packet carries DCP as data.
func (d *Deframer) judgeFragment(h header) error {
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
	case d.chainEndsAt(inner, h.end):
		return fault.BadLength
	case !d.config.Live:
		// A file has time to see what follows, and to the FEC a missing
		// fragment costs half as much as a wrong one.
		follows, err := d.fragmentFollows(h.end)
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

// opensPacket reports whether the payload starts with an AF header whose length
// fits the PFT header.
func (d *Deframer) opensPacket(h header, payload int64) (bool, error) {
	f, size := h.fragment, h.end-payload
	if f.Index != 0 || f.FEC && f.Count > 1 || size < af.HeaderSize {
		return false, nil
	}
	_, packetSize, err := af.ParseHeader(d.from(payload))
	if errors.Is(err, af.ErrShort) {
		return false, errMore
	}
	if f.FEC {
		wordSize := int64(f.K) + rs.ParitySize
		return err == nil && packetSize == size/wordSize*int64(f.K)-int64(f.Z), nil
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
		if s.upTo, found = d.findSync(s.upTo, limit); !found {
			return 0, false
		}
		if _, err := d.headerAt(s.upTo, limit); err == nil || errors.Is(err, errMore) {
			return s.upTo, err == nil
		}
	}
}

// chainEndsAt reports whether units run back to back from start to exactly end.
// Data never does that, since the AF CRC comes after it.
func (d *Deframer) chainEndsAt(start, end int64) bool {
	for range maxChain {
		h, err := d.headerAt(start, end)
		if err != nil || h.end >= end {
			return err == nil && h.end == end
		}
		start = h.end
	}
	return false
}

// fragmentFollows reports whether a PFT header, or the end of the stream, is at
// a position.
func (d *Deframer) fragmentFollows(at int64) (bool, error) {
	h, err := d.headerAt(at, d.end())
	if errors.Is(err, errMore) {
		if !d.ended {
			return false, errMore
		}
		return at == d.end(), nil
	}
	return err == nil && h.isFragment, nil
}

// resolveFallback goes back into the last fragment if no other follows it. It
// returns false while that is not known.
func (d *Deframer) resolveFallback() bool {
	if d.fallback == 0 {
		return true
	}
	follows, err := d.fragmentFollows(d.pos)
	if err != nil {
		return false
	}
	if !follows {
		d.pos = d.fallback
	}
	d.fallback = 0
	return true
}
