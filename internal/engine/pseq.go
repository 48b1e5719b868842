package engine

// pseqHistory is how many of an output's Pseq values are kept from reuse.
const pseqHistory = 1024

// A PseqCounter numbers the packets of one PFT output. Pseq is SEQ plus an
// offset that starts at 0, so that two relays of one stream emit the same
// fragments. When that would reuse a recent value, as after a restart, the
// offset changes so that Pseq counts on. The zero value is ready to use.
type PseqCounter struct {
	offset, previous uint16
	recent           [pseqHistory]uint16
	sent             uint64
	uses             map[uint16]int
}

// Next returns the Pseq for the packet with that SEQ.
func (c *PseqCounter) Next(seq uint16) uint16 {
	if c.uses == nil {
		c.uses = map[uint16]int{}
	}
	if c.uses[seq+c.offset] > 0 {
		c.offset = c.previous + 1 - seq
	}
	c.previous = seq + c.offset

	oldest := &c.recent[c.sent%pseqHistory]
	if c.sent >= pseqHistory {
		if c.uses[*oldest]--; c.uses[*oldest] == 0 {
			delete(c.uses, *oldest)
		}
	}
	*oldest = c.previous
	c.uses[c.previous]++
	c.sent++
	return c.previous
}
