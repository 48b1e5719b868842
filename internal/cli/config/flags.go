package config

import (
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/text/spelling"
)

// synonyms are the words that people try for a key.
var synonyms = map[string]string{"input": "in", "inputs": "in", "source": "in", "output": "out", "outputs": "out", "destination": "out"}

// maxMistakes is how many are told of one section.
const maxMistakes = 20

// Apply sets flags as a command line would, and reports the keys that it cannot.
// elsewhere is the flags of the other kind of section.
func (s *Section) Apply(flags, elsewhere []cli.Flag) error {
	set := flag.NewFlagSet("", flag.ContinueOnError)
	for _, f := range flags {
		if err := f.Apply(set); err != nil {
			return err
		}
	}
	var errs []error
	seen := map[string]int{}
	for i, setting := range s.Settings {
		if len(errs) >= maxMistakes {
			errs = append(errs, setting.errorf("too many mistakes: %d more keys are not looked at", len(s.Settings)-i))
			break
		}
		f := find(flags, setting.Key)
		switch {
		case f == nil:
			errs = append(errs, setting.Blame(s.unknown(setting.Key, flags, elsewhere)))
		case seen[setting.Key] != 0:
			errs = append(errs, setting.errorf("%s is already set in line %d", setting.Key, seen[setting.Key]))
		case len(setting.Values) != 1 && !repeats(f):
			errs = append(errs, setting.errorf("%s takes one value, not a list", setting.Key))
		default:
			seen[setting.Key] = setting.line
			for _, value := range setting.Values {
				if err := set.Set(setting.Key, value); err != nil {
					errs = append(errs, setting.errorf("%s: %w", setting.Key, command.Refusal(value, explain(f, err))))
				}
			}
		}
	}
	return errors.Join(errs...)
}

// CheckKey reports why a key is none of the flags, as Apply would.
func (s *Section) CheckKey(key string, flags, elsewhere []cli.Flag) error {
	if find(flags, key) != nil {
		return nil
	}
	return s.unknown(key, flags, elsewhere)
}

// find knows long names only.
func find(flags []cli.Flag, key string) cli.Flag {
	if i := slices.IndexFunc(flags, func(f cli.Flag) bool { return f.Names()[0] == key }); i >= 0 {
		return flags[i]
	}
	return nil
}

func repeats(f cli.Flag) bool {
	list, ok := f.(cli.DocGenerationSliceFlag)
	return ok && list.IsSliceFlag()
}

func explain(f cli.Flag, err error) error {
	if _, isSwitch := f.(*cli.BoolFlag); isSwitch {
		return errors.New("it is true or false")
	}
	return err
}

func (s *Section) unknown(key string, flags, elsewhere []cli.Flag) error {
	switch {
	case find(elsewhere, key) != nil && s.Name == "":
		return fmt.Errorf("%s belongs to a stream: put it below a [stream.NAME]", key)
	case find(elsewhere, key) != nil:
		return fmt.Errorf("%s belongs to the whole process: put it above the first [stream.NAME]", key)
	case synonyms[key] == "" && slices.Contains(address.ParameterNames(), key):
		return fmt.Errorf(`unknown key %q (did you mean the parameter of an address, as in "ADDRESS?%[1]s=…"?)`, key)
	}
	meant, names := strings.TrimLeft(key, "-"), []string(nil)
	for _, f := range flags {
		names = append(names, f.Names()[0])
		if slices.Contains(f.Names(), meant) || synonyms[meant] == f.Names()[0] {
			meant = f.Names()[0]
		}
	}
	return fmt.Errorf("unknown key %s%s", spelling.Quote(key, names), spelling.Suggest(meant, names))
}

// Text returns the settings but for some keys, such that equal settings give
// equal text whatever their order.
func (s *Section) Text(except ...string) string {
	var lines []string
	for _, setting := range s.Settings {
		if !slices.Contains(except, setting.Key) {
			lines = append(lines, fmt.Sprintf("%s=%q", setting.Key, setting.Values))
		}
	}
	slices.Sort(lines)
	return strings.Join(lines, "\n")
}
