package rs

import (
	"bytes"
	"crypto/subtle"
)

// A Decoder corrects words. It keeps what it worked out for the last list of
// erasures, so words that lack the same positions are best decoded in a row.
// The zero value is ready to use.
type Decoder struct {
	erased damage

	// Scratch space, which would otherwise be cleared for every word.
	remainder, syndromes, evaluator row
	values                          values
}

// A damage is a set of positions to correct in a word of k data bytes.
type damage struct {
	k, count          int
	positions, places [ParitySize]uint8
	locator           multiplicand
	// weights are the logarithms of 1/locator′ at each place.
	weights [ParitySize]uint16
}

// Decode is [Decoder.Decode] for a single word.
func Decode(word []byte, erasures []uint8) (errors int, ok bool) {
	return new(Decoder).Decode(word, erasures)
}

// Decode corrects word in place. erasures lists the distinct positions whose
// bytes are unknown; they may hold anything.
//
// It succeeds whenever 2·errors + erasures ≤ 48, and returns the number of
// wrong bytes that it found outside the erasures. Past that bound it either
// fails, leaving word as it was, or settles on another valid word. The chance
// of that is at most 256^-spare, where spare = 48 - 2·errors - erasures.
func (d *Decoder) Decode(word []byte, erasures []uint8) (errors int, ok bool) {
	if len(erasures) > ParitySize {
		return 0, false
	}
	// The remainder of the division by the generator has the word's values at
	// the roots of the code, and is far shorter.
	k, remainder := len(word)-ParitySize, d.remainder[:ParitySize]
	parityOf(&d.remainder, word[:k])
	subtle.XORBytes(remainder, remainder, word[k:])
	if isZero(remainder) {
		return 0, true
	}
	combine(&d.syndromes, remainder, syndromeRows, 0, rowSize)

	if e := &d.erased; e.k != k || !bytes.Equal(e.positions[:e.count], erasures) {
		e.setPositions(k, erasures)
		e.locator.setLocator(e.places[:e.count])
		d.weigh(e)
	}
	if d.correct(word, &d.erased) {
		return 0, true
	}

	all := damage{locator: d.erased.locator}
	degree := extendLocator(all.locator.terms(), &d.syndromes, len(erasures))
	errors = degree - len(erasures)
	if 2*errors+len(erasures) > ParitySize {
		return 0, false
	}
	d.findRoots(&all, degree, k)
	if all.count != degree {
		return 0, false
	}
	d.weigh(&all)
	return errors, d.correct(word, &all)
}

var zeros row

func isZero(b []byte) bool { return bytes.Equal(b, zeros[:len(b)]) }

func (e *damage) setPositions(k int, positions []uint8) {
	e.k, e.count = k, copy(e.positions[:], positions)
	for i, position := range positions {
		e.places[i] = placeOf(position, k)
	}
}

// weigh finds the denominators of Forney's formula. In characteristic 2 the
// derivative keeps only the odd terms, and is a polynomial in x².
func (d *Decoder) weigh(e *damage) {
	var derivative [ParitySize / 2]byte
	odd := derivative[:(e.count+1)/2]
	for i := range odd {
		odd[i] = e.locator.terms()[2*i+1]
	}
	d.values.evaluate(odd, 2, e.k+ParitySize)
	for i, place := range e.places[:e.count] {
		e.weights[i] = order - log[d.values[place]]
	}
}

// correct applies Forney's formula, if the damage explains all the syndromes.
// It does exactly when the evaluator has a lower degree than the locator.
func (d *Decoder) correct(word []byte, e *damage) bool {
	e.locator.times(&d.evaluator, d.syndromes[:ParitySize])
	if !isZero(d.evaluator[e.count:ParitySize]) {
		return false
	}
	d.values.evaluate(d.evaluator[:e.count], 1, len(word))
	for i, position := range e.positions[:e.count] {
		word[position] ^= scale(d.values[e.places[i]], e.weights[i])
	}
	return true
}

// extendLocator runs Berlekamp-Massey, starting from the erasure locator, and
// returns the number of errors and erasures that explain the syndromes.
func extendLocator(locator, syndromes *row, erasures int) (degree int) {
	degree = erasures
	previous, previousDegree, previousDiscrepancy, shift := *locator, degree, byte(1), 1
	for n := erasures; n < ParitySize; n++ {
		var discrepancy byte
		for i, term := range locator[:degree+1] {
			discrepancy ^= mul(term, syndromes[n-i])
		}
		if discrepancy != 0 {
			before, factor := *locator, log[div(discrepancy, previousDiscrepancy)]
			for i, term := range previous[:previousDegree+1] {
				locator[shift+i] ^= scale(term, factor)
			}
			if 2*degree <= n+erasures {
				previous, previousDegree, previousDiscrepancy, shift = before, degree, discrepancy, 0
				degree = n + 1 + erasures - degree
			}
		}
		shift++
	}
	return degree
}

// findRoots lists the positions that e's locator marks. It searches only those
// that are sent: a root among the 207-k zeros shows that the word is beyond repair.
func (d *Decoder) findRoots(e *damage, degree, k int) {
	d.values.evaluate(e.locator.terms()[:degree+1], 1, k+ParitySize)
	e.k, e.count = k, 0
	for place, value := range d.values[:k+ParitySize] {
		if value == 0 {
			e.positions[e.count], e.places[e.count] = positionOf(place, k), uint8(place)
			e.count++
		}
	}
}
