package command

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/urfave/cli/v3"

	"github.com/dcp/dcp/internal/text/quantity"
)

// A Declaration describes a flag. The word in backquotes in Usage names its value, and Usage
// should give the default.
type Declaration struct {
	Name, Alias, Usage string
	// Repeats means that it may be given several times, and Bare that it needs no value, so
	// that one must follow an equals sign.
	Repeats, Bare bool
	// Set gets "true" for a flag without a value.
	Set func(text string) error
}

// Declare returns the flag. Unlike the library's own, it never splits at a comma, or reads
// 010 as eight.
func Declare(d Declaration) cli.Flag {
	v := &value{Declaration: d}
	return declared{&cli.GenericFlag{Name: d.Name, Aliases: strings.Fields(d.Alias), Usage: d.Usage, Value: v, Local: true}, v}
}

// Switch returns a flag without a value. dst may be nil, where the action asks for it by name.
func Switch(name, usage string, dst *bool) cli.Flag {
	return &cli.BoolFlag{Name: name, Usage: usage, Destination: dst, HideDefault: true, Local: true}
}

// declared tells the help how a flag is used.
type declared struct {
	*cli.GenericFlag
	value *value
}

func (f declared) TakesValue() bool { return !f.value.Bare }
func (f declared) String() string   { return cli.FlagStringer(f) }

// A value is a cli.Value.
type value struct {
	Declaration
	given int
	// refused is kept, since the library's error would quote what was typed.
	refused error
}

func (v *value) String() string   { return "" }
func (v *value) IsBoolFlag() bool { return v.Bare }
func (v *value) Get() any         { return v }

func (v *value) Set(text string) error {
	text = strings.TrimSuffix(text, emptyMark)
	err := errRepeated
	if v.Repeats || v.given == 0 {
		err = v.Declaration.Set(text)
	}
	v.given++
	if err != nil {
		which := v.Name
		if v.Repeats && v.given > 1 {
			which += fmt.Sprintf(" (number %d)", v.given)
		}
		v.refused = fmt.Errorf("--%s: %w", which, Refusal(text, err))
	}
	return err
}

// Flag returns a flag that stores what parse makes of its text in dst.
func Flag[T any](name, usage string, dst *T, parse func(string) (T, error)) cli.Flag {
	return Declare(Declaration{Name: name, Usage: usage, Set: func(text string) (err error) {
		*dst, err = parse(text)
		return err
	}})
}

// ListFlag is Flag for one that repeats, and may have a one-letter alias.
func ListFlag[T any](name, alias, usage string, dst *[]T, parse func(string) (T, error)) cli.Flag {
	return Declare(Declaration{Name: name, Alias: alias, Usage: usage, Repeats: true, Set: func(text string) error {
		item, err := parse(text)
		*dst = append(*dst, item)
		return err
	}})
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
