package command

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/dcp/dcp/internal/text/quantity"
)

// value is a flag.Value. The library's own would read 010 as eight.
type value[T any] struct {
	dst   *T
	parse func(string) (T, error)
}

func (v value[T]) String() string { return "" }

func (v value[T]) Set(text string) error {
	parsed, err := v.parse(text)
	if err == nil {
		*v.dst = parsed
	}
	return err
}

// Flag returns a flag that stores what parse makes of its text in dst. The word
// in backquotes in usage names the value, and usage should give the default.
func Flag[T any](name, usage string, dst *T, parse func(string) (T, error)) cli.Flag {
	return &cli.GenericFlag{Name: name, Usage: usage, Value: value[T]{dst, parse}}
}

// Int returns a parser of whole numbers from low to high.
func Int(low, high int64) func(string) (int64, error) {
	return func(text string) (int64, error) { return quantity.Int(text, low, high) }
}

// Bytes returns a parser of sizes from low to high.
func Bytes(low, high int) func(string) (int, error) {
	return func(text string) (int, error) { return quantity.Bytes(text, low, high) }
}

// Duration returns a parser of durations from low to high.
func Duration(low, high time.Duration) func(string) (time.Duration, error) {
	return func(text string) (time.Duration, error) {
		d, err := quantity.Duration(text)
		if err == nil && d < low {
			err = fmt.Errorf("the least is %v", low)
		} else if err == nil && d > high {
			err = fmt.Errorf("the most is %v", high)
		}
		return d, err
	}
}

// ReportFlag returns --report.
func ReportFlag(dst *string) cli.Flag {
	return Flag("report", "write a JSON report to `FILE` at exit; - is standard output", dst, ReportPath)
}

// ReportPath refuses a path that cannot work at once, not at the end of a long run.
func ReportPath(path string) (string, error) {
	if info, err := os.Stat(filepath.Dir(path)); err != nil || !info.IsDir() {
		return "", errors.New("its directory does not exist")
	}
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return "", errors.New("it is a directory")
	}
	return path, checkReplaceable(path)
}

// listFlag tells the help and the config file that a flag repeats.
type listFlag struct{ *cli.GenericFlag }

func (listFlag) IsSliceFlag() bool { return true }

// listValue adds an item each time that it is set.
type listValue[T any] struct{ value[[]T] }

// aliasCopy is what the library copies from one spelling of a flag to the other.
// Both share their list already, and no argument holds a NUL.
const aliasCopy = "\x00alias"

func (listValue[T]) Serialize() string { return aliasCopy }

func (v listValue[T]) Set(text string) error {
	if text == aliasCopy {
		return nil
	}
	return v.value.Set(text)
}

// ListFlag is Flag for one that repeats, and may have a one-letter alias. Unlike
// the library's own, it never splits at a comma.
func ListFlag[T any](name, alias, usage string, dst *[]T, parse func(string) (T, error)) cli.Flag {
	add := func(text string) ([]T, error) {
		item, err := parse(text)
		return append(*dst, item), err
	}
	return listFlag{&cli.GenericFlag{Name: name, Aliases: strings.Fields(alias), Usage: usage, Value: listValue[T]{value[[]T]{dst, add}}}}
}
