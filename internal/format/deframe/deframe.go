// Package deframe finds AF packets and PFT fragments, units for short, in a byte
// stream (ETSI TS 102 821 clause 7.4.1).
//
// The units found do not depend on how the stream is split into writes, and the
// time taken is linear in its length whatever it holds.
//
// Nothing protects an AF packet's length until its CRC arrives. In a file, that CRC decides. A
// live stream cannot wait for a length that lies, so an unfinished packet is given up once it
// contains a whole packet with a good CRC whose SEQ is 1 to 64 past the last one, or any SEQ
// before the first. Against a packet without CRC such a header is enough, and in a stream of
// fragments, a fragment is.
//
// Two kinds of damage delay what follows without losing it: a fragment that is cut short, for up
// to 16 KiB, and a lying length just where a stream changes from AF to PFT, for up to that length.
package deframe

import (
	"bytes"
	"errors"

	"github.com/dcp/dcp/internal/arith/crc16"
	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
)

// A Config sets up a Deframer.
type Config struct {
	// MaxPacket is the size of the largest AF packet.
	MaxPacket int
	// Live means that waiting for more bytes would hold up packets.
	Live bool
	// OnFault is told once of each stretch of bytes that is skipped, with the
	// reason and its offset in the stream.
	OnFault func(cause fault.Cause, offset int64)
}

// A Deframer holds at most twice MaxPacket or twice a fragment, plus one write.
// Positions in it are offsets in the stream.
type Deframer struct {
	config Config
	buf    []byte
	base   int64 // position of buf[0]
	ended  bool
	crc    crc16.Index

	pos      int64 // where the search for the next unit stands
	frontier int64 // the furthest end of a unit so far
	skipping bool  // the present stretch of skipped bytes has been reported
	skipped  int64

	candidate      header
	candidateValid bool

	history   history
	lookahead lookahead
	inner     innerSearch
	// fallback is where to search on if no fragment follows the last one, which
	// may then have been cut short. Zero means nowhere.
	fallback int64
}

// history is what the units so far lead one to expect.
type history struct {
	anyUnit, anyPacket bool
	lastWasFragment    bool
	lastPacket         af.Header
	longestFragment    int64
	// refusedSeq is that of the last packet refused for having no CRC.
	anyRefused bool
	refusedSeq uint16
}

// New returns a Deframer at the start of a stream.
func New(config Config) *Deframer { return &Deframer{config: config} }

// Write copies the next bytes of the stream. It invalidates units returned so far.
func (d *Deframer) Write(b []byte) {
	keep := d.pos
	if d.fallback != 0 {
		keep = d.fallback
	}
	// Moving only when half is spent keeps the copying linear.
	if spent := int(keep - d.base); spent > 0 && spent >= len(d.buf)/2 {
		d.buf, d.base = d.buf[:copy(d.buf, d.buf[spent:])], keep
		d.crc.Reset()
	}
	d.buf = append(d.buf, b...)
}

// End says that no more bytes will come, so that Next searches what is left.
func (d *Deframer) End() { d.ended = true }

// Rest returns the bytes that wait for more. It is a view that lasts until the next Write.
func (d *Deframer) Rest() []byte { return d.from(d.pos) }

// Skipped returns the number of bytes so far that belonged to no unit.
func (d *Deframer) Skipped() int64 { return d.skipped }

func (d *Deframer) end() int64           { return d.base + int64(len(d.buf)) }
func (d *Deframer) from(at int64) []byte { return d.buf[at-d.base:] }

// errMore means that the verdict takes bytes that have not come yet.
var errMore = errors.New("deframe: more bytes needed")

// Next returns the next unit, or nil when that takes more bytes. The unit is a
// view that lasts until the next Write.
func (d *Deframer) Next() []byte {
	if !d.resolveFallback() {
		return nil
	}
	for {
		start, found := d.findSync(d.pos, d.end())
		if !found && d.ended {
			start = d.end()
		}
		d.skipTo(start, fault.NotDCP)
		if !found {
			return nil
		}
		end, err := d.judge(start)
		switch {
		case err == nil:
			d.pos = end
			d.frontier = max(end, d.frontier)
			d.skipping = false
			return d.buf[start-d.base : end-d.base : end-d.base]
		case !errors.Is(err, errMore):
			d.skipTo(start+1, fault.Of(err))
		case d.ended:
			d.skipTo(start+1, fault.Truncated)
		default:
			return nil
		}
	}
}

// findSync returns the first sync word that lies within [from, to). If there is
// none, it returns where one could still begin.
func (d *Deframer) findSync(from, to int64) (at int64, found bool) {
	if from >= to {
		return from, false
	}
	b := d.buf[from-d.base : to-d.base]
	if len(b) > 1 && b[1] == 'F' && startsSync(b[0]) {
		return from, true
	}
	for i := 0; ; {
		n := bytes.IndexByte(b[i+1:], 'F')
		if n < 0 {
			break
		}
		i += n + 1
		if startsSync(b[i-1]) {
			return from + int64(i-1), true
		}
	}
	if startsSync(b[len(b)-1]) {
		return to - 1, false
	}
	return to, false
}

func startsSync(b byte) bool { return b == af.Sync[0] || b == pft.Sync[0] }

func (d *Deframer) skipTo(to int64, cause fault.Cause) {
	// A second look at the bytes of a fragment skips nothing new.
	if from := max(d.pos, d.frontier); to > from {
		d.skipped += to - from
		// Sync words in noise are common and mean nothing. A failure that takes
		// a plausible header is worth telling even there.
		if !d.skipping || cause == fault.AFCRC || cause == fault.BadLength {
			d.config.OnFault(cause, from)
		}
		d.skipping = true
	}
	d.pos = to
}

// A header is the start of a unit that could be real.
type header struct {
	start, end int64
	isFragment bool
	packet     af.Header
	fragment   pft.Header
}

// headerAt parses the header at a position, from the bytes before limit.
func (d *Deframer) headerAt(start, limit int64) (h header, err error) {
	err = d.parse(&h, start, limit)
	return h, err
}

func (d *Deframer) parse(h *header, start, limit int64) (err error) {
	b := d.buf[start-d.base : limit-d.base]
	var size int64
	h.isFragment = len(b) > 0 && b[0] == pft.Sync[0]
	if h.isFragment {
		var n int
		h.fragment, n, err = pft.ParseHeader(b)
		// One noise header in 65,536 has a good CRC, but hardly a sane count.
		size = int64(n)
		if err == nil && h.fragment.Count > pft.MaxFragments {
			err = fault.TooLarge
		}
	} else {
		h.packet, size, err = af.ParseHeader(b)
		if size > int64(d.config.MaxPacket) {
			err = fault.TooLarge
		}
	}
	if err != nil && (errors.Is(err, af.ErrShort) || errors.Is(err, pft.ErrShort)) {
		err = errMore
	}
	h.start, h.end = start, start+size
	return err
}

// consider makes d.candidate the header at a position. A fragment's header is
// wanted twice: to close the fragment before it, and for its own sake.
func (d *Deframer) consider(start int64) error {
	if d.candidateValid && d.candidate.start == start {
		return nil
	}
	err := d.parse(&d.candidate, start, d.end())
	d.candidateValid = err == nil
	return err
}

// judge returns the end of the unit that starts at a sync word, if it is one.
func (d *Deframer) judge(start int64) (end int64, err error) {
	if err := d.consider(start); err != nil {
		return 0, err
	}
	h := &d.candidate
	if h.isFragment {
		err = d.judgeFragment(h)
	} else {
		err = d.judgePacket(*h)
	}
	if err == nil {
		d.history.anyUnit = true
		d.history.lastWasFragment = h.isFragment
	}
	return h.end, err
}
