//go:build purego || !(amd64 || arm64)

package rs

func kernels() []kernel { return []kernel{plainGo} }

func (kernel) suitsParity() bool { return false }

func (kernel) combineWide(*values, []byte, []byte, int) bool { return false }

func (kernel) combine(sum *row, factors, rows []byte, first, stride int) {
	combineInGo(sum, factors, rows, first, stride)
}
