//go:build linux

package main

import (
	"math/rand/v2"
	"slices"

	"github.com/dcp/dcp/internal/arith/rs"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
)

// A job is one row of the results.
type job string

const (
	encode job = "encode"
	clean  job = "none lost"
	repair job = "1 or 2 lost"
)

var (
	jobs   = []job{encode, clean, repair}
	config = pft.Config{FEC: 2}
)

// A workload is packets of one size, and how they are cut.
type workload struct {
	rng      *rand.Rand
	packets  [][]byte
	size     int
	layout   pft.Layout
	words, k int
}

func newWorkload(size, packets int) *workload {
	w := &workload{rng: testenv.Rand(uint64(size)), size: size, layout: testenv.Must(config.Layout(size))}
	w.words = (size + rs.MaxData - 1) / rs.MaxData
	w.k = (size + w.words - 1) / w.words
	for seq := range packets {
		payload := testenv.Noise(w.rng, size-af.Overhead)
		w.packets = append(w.packets, testenv.Must(af.New(uint16(seq), payload).Append(nil)))
	}
	return w
}

// drawLoss returns the fragments that the next packet loses.
func (w *workload) drawLoss(j job) []int {
	if j != repair {
		return nil
	}
	return w.rng.Perm(w.layout.Count)[:1+w.rng.IntN(2)]
}

// appendFragments adds what arrives of a packet to a byte stream.
func (w *workload) appendFragments(stream []byte, encoder *pft.Encoder, pseq uint16, packet []byte, j job) []byte {
	start := len(stream)
	stream, _, err := encoder.Append(stream, pseq, packet)
	if err != nil {
		panic(err)
	}
	lost := w.drawLoss(j)
	slices.Sort(lost)
	for _, index := range slices.Backward(lost) {
		at := start + index*w.layout.FragmentSize
		stream = slices.Delete(stream, at, at+w.layout.FragmentSize)
	}
	return stream
}

// codewords returns those of a packet at full length, as the libraries want them.
func (w *workload) codewords(packet []byte) (words [][]byte) {
	for data := range slices.Chunk(packet, w.k) {
		parity := rs.Parity(data)
		words = append(words, slices.Concat(data, make([]byte, rs.MaxData-len(data)), parity[:]))
	}
	return words
}

// erasures returns the positions in a full-length codeword that were in the lost fragments.
func (w *workload) erasures(word int, lost []int) (positions []int) {
	sent := w.k + rs.ParitySize
	for i := range sent {
		switch {
		case !slices.Contains(lost, (word*sent+i)%w.layout.Count):
		case i < w.k:
			positions = append(positions, i)
		default:
			positions = append(positions, i+rs.MaxData-w.k)
		}
	}
	return positions
}
