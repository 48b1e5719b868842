package claim

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/dcp/dcp/internal/format/series"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/pkg/transport"
)

// CheckDirectory reports why no file could be made in a directory, or why that could not be
// made itself. It leaves nothing behind.
func CheckDirectory(path string) error {
	_, err := os.Stat(path)
	if parent := filepath.Dir(path); errors.Is(err, os.ErrNotExist) && parent != path {
		return CheckDirectory(parent)
	}
	return tryDirectory(path)
}

func tryDirectory(path string) error {
	file, err := os.CreateTemp(path, ".dcp")
	if err != nil {
		return fmt.Errorf("no file can be made in %s: %w", path, errors.Unwrap(err))
	}
	return errors.Join(file.Close(), os.Remove(file.Name()))
}

// CheckRecording reports why an output could not write its file. It leaves nothing behind.
func CheckRecording(a transport.Address) (err error) {
	switch {
	case address.Of(a).Path() == "" || address.Of(a).Path() == "-" || address.Of(a).Live(false):
	case address.Of(a).Rotates():
		err = tryDirectory(series.NewPattern(address.Of(a).Path()).Root())
	default:
		err = tryFile(address.Of(a).Path())
	}
	if err != nil {
		return fmt.Errorf("output %s: %w", address.Of(a).Path(), err)
	}
	return nil
}

func tryFile(path string) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
	if errors.Is(err, os.ErrNotExist) {
		return tryDirectory(filepath.Dir(path))
	}
	if err != nil {
		return errors.Unwrap(err)
	}
	return file.Close()
}

// Within reports whether a path is a directory, or lies in it. Neither need exist.
func Within(directory, path string) bool {
	rest, err := filepath.Rel(fullPath(directory), fullPath(path))
	return err == nil && filepath.IsLocal(rest)
}
