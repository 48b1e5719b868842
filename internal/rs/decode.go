package rs

// A polynomial has its constant term first. Its length is a whole number of
// vector registers, which spares addScaled a scalar tail.
type polynomial [64]byte

// syndromeRows[i][j] is what byte i of the remainder, at 1, adds to syndrome j.
var syndromeRows = makeSyndromeRows()

func makeSyndromeRows() *[ParitySize]polynomial {
	var rows [ParitySize]polynomial
	for i := range rows {
		for j := range ParitySize {
			rows[i][j] = exp[(ParitySize-1-i)*(j+1)%order]
		}
	}
	return &rows
}

// Decode corrects word in place. erasures lists the distinct positions whose
// bytes are unknown; they may hold anything.
//
// It succeeds whenever 2·errors + erasures ≤ 48, and returns the number of
// wrong bytes that it found outside the erasures. Past that bound it either
// fails, leaving word as it was, or settles on another valid word. The chance
// of that is at most 256^-spare, where spare = 48 - 2·errors - erasures.
func Decode(word []byte, erasures []uint8) (errors int, ok bool) {
	if len(erasures) > ParitySize {
		return 0, false
	}
	syndromes, clean := syndromesOf(word)
	if clean {
		return 0, true
	}
	k := len(word) - ParitySize

	locator := polynomial{1}
	for _, position := range erasures {
		previous := locator
		addScaledShifted(&locator, &previous, exp[powerAt(int(position), k)], 1)
	}
	degree := extendLocator(&locator, &syndromes, len(erasures))
	errors = degree - len(erasures)
	if 2*errors+len(erasures) > ParitySize {
		return 0, false
	}

	positions := erasures
	if errors > 0 {
		var found [ParitySize]uint8
		if positions = appendRoots(found[:0], locator[:degree+1], k); len(positions) != degree {
			return 0, false
		}
	}
	correct(word, positions, &locator, &syndromes)
	return errors, true
}

// powerAt returns the power of x that a position in a word stands for.
func powerAt(position, k int) int {
	if position >= k {
		position += MaxData - k
	}
	return MaxWord - 1 - position
}

// inverseAt returns the logarithm of the locator's root for a position.
func inverseAt(position, k int) int { return (order - powerAt(position, k)) % order }

// syndromesOf evaluates the word at the generator's roots. The remainder of the
// division by the generator has the same values there, and is far shorter.
func syndromesOf(word []byte) (syndromes polynomial, clean bool) {
	k := len(word) - ParitySize
	expected := Parity(word[:k])
	clean = true
	for i, received := range word[k:] {
		if r := received ^ expected[i]; r != 0 {
			clean = false
			addScaled(syndromes[:], syndromeRows[i][:], r)
		}
	}
	return syndromes, clean
}

// addScaledShifted adds c·x^shift·p to sum, dropping terms that do not fit.
func addScaledShifted(sum, p *polynomial, c byte, shift int) {
	var shifted polynomial
	copy(shifted[shift:], p[:])
	addScaled(sum[:], shifted[:], c)
}

// extendLocator runs Berlekamp-Massey, starting from the erasure locator, and
// returns the number of errors and erasures that explain the syndromes.
func extendLocator(locator, syndromes *polynomial, erasures int) (degree int) {
	degree = erasures
	previous, previousDiscrepancy, shift := *locator, byte(1), 1
	for n := erasures; n < ParitySize; n++ {
		var discrepancy byte
		for i := 0; i <= degree; i++ {
			discrepancy ^= mul(locator[i], syndromes[n-i])
		}
		if discrepancy != 0 {
			before := *locator
			addScaledShifted(locator, &previous, div(discrepancy, previousDiscrepancy), shift)
			if 2*degree <= n+erasures {
				degree = n + 1 + erasures - degree
				previous, previousDiscrepancy, shift = before, discrepancy, 0
			}
		}
		shift++
	}
	return degree
}

// appendRoots searches only positions that are sent: a root among the 207-k
// zeros shows that the word is beyond repair.
func appendRoots(positions []uint8, locator []byte, k int) []uint8 {
	for position := range k + ParitySize {
		if evaluate(locator, inverseAt(position, k)) == 0 {
			positions = append(positions, uint8(position))
		}
	}
	return positions
}

// correct applies Forney's formula at each of the locator's roots.
func correct(word []byte, positions []uint8, locator, syndromes *polynomial) {
	degree := len(positions)
	var evaluator, derivative polynomial
	for i := range degree {
		addScaledShifted(&evaluator, syndromes, locator[i], i)
	}
	// In characteristic 2 the derivative keeps only the odd terms, and is a
	// polynomial in x².
	odd := (degree + 1) / 2
	for i := range odd {
		derivative[i] = locator[2*i+1]
	}
	for _, position := range positions {
		root := inverseAt(int(position), len(word)-ParitySize)
		word[position] ^= div(evaluate(evaluator[:degree], root), evaluate(derivative[:odd], 2*root%order))
	}
}
