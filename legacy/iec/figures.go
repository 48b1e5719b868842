package iec

import (
	"math"
	"math/big"
)

// A Channel is a binary line without memory: the chances that a bit arrives
// wrong and that it arrives right. What is missing from 1 is the chance that
// signal supervision rejects it.
type Channel struct{ Wrong, Right float64 }

// Unsupervised returns the channel with the bit error rate p, from 0 to 0.5.
func Unsupervised(p float64) Channel { return Channel{p, 1 - p} }

// Supervised returns what becomes of that channel when the receiver rejects a bit
// whose edge is off by more than tolerance bit times, at most 0.5 (annex A).
func Supervised(p, tolerance float64) Channel {
	// math.Erfcinv goes through 1-p, which loses a small p.
	low, x := 0.0, 30.0
	for range 64 {
		if middle := (low + x) / 2; math.Erfc(middle) > p {
			low = middle
		} else {
			x = middle
		}
	}
	return Channel{math.Erfc(2 * (1 - tolerance) * x), math.Erf(2 * tolerance * x)}
}

// Figures describe one frame or character on a channel (annex B).
type Figures struct {
	// Bits is its length on the line.
	Bits int
	// Residual is the chance that it is wrong and passes.
	Residual float64
	// Efficiency is the user bits that arrive right for each bit sent.
	Efficiency float64
}

// MeanSeconds returns the mean time between undetected errors on a line that is
// kept full at so many bits a second.
func (f Figures) MeanSeconds(bitRate float64) float64 {
	return float64(f.Bits) / (bitRate * f.Residual)
}

func (c Channel) intact(bits int) float64 { return math.Pow(c.Right, float64(bits)) }

func (c Channel) figures(user, bits int, residual float64) Figures {
	return Figures{bits, residual, float64(8*user) / float64(bits) * c.intact(bits)}
}

// missed sums over the even weights from distance up, of which count(e) patterns
// of n bits pass.
func (c Channel) missed(n, distance int, count func(e int) float64) (rate float64) {
	for e := distance; e <= n; e += 2 {
		rate += count(e) * math.Pow(c.Wrong, float64(e)) * c.intact(n-e)
	}
	return rate
}

func binomial(n, k int) float64 {
	result := 1.0
	for i := range k {
		result *= float64(n-i) / float64(i+1)
	}
	return result
}

// Character returns the figures of one FT1.1 character.
func (c Channel) Character() Figures {
	return c.figures(1, characterBits, c.missed(9, 2, func(e int) float64 { return binomial(9, e) })*c.intact(2))
}

// Figures returns those of a frame with so many user octets, which must lie
// within [Link.Limits].
func (l Link) Figures(c Channel, user int) Figures {
	switch l.Format {
	case FT11:
		var frame chain
		for range user + 1 {
			frame.add(c.Character().Residual, c.intact(characterBits))
		}
		return c.figures(user, characterBits*(user+1), frame.wrong)
	case FT12:
		others := 5 // characters besides the user octets and their sum
		if l.Fixed != 0 {
			others = 2
		}
		residual := 0.5 * c.productCode(user) * c.intact(characterBits*others)
		return c.figures(user, characterBits*(user+others+1), residual)
	default:
		return l.blockFigures(c, user)
	}
}

// A chain is blocks in a row. Its zero value has none.
type chain struct {
	started bool
	// wrong is the chance that all pass and one is wrong. Kept apart from the chance
	// that all are right, it does not vanish in a difference.
	wrong, right float64
}

func (ch *chain) add(wrong, right float64) {
	if !ch.started {
		ch.started = true
		ch.right = 1
	}
	ch.wrong, ch.right = ch.wrong*(wrong+right)+ch.right*wrong, ch.right*right
}

func (l Link) blockFigures(c Channel, user int) Figures {
	var frame chain
	bits, body := 8*l.startSize(), user
	frame.add(0, c.intact(bits))
	addBlock := func(octets int) {
		n := 8 * (octets + l.startSize())
		bits += n
		frame.add(c.missed(n, l.Format.Distance(), func(e int) float64 {
			switch {
			case l.Format != FT2:
				return binomial(n, e) / (1 << 15)
			case n == 128: // the full extended Hamming code, whose weights are known
				return (binomial(128, e) + float64(1-e%4)*127*binomial(64, e/2)) / 128
			default:
				return binomial(n, e) / 128
			}
		}), c.intact(n))
	}
	if l.Fixed == 0 {
		addBlock(1 + l.inHeader())
		body -= l.inHeader()
	}
	for ; body > 0; body -= l.blockSize() {
		addBlock(min(body, l.blockSize()))
	}
	return c.figures(user, bits, frame.wrong)
}

// productCode returns the chance that user+1 characters with row and column
// parity are wrong and pass (annex B2). It is the difference of two nearly equal
// terms, which float64 cannot hold.
func (c Channel) productCode(user int) float64 {
	const precision = 2048
	number := func(x float64) *big.Float { return new(big.Float).SetPrec(precision).SetFloat64(x) }
	power := func(x *big.Float, n int) *big.Float {
		result, square := number(1), number(0).Set(x)
		for ; n > 0; n /= 2 {
			if n%2 == 1 {
				result.Mul(result, square)
			}
			square.Mul(square, square)
		}
		return result
	}
	if !(c.Wrong > 0 && c.Right > 0) {
		return 0
	}
	p, q, rows := number(c.Wrong), number(c.Right), user+1
	both := number(0).Add(q, p)
	t := number(0).Quo(number(0).Sub(q, p), both)
	passes := number(0)
	for j := range 9 {
		term := power(number(0).Add(power(t, j), power(t, 9-j)), rows)
		passes.Add(passes, term.Mul(term, number(math.Round(binomial(8, j)))))
	}
	passes.Mul(passes, power(q, 2*rows)).Mul(passes, power(both, 9*rows)).SetMantExp(passes, -rows-8)
	rate, _ := passes.Sub(passes, power(q, characterBits*rows)).Float64()
	return max(rate, 0)
}
