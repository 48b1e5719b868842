package app

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/dcp/dcp/internal/claim"
	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/cli/schema"
	"github.com/dcp/dcp/internal/format/series"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/file"
	"github.com/dcp/dcp/internal/relay/settings"
	"github.com/dcp/dcp/pkg/transport"
)

var (
	errOutside = errors.New("the API opens only files under the working directory")
	errState   = errors.New("the API opens no file in the state's directory")
	errStdout  = errors.New("the API cannot write to standard output")
)

// A yard is where the API may open files: the working directory, but for the state's.
type yard struct {
	root  *os.Root
	state string
}

// checkYard keeps the API to its yard, and to dcp's own files there. It comes before any
// other check, since those read files. What a stream has already may stay.
func checkYard(given, old schema.Texts, state string) error {
	root, err := os.OpenRoot(".")
	if err != nil {
		return err
	}
	for _, key := range settings.StreamKeys.Keys {
		for _, value := range given[key.Name] {
			if slices.Contains(old[key.Name], value) {
				continue
			}
			if refusal := (yard{root, state}).checkSetting(key, value); refusal != nil {
				err = errors.Join(err, fmt.Errorf("%s: %w", key.Name, refusal))
			}
		}
	}
	return errors.Join(err, root.Close())
}

func (y yard) checkSetting(key schema.Key, value string) error {
	switch {
	case key.IsAddress:
		address, _ := transport.ParseAddress(value) // a later check reports it
		return y.checkEndpoint(address, key.Use == schema.Reads)
	case key.Use == schema.Prints:
		if on, err := strconv.ParseBool(value); on || err != nil {
			return errStdout
		}
	case key.Use == schema.Reads:
		return y.checkInside(value)
	case key.Use == schema.Writes:
		if err := y.checkInside(value); err != nil {
			return err
		}
		_, err := command.ReportPath(value)
		return err
	}
	return nil
}

func (y yard) checkEndpoint(a transport.Address, input bool) error {
	if a.Kind() == transport.Serial {
		return errOutside // a name such as COM3 is no local file either
	}
	if err := y.checkInside(address.Of(a).Files()...); err != nil {
		return err
	}
	if !input {
		return file.CheckOverwrite(*address.Of(a))
	}
	if !series.IsPattern(address.Of(a).Path()) {
		return nil
	}
	matches, _ := series.Find(address.Of(a).Path()) // a bad pattern is for the input to report
	return y.checkInside(matches...)
}

// checkInside follows links. It refuses a pattern in a directory's name, which could match
// a way out, and where a backslash is no separator it can spell one.
func (y yard) checkInside(paths ...string) error {
	for _, path := range paths {
		_, err := y.root.Stat(path)
		escapes := err != nil && !errors.Is(err, os.ErrNotExist)
		if escapes || !filepath.IsLocal(path) || path == "-" || strings.Contains(path, "..") ||
			strings.ContainsAny(filepath.ToSlash(filepath.Dir(path)), `*?[%\`) {
			return errOutside
		}
		if y.state != "" && claim.Within(y.state, path) {
			return errState
		}
	}
	return nil
}
