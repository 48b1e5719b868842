package deframe

// maxChain bounds the units followed inside one candidate.
const maxChain = 64

// A chain is how a run of units, back to back, ends.
type chain uint8

const (
	chainBreaks chain = iota
	chainFits         // exactly at the end of the candidate that holds it
	chainGoesOn       // past maxChain
)

func (d *Deframer) followChain(start, end int64) chain {
	for range maxChain {
		h, err := d.headerAt(start, end)
		switch {
		case err != nil || h.end > end:
			return chainBreaks
		case h.end == end:
			return chainFits
		}
		start = h.end
	}
	return chainGoesOn
}
