//go:build linux

package main

import (
	"bytes"
	"slices"

	"github.com/klauspost/reedsolomon"

	"github.com/dcp/dcp/internal/arith/rs"
	"github.com/dcp/dcp/internal/testenv"
)

func newLibraryEncoder() reedsolomon.Encoder {
	matrix := make([][]byte, rs.ParitySize)
	for column := range rs.MaxData {
		data := make([]byte, rs.MaxData)
		data[column] = 1
		for row, b := range rs.Parity(data) {
			matrix[row] = append(matrix[row], b)
		}
	}
	return testenv.Must(reedsolomon.New(rs.MaxData, rs.ParitySize, reedsolomon.WithCustomMatrix(matrix),
		reedsolomon.WithMaxGoroutines(1), reedsolomon.WithInversionCache(false)))
}

// shardsOf returns one shard for each position, with a byte for each word.
func shardsOf(words [][]byte) [][]byte {
	shards := make([][]byte, rs.MaxWord)
	for _, word := range words {
		for position, b := range word {
			shards[position] = append(shards[position], b)
		}
	}
	return shards
}

// newLibraryTrial times the calls of klauspost/reedsolomon alone, on the shards
// of one packet. A repair takes a call for each set of words that lack the same
// positions.
func newLibraryTrial(w *workload, j job) trial {
	encoder, words := newLibraryEncoder(), w.codewords(w.packets[0])
	groups := make([][][]byte, 1)
	if j == repair {
		groups = make([][][]byte, min(w.layout.Count, w.words))
	}
	for i, word := range words {
		groups[i%len(groups)] = append(groups[i%len(groups)], word)
	}
	got, failed := make([][][]byte, len(groups)), false
	return trial{
		packets: 1,
		prepare: func() {
			lost := w.drawLoss(j)
			for i, group := range groups {
				got[i] = shardsOf(group)
				for _, position := range w.erasures(i, lost) {
					got[i][position] = got[i][position][:0]
				}
			}
			for position := rs.MaxData; j == encode && position < rs.MaxWord; position++ {
				clear(got[0][position])
			}
		},
		run: func() {
			for _, shards := range got {
				valid, err := true, error(nil)
				switch j {
				case encode:
					err = encoder.Encode(shards)
				case clean:
					valid, err = encoder.Verify(shards)
				case repair:
					err = encoder.Reconstruct(shards)
				}
				failed = failed || !valid || err != nil
			}
		},
		right: func() bool {
			return !failed && slices.EqualFunc(got, groups, func(shards, group [][]byte) bool {
				return slices.EqualFunc(shards, shardsOf(group), bytes.Equal)
			})
		},
	}
}
