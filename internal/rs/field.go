package rs

import "github.com/klauspost/reedsolomon"

const (
	fieldPolynomial = 0x11D
	order           = 255 // of α = 2
)

// exp[i] is α^i, written twice over so that the sum of two logarithms needs no
// reduction. log is its inverse.
var exp, log = makeLogTables()

func makeLogTables() (powers *[2 * order]byte, logs *[256]byte) {
	powers, logs = new([2 * order]byte), new([256]byte)
	x := 1
	for i := range order {
		powers[i], powers[i+order], logs[x] = byte(x), byte(x), byte(i)
		if x <<= 1; x > 0xFF {
			x ^= fieldPolynomial
		}
	}
	return powers, logs
}

func mul(a, b byte) byte {
	if a == 0 || b == 0 {
		return 0
	}
	return exp[int(log[a])+int(log[b])]
}

// div needs b ≠ 0.
func div(a, b byte) byte {
	if a == 0 {
		return 0
	}
	return exp[int(log[a])+order-int(log[b])]
}

// addScaled adds c·src to dst, element by element.
func addScaled(dst, src []byte, c byte) {
	reedsolomon.LowLevel{}.GalMulSliceXor(c, src, dst)
}

// evaluate returns p(α^power), for p with its constant term first.
func evaluate(p []byte, power int) byte {
	var sum byte
	shift := 0
	for _, c := range p {
		if c != 0 {
			sum ^= exp[int(log[c])+shift]
		}
		if shift += power; shift >= order {
			shift -= order
		}
	}
	return sum
}
