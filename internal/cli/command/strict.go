package command

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/urfave/cli/v2"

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

func (s *strictFlags) wrong(err error) error {
	return Usage(fmt.Sprintf("%v (see %s --help)", err, s.command))
}

// unknownFlag matches the library's errors that end in an argument as it was typed.
var unknownFlag = regexp.MustCompile(`(?s)^(?:flag provided but not defined|bad flag syntax): -*(.*)`)

func (s *strictFlags) onUsageError(_ *cli.Context, err error, _ bool) error {
	for _, f := range s.flags {
		if f, ours := f.(declared); ours && f.value.refused != nil {
			return s.wrong(f.value.refused)
		}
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
	return func(c *cli.Context) error {
		if c.Args().Present() {
			// What names no file may be the rest of a passphrase that the shell has split.
			which := fmt.Sprintf("(number %d from the end)", c.NArg())
			if _, err := os.Lstat(c.Args().First()); err == nil {
				which = strconv.Quote(c.Args().First())
			}
			return s.wrong(fmt.Errorf("unexpected argument %s: everything is given by a flag", which))
		}
		for _, f := range s.flags {
			// The library sets each other spelling of a switch once more.
			if _, isSwitch := f.(*cli.BoolFlag); isSwitch && c.Count(f.Names()[0]) > len(f.Names()) {
				return s.wrong(fmt.Errorf("--%s: %w", f.Names()[0], errRepeated))
			}
		}
		return action(c)
	}
}

func longNames(flags []cli.Flag) (names []string) {
	for _, f := range flags {
		names = append(names, f.Names()[0])
	}
	return names
}

// straightenDashes gives back the hyphens that a word processor has taken from flags.
func straightenDashes(app *cli.App, args []string) {
	flags := slices.Clone(app.Flags)
	for _, sub := range app.Commands {
		flags = append(flags, sub.Flags...)
	}
	for i, arg := range args {
		rest := strings.TrimLeft(arg, "-\u2010\u2011\u2012\u2013\u2014\u2212")
		name, _, _ := strings.Cut(rest, "=")
		isNamed := func(f cli.Flag) bool { return slices.Contains(f.Names(), name) }
		if rest != strings.TrimLeft(arg, "-") && slices.ContainsFunc(flags, isNamed) {
			args[i] = "--" + rest
		}
	}
}
