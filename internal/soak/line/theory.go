package line

import (
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"

	"github.com/dcp/dcp/internal/format/framing"
	"github.com/dcp/dcp/legacy/hdlc"
	"github.com/dcp/dcp/legacy/iec"
	"github.com/dcp/dcp/legacy/iterative"
)

// samples is how many random frames stand for a framing whose frames differ.
const samples = 16

// theory returns the figures of one frame. The standard has formulas for its own
// formats. The others are estimated in the same terms.
func (l line) theory(p float64) (iec.Figures, iec.Class) {
	if l.IsIEC() {
		return l.Link().Figures(iec.Unsupervised(p), l.frame), l.Link().Format.Class()
	}
	frames := l.sampleFrames()
	lineBits := len(slices.Concat(frames...)) * l.byteBits / samples
	distance, residual := 1, func(p float64) float64 { return anyOf(float64(lineBits), p) }
	if l.IsHDLC() {
		residual = l.hdlcResidual(frames)
	} else if l.Kind == framing.Iterative {
		distance, residual = 2, iterativeResidual(frames)
	}
	efficiency := float64(8*l.frame) / float64(lineBits) * (1 - anyOf(float64(lineBits), p))
	return iec.Figures{Bits: lineBits, Residual: residual(p), Efficiency: efficiency}, iec.Classify(distance, residual)
}

// anyOf returns the chance of at least one of n events that each have the chance p.
func anyOf(n, p float64) float64 { return -math.Expm1(n * math.Log1p(-p)) }

func (l line) sampleFrames() (frames [][]byte) {
	random, user := rand.NewChaCha8([32]byte{}), make([]byte, l.frame)
	encoder, _ := framing.NewEncoder(l.Config) // newLine makes only valid ones
	for range samples {
		_, _ = random.Read(user) // never fails
		frame, _ := encoder.Append(nil, slices.Values([][]byte{user}))
		frames = append(frames, frame)
	}
	return frames
}

// hdlcResidual counts the single wrong bits that give the FCS a frame of another
// length, by moving a flag or an escape. Each such frame passes once in 2^16.
// Otherwise it takes four or more wrong bits, an even number, and once in 2^15.
func (l line) hdlcResidual(frames [][]byte) func(float64) float64 {
	const chance = 1.0 / (1 << 16)
	contentBits, moved := 8*(len(l.Station)+len(l.Control)+l.frame), 0.0
	count := func(f hdlc.Frame, _ error) {
		if f.Bits != 0 && f.Bits != contentBits {
			moved += 1.0 / samples
		}
	}
	sync, _ := hdlc.NewDecoder(hdlc.Link{}, count) // the zero Link is valid
	async, _ := hdlc.NewAsyncDecoder(hdlc.Link{}, 0, count)
	write := sync.Write
	if l.Kind == framing.HDLCAsync {
		write = async.Write
	}
	for _, frame := range frames {
		for bit := range 8 * len(frame) {
			frame[bit/8] ^= 1 << (bit % 8)
			_, _ = write(frame) // never fails
			frame[bit/8] ^= 1 << (bit % 8)
			_, _ = write(frame)
		}
	}
	n := float64(contentBits + 16)
	return func(p float64) float64 {
		even, term := 0.0, math.Pow(1-p, n)
		for e := 1.0; e <= n; e++ {
			term *= (n - e + 1) / e * p / (1 - p)
			if e >= 4 && int(e)%2 == 0 {
				even += term
			}
		}
		return min(anyOf(moved, p)*chance+even*2*chance, max(1, moved)*chance)
	}
}

// iterativeResidual counts the pairs of wrong bits that turn a character into an
// end or a start of block, after which the row check passes once in 2^7, and the
// rectangles of four wrong bits, which always pass.
func iterativeResidual(frames [][]byte) func(float64) float64 {
	var pairs float64
	for _, frame := range frames {
		for _, char := range frame[1 : len(frame)-2] {
			for _, limit := range []byte{iterative.SOH, iterative.STX, iterative.ETX, iterative.ETB} {
				if bits.OnesCount8(char^iterative.Code{}.Character(limit)) == 2 {
					pairs += 1.0 / samples
				}
			}
		}
	}
	columns := float64(len(frames[0]) - 1)
	return func(p float64) float64 {
		// A moved limit leaves half of the block, on average, that must have no other error.
		return pairs*p*p*math.Pow(1-p, 4*columns)/128 + 28*columns*(columns-1)/2*math.Pow(p, 4)*math.Pow(1-p, 8*columns-4)
	}
}
