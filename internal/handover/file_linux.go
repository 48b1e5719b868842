package handover

import (
	"os"

	"golang.org/x/sys/unix"
)

// namelessFile is in memory, so that it needs no disk.
func namelessFile() (*os.File, error) {
	fd, err := unix.MemfdCreate("handover", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("memfd_create", err)
	}
	return os.NewFile(uintptr(fd), "handover"), nil
}
