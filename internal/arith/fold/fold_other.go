//go:build purego || !amd64

package fold

const canFold = false

func fold(*[BlockSize]byte, uint32, []byte, *[4]uint64) { panic("canFold is false") }
