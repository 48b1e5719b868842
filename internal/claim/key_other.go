//go:build !unix

package claim

import "os"

// fileKey is the same for all names of one file, and seldom for two files.
func fileKey(info os.FileInfo) int64 { return info.ModTime().UnixNano() }
