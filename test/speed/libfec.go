//go:build linux && libfec

package main

/*
#cgo LDFLAGS: -lfec
#include <fec.h>

enum { DATA = 207, PARITY = 48, WORD = DATA + PARITY };

static void encode_all(void *code, unsigned char *words, int n) {
	for (int i = 0; i < n; i++)
		encode_rs_char(code, words + i*WORD, words + i*WORD + DATA);
}

// Each word has a count of erasures, and room for PARITY positions.
static void decode_all(void *code, unsigned char *words, int n, int *counts, int *positions) {
	for (int i = 0; i < n; i++)
		decode_rs_char(code, words + i*WORD, positions + i*PARITY, counts[i]);
}
*/
import "C"

import (
	"bytes"
	"slices"

	"github.com/dcp/dcp/internal/arith/rs"
)

func init() { libfecTrial = newLibfecTrial }

// newLibfecTrial times libfec's calls alone, on codewords that are laid out
// beforehand: no header, CRC or interleaving.
func newLibfecTrial(w *workload, j job) trial {
	code := C.init_rs_char(8, 0x11D, 1, 1, rs.ParitySize, 0)
	var want []byte
	for _, packet := range w.packets {
		want = append(want, slices.Concat(w.codewords(packet)...)...)
	}
	words, n := slices.Clone(want), len(want)/rs.MaxWord
	counts, positions := make([]C.int, n), make([]C.int, n*rs.ParitySize)
	return trial{
		packets: len(w.packets),
		prepare: func() {
			var lost []int
			for i := range n {
				word := words[i*rs.MaxWord:][:rs.MaxWord]
				if j == encode {
					clear(word[rs.MaxData:])
				}
				if i%w.words == 0 {
					lost = w.drawLoss(j)
				}
				erased := w.erasures(i%w.words, lost)
				counts[i] = C.int(len(erased))
				for e, position := range erased {
					word[position], positions[i*rs.ParitySize+e] = 0, C.int(position)
				}
			}
		},
		run: func() {
			if j == encode {
				C.encode_all(code, (*C.uchar)(&words[0]), C.int(n))
			} else {
				C.decode_all(code, (*C.uchar)(&words[0]), C.int(n), &counts[0], &positions[0])
			}
		},
		right: func() bool { return bytes.Equal(words, want) },
	}
}
