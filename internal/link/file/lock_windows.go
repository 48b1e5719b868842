package file

import (
	"errors"
	"math"
	"os"

	"golang.org/x/sys/windows"
)

// tryLock is as on Unix. Windows keeps readers from what is locked, so it takes a byte far past the end.
func tryLock(file *os.File) bool {
	const flags = windows.LOCKFILE_EXCLUSIVE_LOCK | windows.LOCKFILE_FAIL_IMMEDIATELY
	err := windows.LockFileEx(windows.Handle(file.Fd()), flags, 0, 1, 0, &windows.Overlapped{OffsetHigh: math.MaxInt32})
	return !errors.Is(err, windows.ERROR_LOCK_VIOLATION)
}
