package analyze

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/dcp/dcp/internal/arith/interleave"
	"github.com/dcp/dcp/internal/arith/rs"
	"github.com/dcp/dcp/pkg/af"
)

// proofBytes is how many spare parity bytes make an explanation certain.
const proofBytes = 8

// A geometry is how a packet was cut. Without FEC it has only a count.
type geometry struct{ count, size, k, z int }

func (g geometry) fec() bool { return g.k != 0 }
func (g geometry) word() int { return g.k + rs.ParitySize }

// words is cmax of clause 7.4.4. A word too many is all zeros, and so is valid.
func (g geometry) words() int { return g.count * g.size / g.word() }

// survives returns how many fragments a packet can lose, whichever they are.
// Interleaving gives each fragment the same share of a codeword, and some of them
// one byte more.
func (g geometry) survives() int {
	if !g.fec() {
		return 0
	}
	share, larger := g.word()/g.count, g.word()%g.count
	n := 0
	for (n+1)*share+min(n+1, larger) <= rs.ParitySize {
		n++
	}
	return n
}

// A load is what one packet asked of the FEC.
type load struct {
	place
	pseq    uint16
	missing int
	// bytes is erasures + 2 × errors in its worst codeword, of the 48 there are.
	bytes int
}

func (l *link) noteLoad(packet load, shape geometry) {
	if shape.fec() && packet.bytes > l.worst.bytes {
		l.worst = packet
	}
}

// A checker has the buffers for looking into codewords.
type checker struct {
	block, data        []byte
	lost, sums, starts []int
}

// erasures returns the most bytes that the lost fragments take from one codeword.
func (c *checker) erasures(g geometry, lost []int) (most int) {
	if g.words() == 0 {
		return 0
	}
	// sums[i] counts the lost among the first i fragments, going round twice.
	c.sums = resize(c.sums, 2*g.count+1)
	clear(c.sums)
	for _, index := range lost {
		c.sums[index+1], c.sums[index+1+g.count] = 1, 1
	}
	for i := range 2 * g.count {
		c.sums[i+1] += c.sums[i]
	}
	share, larger := g.word()/g.count, g.word()%g.count
	for word := range min(g.words(), g.count) {
		from := word * g.word() % g.count
		most = max(most, share*len(lost)+c.sums[from+larger]-c.sums[from])
	}
	return most
}

// load undoes the interleaving, and reports whether all parity is right.
func (c *checker) load(g geometry, rows []byte) (sound bool) {
	c.block, c.starts = resize(c.block, len(rows)+interleave.Slack), resize(c.starts, g.count)
	for i := range c.starts {
		c.starts[i] = i * g.size
	}
	interleave.Join(c.block, rows, c.starts, g.size)
	c.block = c.block[:g.words()*g.word()]
	c.data = c.data[:0]
	sound = true
	for word := range slices.Chunk(c.block, g.word()) {
		c.data = append(c.data, word[:g.k]...)
		sound = sound && wrongParity(word[:g.k], word[g.k:]) == 0
	}
	return sound
}

func wrongParity(data, parity []byte) int {
	want := rs.Parity(data)
	return differences(want[:], parity)
}

func differences(a, b []byte) (n int) {
	if bytes.Equal(a, b) {
		return 0
	}
	for i := range a {
		if a[i] != b[i] {
			n++
		}
	}
	return n
}

func nonZero(b []byte) int { return len(b) - bytes.Count(b, []byte{0}) }

// checkCode examines a packet of which every fragment has come.
func (l *link) checkCode(g *group) {
	c, shape := &l.checker, g.shape
	sound := c.load(shape, g.rows)
	header, size, err := af.ParseHeader(c.data)
	g.seq, g.hasSeq = header.Seq, err == nil
	if sound {
		if err == nil && size <= int64(len(c.data)) {
			l.checkFill(g, int(size))
		}
		return
	}

	packet, err := af.Parse(c.data)
	dataRight := err == nil && packet.CRC
	var wrong int
	if dataRight {
		wrong = c.wrongBesideData(shape, packet.Size())
	} else {
		wrong = c.wrongByDecoding(shape)
	}
	beyond := 2*wrong > rs.ParitySize
	switch {
	case wrong == 0: // only the interleaver's fill differs
	case beyond && err == nil && (l.strayFill && dataRight || c.strayFill(shape)):
		l.strayFill = true
		l.findings.add(ruleParity, g.place, func() string { return "it was computed with stray bytes in place of the zeros" })
	case beyond && dataRight:
		l.suspects.add(ruleParity, g.place, nil)
	default:
		l.damaged++
		if beyond && err != nil {
			l.unrecoverable++
		}
		l.noteLoad(load{place: g.place, pseq: g.number, bytes: 2 * wrong}, shape)
		l.timeline[kindDamage].add(g.place, func() string { return fmt.Sprintf("input %d: wrong bytes in Pseq %d", l.number, g.number) })
	}
}

// checkFill is for sound codewords, which are certain to be as they were sent.
func (l *link) checkFill(g *group, size int) {
	k := g.shape.k
	if (size+g.shape.z)%k != 0 {
		l.findings.add(ruleFillCount, g.place, func() string { return fmt.Sprintf("RSk %d and RSz %d for %d bytes", k, g.shape.z, size) })
	}
	if nonZero(l.checker.data[size:(size+k-1)/k*k]) > 0 {
		l.findings.add(ruleFill, g.place, nil)
	}
}

// wrongBesideData returns the most wrong bytes in one codeword, given that the
// packet itself is right.
func (c *checker) wrongBesideData(g geometry, size int) (most int) {
	for word := range slices.Chunk(c.block, g.word()) {
		if size <= 0 {
			break
		}
		used := min(size, g.k)
		most = max(most, nonZero(word[used:g.k])+wrongParity(word[:used], word[g.k:]))
		size -= used
	}
	return most
}

// wrongByDecoding returns the most wrong bytes in one codeword, or one more than
// can be corrected.
func (c *checker) wrongByDecoding(g geometry) (most int) {
	var scratch [rs.MaxWord]byte
	for word := range slices.Chunk(c.block, g.word()) {
		wrong, ok := rs.Decode(scratch[:copy(scratch[:], word)], nil)
		if !ok {
			return rs.ParitySize/2 + 1
		}
		most = max(most, wrong)
	}
	return most
}

// strayFill reports whether the first wrong parity would be right if the bytes
// that shorten its codeword were not zeros. No damage on a link looks like that.
func (c *checker) strayFill(g geometry) bool {
	if rs.MaxData-g.k > rs.ParitySize-proofBytes {
		return false
	}
	var unknown []uint8
	for i := g.k; i < rs.MaxData; i++ {
		unknown = append(unknown, uint8(i))
	}
	for word := range slices.Chunk(c.block, g.word()) {
		if wrongParity(word[:g.k], word[g.k:]) > 0 {
			var full [rs.MaxWord]byte
			copy(full[:], word[:g.k])
			copy(full[rs.MaxData:], word[g.k:])
			wrong, ok := rs.Decode(full[:], unknown)
			return ok && wrong == 0
		}
	}
	return false
}
