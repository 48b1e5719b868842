package interleave

import (
	"bytes"
	"slices"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
)

// Whole buffers are compared, so a byte written between or after the payloads shows.
func TestEveryShapeAgreesWithTheDefinition(t *testing.T) {
	rng := testenv.Rand(1)
	for columns := 1; columns <= 35; columns++ {
		for _, rows := range []int{0, 1, 7, 8, 9, 15, 16, 17, 31, 32, 33, 68, 673} {
			starts := rng.Perm(columns)
			for i := range starts {
				starts[i] = starts[i]*(rows+3) + 1
			}
			size := rows * columns
			payloads, block := testenv.Noise(rng, columns*(rows+3)+32), testenv.Noise(rng, size+Slack+32)
			wantPayloads, wantBlock := slices.Clone(payloads), slices.Clone(block)
			for i := range size {
				at := starts[i%columns] + i/columns
				wantPayloads[at], wantBlock[i] = block[i], payloads[at]
			}

			gotPayloads, gotBlock := slices.Clone(payloads), slices.Clone(block)
			Split(gotPayloads, starts, block[:size+Slack], rows)
			Join(gotBlock[:size+Slack], payloads, starts, rows)
			copy(gotBlock[size:], wantBlock[size:][:Slack])
			if !bytes.Equal(gotPayloads, wantPayloads) {
				t.Errorf("Split of %d rows and %d columns is wrong", rows, columns)
			}
			if !bytes.Equal(gotBlock, wantBlock) {
				t.Errorf("Join of %d rows and %d columns is wrong", rows, columns)
			}
		}
	}
}

func BenchmarkInterleave(b *testing.B) {
	const rows, columns = 673, 11
	payloads, block, starts := make([]byte, rows*columns), make([]byte, rows*columns+Slack), make([]int, columns)
	for i := range starts {
		starts[i] = i * rows
	}
	for name, move := range map[string]func(){
		"Split": func() { Split(payloads, starts, block, rows) },
		"Join":  func() { Join(block, payloads, starts, rows) },
	} {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(rows * columns)
			for b.Loop() {
				move()
			}
		})
	}
}
