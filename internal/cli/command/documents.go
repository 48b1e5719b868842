package command

import (
	"context"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/urfave/cli/v3"
)

// addDocuments adds --man and --completion, which print what they make of the
// command's own flags and help.
func addDocuments(app *cli.Command) {
	var document func(*cli.Command) string
	app.Flags = append(app.Flags,
		Flag("completion", "print the completion script for `SHELL`: bash, zsh or fish", &document, parseShell),
		Switch("man", "print the manual page, as roff", nil),
	)
	action := app.Action
	app.Action = func(ctx context.Context, c *cli.Command) error {
		if c.Bool("man") {
			document = manual
		}
		if document == nil {
			return action(ctx, c)
		}
		_, err := io.WriteString(app.Writer, document(app))
		return err
	}
}

func parseShell(text string) (func(*cli.Command) string, error) {
	switch strings.ToLower(strings.TrimSpace(text)) {
	case "bash":
		return bashCompletion, nil
	case "zsh":
		return zshCompletion, nil
	case "fish":
		return fishCompletion, nil
	default:
		return nil, errors.New("the shells are bash, zsh and fish")
	}
}

// An option is a flag as the documents show it.
type option struct {
	spellings []string // with their dashes, shortest first
	value     string   // empty for a switch
	usage     string
}

func (o option) takesPath() bool { return o.value == "FILE" || o.value == "ADDRESS" }

func options(flags []cli.Flag) (all []option) {
	for _, flag := range flags {
		described, ok := flag.(cli.DocGenerationFlag)
		if !ok {
			continue
		}
		o := option{usage: strings.ReplaceAll(described.GetUsage(), "`", "")}
		if parts := strings.Split(described.GetUsage(), "`"); described.TakesValue() && len(parts) > 2 {
			o.value = parts[1]
		}
		for _, name := range flag.Names() {
			o.spellings = append(o.spellings, "--"[:min(len(name), 2)]+name)
		}
		slices.SortFunc(o.spellings, func(a, b string) int { return len(a) - len(b) })
		all = append(all, o)
	}
	return all
}
