//go:build purego || !amd64

package interleave

func split(payloads []byte, starts []int, block []byte, rows int) {
	splitInGo(payloads, starts, block, rows)
}

func join(block, payloads []byte, starts []int, rows int) { joinInGo(block, payloads, starts, rows) }
