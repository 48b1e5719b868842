//go:build unix

package claim

import (
	"os"
	"syscall"
)

// fileKey is the same for all names of one file, and seldom for two files.
func fileKey(info os.FileInfo) int64 {
	stat, _ := info.Sys().(*syscall.Stat_t)
	return int64(stat.Ino)
}
