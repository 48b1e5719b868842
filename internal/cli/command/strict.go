package command

import (
	"context"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/urfave/cli/v3"

	"github.com/dcp/dcp/internal/text/secret"
	"github.com/dcp/dcp/internal/text/spelling"
	"github.com/dcp/dcp/pkg/transport"
)

var errRepeated = errors.New("it is given twice, but takes one value")

// Refusal returns the error of a flag's parser such that it can be printed. That of an
// address can be as it is.
func Refusal(typed string, err error) error {
	if errors.Is(err, transport.ErrAddress) {
		return err
	}
	return secret.Refusal(typed, err)
}

// A strictFlags stands between the flags of a command and the library, which would let
// a switch be repeated, and quote whatever it refuses.
type strictFlags struct {
	command string
	flags   []cli.Flag
}

func makeStrict(c *cli.Command, fullName string) {
	strict := &strictFlags{fullName, c.Flags}
	c.OnUsageError = strict.onUsageError
	c.Action = strict.before(c.Action)
	c.StopOnNthArg = new(1) // what follows a stray word may be part of a secret, too
}

func (s *strictFlags) wrong(err error) error {
	return Usage(fmt.Sprintf("%v (see %s --help)", err, s.command))
}

// The library's errors, which quote what was typed.
var (
	unknownFlag  = regexp.MustCompile(`(?s)^flag provided but not defined: -*(.*)`)
	missingValue = regexp.MustCompile(`^flag needs an argument: -*(.*)`)
	wrongSwitch  = regexp.MustCompile(`^invalid value .* for flag -(\S+): parse error$`)
)

func (s *strictFlags) onUsageError(_ context.Context, _ *cli.Command, err error, _ bool) error {
	for _, f := range s.flags {
		if f, ours := f.(declared); ours && f.value.refused != nil {
			return s.wrong(f.value.refused)
		}
	}
	if match := missingValue.FindStringSubmatch(err.Error()); match != nil {
		return s.wrong(fmt.Errorf("flag needs an argument: -%s", match[1]))
	}
	if match := wrongSwitch.FindStringSubmatch(err.Error()); match != nil {
		return s.wrong(fmt.Errorf("--%s: it is true or false", match[1]))
	}
	match := unknownFlag.FindStringSubmatch(err.Error())
	if match == nil {
		return s.wrong(secret.Unquoted(err))
	}
	names := longNames(s.flags)
	err = fmt.Errorf("unknown flag %s", spelling.Quote(match[1], names))
	if meant, near := spelling.Nearest(strings.ToLower(match[1]), names); near {
		err = fmt.Errorf("%w: did you mean --%s?", err, meant)
	}
	return s.wrong(err)
}

// before refuses what the library lets through.
func (s *strictFlags) before(action cli.ActionFunc) cli.ActionFunc {
	return func(ctx context.Context, c *cli.Command) error {
		if c.Args().Present() {
			// What names no file may be the rest of a passphrase that the shell has split.
			which := fmt.Sprintf("(number %d from the end)", c.NArg())
			if _, err := os.Lstat(c.Args().First()); err == nil {
				which = strconv.Quote(c.Args().First())
			}
			return s.wrong(fmt.Errorf("unexpected argument %s: everything is given by a flag", which))
		}
		for _, f := range s.flags {
			if _, isSwitch := f.(*cli.BoolFlag); isSwitch && c.Count(f.Names()[0]) > 1 {
				return s.wrong(fmt.Errorf("--%s: %w", f.Names()[0], errRepeated))
			}
		}
		return action(ctx, c)
	}
}

func longNames(flags []cli.Flag) (names []string) {
	for _, f := range flags {
		names = append(names, f.Names()[0])
	}
	return names
}

func allFlags(app *cli.Command) []cli.Flag {
	flags := slices.Clone(app.Flags)
	for _, sub := range app.Commands {
		flags = append(flags, sub.Flags...)
	}
	return flags
}

// emptyMark stands for an empty value. No argument holds a NUL.
const emptyMark = "\x00"

// markEmptyValues keeps the library from reading --fill= as --fill, which would let a shell
// variable that is not set pass for a default.
func markEmptyValues(app *cli.Command, args []string) []string {
	marked := slices.Clone(args)
	for _, o := range options(allFlags(app)) {
		for i, arg := range args {
			isEmpty := func(spelling string) bool { return strings.TrimLeft(arg, "-") == strings.TrimLeft(spelling, "-")+"=" }
			if o.value == "" && slices.ContainsFunc(o.spellings, isEmpty) {
				marked[i] = arg + emptyMark
			}
		}
	}
	return marked
}

// straightenDashes gives back the hyphens that a word processor has taken from flags.
func straightenDashes(app *cli.Command, args []string) {
	flags := allFlags(app)
	for i, arg := range args {
		rest := strings.TrimLeft(arg, "-\u2010\u2011\u2012\u2013\u2014\u2212")
		name, _, _ := strings.Cut(rest, "=")
		isNamed := func(f cli.Flag) bool { return slices.Contains(f.Names(), name) }
		if rest != strings.TrimLeft(arg, "-") && slices.ContainsFunc(flags, isNamed) {
			args[i] = "--" + rest
		}
	}
}
