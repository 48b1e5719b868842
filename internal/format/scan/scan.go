// Package scan finds the places where a header may begin, faster than a loop over bytes.
package scan

import (
	"bytes"
	"iter"
)

// For yields every at for which b[at+offset] is c.
func For(b []byte, c byte, offset int) iter.Seq[int] {
	return func(yield func(int) bool) {
		for at := offset; at < len(b); at++ {
			skip := bytes.IndexByte(b[at:], c)
			at += skip
			if skip < 0 || !yield(at-offset) {
				return
			}
		}
	}
}
