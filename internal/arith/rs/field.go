package rs

const (
	fieldPolynomial = 0x11D
	order           = 255 // of α = 2
	// logZero stands for the logarithm of 0: any sum with it leads to a 0 in exp.
	logZero = 2 * order
)

// exp[i] is α^i, written twice over so that the sum of two logarithms needs no
// reduction. log is its inverse.
var exp, log = makeLogTables()

func makeLogTables() (powers [1024]byte, logs [256]uint16) {
	logs[0] = logZero
	x := 1
	for i := range order {
		powers[i], powers[i+order], logs[x] = byte(x), byte(x), uint16(i)
		x <<= 1
		if x > 0xFF {
			x ^= fieldPolynomial
		}
	}
	return powers, logs
}

// scale returns a·α^power, for a power up to 255 or logZero.
func scale(a byte, power uint16) byte { return exp[(log[a]+power)%uint16(len(exp))] }

func mul(a, b byte) byte { return scale(a, log[b]) }

// div needs b ≠ 0.
func div(a, b byte) byte { return scale(a, order-log[b]) }
