//go:build !race

package testenv

// Race says that the race detector is on, which makes long tests far slower.
const Race = false
