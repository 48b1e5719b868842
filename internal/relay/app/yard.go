package app

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/dcp/dcp/internal/format/series"
	"github.com/dcp/dcp/internal/monitor/control"
	"github.com/dcp/dcp/pkg/transport"
)

var (
	errOutside = errors.New("the API opens only files under the working directory")
	errStdout  = errors.New("the API cannot write to standard output")
)

// checkYard keeps the API to the working directory, and to dcp's own files there. It comes
// before any other check, since those read files. What a stream has already may stay.
func checkYard(given, old control.Settings) error {
	root, err := os.OpenRoot(".")
	if err != nil {
		return err
	}
	for key, values := range given {
		for _, value := range values {
			if slices.Contains(old[key], value) {
				continue
			}
			if refusal := checkSetting(root, key, value); refusal != nil {
				err = errors.Join(err, fmt.Errorf("%s: %w", key, refusal))
			}
		}
	}
	return errors.Join(err, root.Close())
}

func checkSetting(root *os.Root, key, value string) error {
	switch key {
	case "dump", "analyze", "fit-for-air":
		if on, err := strconv.ParseBool(value); on || err != nil {
			return errStdout
		}
	case "sign", "trust", "report":
		return checkInside(root, value)
	case "in", "out", "tap":
		address, _ := transport.ParseAddress(value) // a later check reports it
		return checkEndpoint(root, address, key == "in")
	}
	return nil
}

func checkEndpoint(root *os.Root, address transport.Address, input bool) error {
	if address.Kind() == transport.Serial {
		return errOutside // a name such as COM3 is no local file either
	}
	if err := checkInside(root, address.Files()...); err != nil {
		return err
	}
	if !input {
		return address.CheckOverwrite()
	}
	if !series.IsPattern(address.Path()) {
		return nil
	}
	matches, _ := series.Find(address.Path()) // a bad pattern is for the input to report
	return checkInside(root, matches...)
}

// checkInside follows links. It refuses a pattern in a directory's name, which could match
// a way out, and where a backslash is no separator it can spell one.
func checkInside(root *os.Root, paths ...string) error {
	for _, path := range paths {
		_, err := root.Stat(path)
		escapes := err != nil && !errors.Is(err, os.ErrNotExist)
		if escapes || !filepath.IsLocal(path) || path == "-" || strings.Contains(path, "..") ||
			strings.ContainsAny(filepath.ToSlash(filepath.Dir(path)), `*?[%\`) {
			return errOutside
		}
	}
	return nil
}
