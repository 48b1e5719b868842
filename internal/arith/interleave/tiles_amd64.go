//go:build !purego

package interleave

// tileRows is a register of SSE2, which every amd64 has.
const tileRows = 16

//go:noescape
func splitStrip(payloads []byte, starts *strip, block []byte, columns, rows int)

//go:noescape
func joinStrip(payloads []byte, starts *strip, block []byte, columns, rows int)
