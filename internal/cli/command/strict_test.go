package command

import (
	"context"
	"strings"
	"testing"

	"github.com/urfave/cli/v3"
)

func TestWhatTheLibraryWouldLetThrough(t *testing.T) {
	for call, want := range map[string]string{
		"--fill --check": "", "--fill=2 -i a --in b": "", "sub --count 1": "",
		"--fill=":         `--fill: "" is not`,
		"--check=":        "--check: it is true or false",
		"--check=hunter2": "--check: it is true or false",
		"--check --check": "--check: it is given twice",
		"--in":            "flag needs an argument: -in",
		"stray --hunter2": "unexpected argument (number 2 from the end)",
		"sub --check":     `unknown flag "check"`,
		"sub --fill":      `unknown flag "fill"`,
	} {
		var count int64
		var inputs []string
		idle := func(context.Context, *cli.Command) error { return nil }
		fill := func(text string) (err error) {
			if text != "true" {
				_, err = Int(1, 9)(text)
			}
			return err
		}
		app := &cli.Command{
			Name: "dcp-x", Action: idle,
			Flags: []cli.Flag{
				Switch("check", "", nil), Declare(Declaration{Name: "fill", Bare: true, Set: fill}),
				ListFlag("in", "i", "read `ADDRESS`", &inputs, func(text string) (string, error) { return text, nil }),
			},
			Commands: []*cli.Command{{Name: "sub", Action: idle, Flags: []cli.Flag{Flag("count", "`N`", &count, Int(1, 9))}}},
		}
		prepare(app)
		got := ""
		if err := app.Run(t.Context(), markEmptyValues(app, strings.Fields("dcp-x "+call))); err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, want) || (got == "") != (want == "") || strings.Contains(got, "hunter2") {
			t.Errorf("%s: %q, want %q", call, got, want)
		}
	}
}
