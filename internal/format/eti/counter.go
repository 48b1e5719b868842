package eti

import "github.com/dcp/dcp/internal/inspect/dab"

const (
	// fullModulus is the period of the CIF count, and of FCT with EDI's FCTH: two minutes.
	fullModulus = 20 * countModulus
	// maxStale is how far a stale FCT lies behind that of the frame before.
	maxStale = 7
	noCount  = -1
)

// A place is where a frame lies in its stream.
type place struct {
	seq uint16
	// count is FCTH × 250 + FCT.
	count int
	phase byte
}

func (p place) plus(frames int) place {
	return place{p.seq + uint16(max(frames, 1)), modulo(p.count+frames, fullModulus), (p.phase + byte(frames)) & 7}
}

func (p place) fct() int { return p.count % countModulus }

func modulo(n, m int) int { return (n%m + m) % m }

// A counter lets SEQ follow the frames, so that those that are missing count as lost.
//
// FCT alone does not do for a recording off air. It comes round in 6 s, which a fade may
// outlast. And a demodulator takes it from FIG 0/0, so it repeats old values when that is
// damaged. The CIF count in a sound FIG 0/0 settles both. It need not equal FCT, only move with it.
type counter struct {
	place
	started bool
	lastFCT int
	// anchored means that there has been a CIF count: lastCIF, which was cifOffset past count.
	anchored           bool
	lastCIF, cifOffset int
}

// cifCount returns the count of a frame's FIG 0/0, or noCount.
func cifCount(frame []byte) int {
	for fig := range dab.FIC(frame[headerSize(frame):][:ficSizeOf(frame)]).FIGs() {
		count, ok := fig.CIFCount()
		if ok {
			return count
		}
	}
	return noCount
}

// advance moves on to a frame, and returns by how many frames. certain is false if a later
// CIF count may show that whole turns of FCT were missing too.
func (c *counter) advance(fct int, phase byte, cif int) (frames int, certain bool) {
	if c.anchored && cif == c.lastCIF {
		cif = noCount // the FIC is stale as well
	}
	if c.started {
		frames = c.step(fct, cif)
		c.place = c.plus(frames)
	} else {
		c.started, c.count = true, fct
	}
	if c.fct() == fct {
		c.phase = phase
	}
	c.lastFCT = fct
	if cif != noCount {
		c.anchored, c.lastCIF, c.cifOffset = true, cif, cif-c.count
	}
	return frames, cif != noCount || !c.anchored
}

func (c *counter) step(fct, cif int) int {
	byFCT := modulo(fct-c.count, countModulus)
	if !c.anchored {
		return byFCT
	}
	back, wasStale := modulo(c.lastFCT-fct, countModulus), c.fct() != c.lastFCT
	stale := back <= maxStale || wasStale && back == countModulus-1
	byCIF := modulo(cif-c.cifOffset-c.count, fullModulus)
	// That is also how a count looks whose upper part never moves.
	cifWentBack := byCIF == 0 || byCIF > fullModulus-countModulus
	switch {
	case cif == noCount && stale:
		return 1
	case cif == noCount:
		return byFCT
	case cifWentBack && wasStale:
		return -modulo(-byFCT, countModulus) // the frames were really repeated
	case !cifWentBack && (stale || byCIF%countModulus == byFCT):
		return byCIF
	default:
		return byFCT
	}
}
