package deframe

import (
	"errors"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
)

// judgePacket decides on an AF candidate. Nothing protects its length until the
// CRC at its end. In a file that CRC decides. Live, the candidate is also given
// up as soon as it holds an inner unit: a whole one that continues the stream.
func (d *Deframer) judgePacket(h header) error {
	if d.config.Live && d.holdsInnerUnit(h) {
		return fault.BadLength
	}
	if !d.config.Live && !h.packet.CRC && d.holdsInnerUnit(h) {
		if err := d.judgeDespiteInnerUnit(h); err != nil {
			return err
		}
	}
	if h.end > d.end() {
		return errMore
	}
	if !d.passesCRC(h) {
		return fault.AFCRC
	}
	if !h.packet.CRC {
		if err := d.judgeUnprotected(h); err != nil {
			return err
		}
	}
	d.history.anyPacket = true
	d.history.lastPacket = h.packet
	return nil
}

// judgeDespiteInnerUnit is for a packet without CRC in a file, which has time to
// see whether the stream goes on from its end. The inner unit was then data.
func (d *Deframer) judgeDespiteInnerUnit(h header) error {
	var goesOn bool
	switch {
	case h.end+pft.MaxHeaderSize > d.end() && !d.ended:
		return errMore
	case h.end == d.end():
		goesOn = d.followChain(d.lookahead.innerStart, h.end) == chainBreaks
	case h.end < d.end():
		next, err := d.headerAt(h.end, d.end())
		goesOn = err == nil && !next.isFragment && next.packet.Seq == h.packet.Seq+1
	}
	if !goesOn {
		return fault.BadLength
	}
	return nil
}

// judgeUnprotected looks for signs against a packet without CRC, which needs no
// more than two zero bytes in the right place to pass.
func (d *Deframer) judgeUnprotected(h header) error {
	// The two zeros may be the top of the next packet's length.
	for at := max(h.start+1, h.end-af.Overhead+1); at < h.end-2; at++ {
		if d.from(at)[0] != af.Sync[0] {
			continue
		}
		_, err := d.headerAt(at, d.end())
		if errors.Is(err, errMore) && !d.ended {
			return errMore
		}
		if err == nil {
			return fault.BadLength
		}
	}
	// In a stream that has CRCs, one found amid skipped bytes is more likely a
	// chance pattern, unless its SEQ fits.
	past := &d.history
	if !past.lastPacket.CRC || h.start == d.frontier ||
		seqnum.Follows(h.packet.Seq, past.lastPacket.Seq, seqnum.Reorder) ||
		past.anyRefused && seqnum.Follows(h.packet.Seq, past.refusedSeq, seqnum.Reorder) {
		return nil
	}
	past.anyRefused = true
	past.refusedSeq = h.packet.Seq
	return fault.NotDCP
}

func (d *Deframer) passesCRC(h header) bool {
	if !h.packet.CRC {
		field := d.from(h.end - 2)
		return field[0]|field[1] == 0
	}
	return d.crc.Valid(d.buf, int(h.start-d.base), int(h.end-d.base))
}
