package rs

// The code is cyclic, so the decoder may read a word as parity, data, zeros: the
// byte at place p of that order is the coefficient of x^p. The roots of the code
// are then α^-1 to α^-48, and a locator marks place p by the root α^p.

// placeOf turns a position in a word of k data bytes into a place.
func placeOf(position uint8, k int) uint8 {
	if int(position) < k {
		return position + ParitySize
	}
	return position - uint8(k)
}

func positionOf(place, k int) uint8 {
	if place < ParitySize {
		return uint8(place + k)
	}
	return uint8(place - ParitySize)
}

// values has a polynomial's value at α^p for every place p.
type values [256]byte

var (
	// powerRows has the values of x^0 to x^48.
	powerRows = makePowers(ParitySize+1, len(values{}), func(column int) int { return column })
	// syndromeRows has x^0 to x^47 at the roots of the code.
	syndromeRows = makePowers(ParitySize, rowSize, func(column int) int { return order - 1 - column })
)

func makePowers(rows, columns int, logOfX func(column int) int) []byte {
	table := make([]byte, rows*columns)
	for i := range table {
		table[i] = exp[i/columns*logOfX(i%columns)%order]
	}
	return table
}

// evaluate finds Σ terms[i]·x^(step·i) at the first n places, or a few more.
// With vectors that is cheaper than picking out the places that matter.
func (v *values) evaluate(terms []byte, step, n int) {
	if active.combineWide(v, terms, powerRows, step*len(v)) {
		return
	}
	for place := 0; place < n; place += rowSize {
		combine((*row)(v[place:]), terms, powerRows, place, step*len(v))
	}
}

// A multiplicand is a polynomial behind a row of zeros, so that starting i bytes
// early gives the polynomial times x^i.
type multiplicand [2 * rowSize]byte

func (m *multiplicand) terms() *row { return (*row)(m[rowSize:]) }

// times sets product to the lowest 64 terms of m·factor.
func (m *multiplicand) times(product *row, factor []byte) {
	combine(product, factor, m[:], rowSize, -1)
}

// setLocator makes m the product of 1 + α^-p·x over the places. A few of those
// multiply faster term by term, and many as vectors.
func (m *multiplicand) setLocator(places []uint8) {
	*m.terms() = row{1}
	var factor [13]byte
	for ; active != plainGo && len(places) >= 4; places = places[4:] {
		setQuartic((*[5]byte)(factor[:]), (*[4]uint8)(places))
		m.times(m.terms(), factor[:5])
	}
	for len(places) > 0 {
		n := min(len(factor)-1, len(places))
		factor = [len(factor)]byte{1}
		for degree, place := range places[:n] {
			for i := degree; i >= 0; i-- {
				factor[i+1] ^= scale(factor[i], order-uint16(place))
			}
		}
		m.times(m.terms(), factor[:n+1])
		places = places[n:]
	}
}

// setQuartic is the locator of four places, as the product of two quadratics.
func setQuartic(terms *[5]byte, places *[4]uint8) {
	a, b, c, d := order-uint16(places[0]), order-uint16(places[1]), order-uint16(places[2]), order-uint16(places[3])
	sum1, product1 := exp[a]^exp[b], exp[(a+b)%order]
	sum2, product2 := exp[c]^exp[d], exp[(c+d)%order]
	terms[0], terms[1], terms[2] = 1, sum1^sum2, product1^product2^mul(sum1, sum2)
	terms[3], terms[4] = mul(sum1, product2)^mul(sum2, product1), mul(product1, product2)
}
