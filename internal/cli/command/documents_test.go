package command

import (
	"context"
	"os/exec"
	"strings"
	"testing"

	"github.com/urfave/cli/v3"

	"github.com/dcp/dcp/internal/testenv"
)

// document returns the path of what a command with a subcommand prints for args.
func document(t *testing.T, args ...string) string {
	var printed strings.Builder
	var count int64
	idle := func(context.Context, *cli.Command) error { return nil }
	app := &cli.Command{
		Name: "dcp-x", Usage: "do it", UsageText: `dcp-x -i 'a?b=1&c=2'`, Writer: &printed, Action: idle,
		Description: "Forms:\n  a   one\n  b   two\n\n.af is C:\\bare",
		Flags: []cli.Flag{
			&cli.StringSliceFlag{Name: "in", Aliases: []string{"i"}, Usage: "read `ADDRESS`"},
			Flag("count", "the sender's `N` [sic] (default: 1)", &count, Int(1, 9)),
		},
		Commands: []*cli.Command{{Name: "proxy", Usage: "pass on", Action: idle, Flags: []cli.Flag{Flag("loss", "lose `P`", &count, Int(1, 9))}}},
	}
	if status := Run(app, append([]string{"dcp-x"}, args...)); status != 0 {
		t.Fatalf("exit status %d", status)
	}
	return testenv.File(t, "document", []byte(printed.String()))
}

func output(t *testing.T, program string, args ...string) string {
	t.Helper()
	text, err := exec.CommandContext(t.Context(), testenv.Program(t, program), args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", program, err, text)
	}
	return string(text)
}

func TestManualShowsTheHelpAsWritten(t *testing.T) {
	page := output(t, "groff", "-man", "-ww", "-Tascii", "-P-cbou", document(t, "--man"))
	for _, want := range []string{"dcp-x - do it", "-i, --in ADDRESS", "  b   two", `.af is C:\bare`, `dcp-x -i 'a?b=1&c=2'`, "DCP-X PROXY", "--loss P"} {
		if !strings.Contains(page, want) || strings.Contains(page, "warning") {
			t.Fatalf("want %q and no warning in\n%s", want, page)
		}
	}
}

func TestBashCompletes(t *testing.T) {
	script := document(t, "--completion", "Bash")
	for typed, want := range map[string]string{"--co": "--count --completion", "pr": "proxy", "proxy --l": "--loss", "-i --co": ""} {
		got := output(t, "bash", "-c", `. "$0"; COMP_WORDS=(dcp-x $1); COMP_CWORD=$((${#COMP_WORDS[@]}-1)); _dcp_x; echo "${COMPREPLY[*]}"`, script, typed)
		if strings.TrimSpace(got) != want {
			t.Errorf("%q completes to %q, want %q", typed, got, want)
		}
	}
}

func TestFishCompletes(t *testing.T) {
	got := output(t, "fish", "--no-config", "-c", "source $argv[1]; complete -C 'dcp-x --cou'; complete -C 'dcp-x proxy --l'", document(t, "--completion", "fish"))
	if !strings.HasSuffix(got, "--count\tthe sender's N [sic] (default: 1)\n--loss\tlose P\n") {
		t.Fatal(got)
	}
}

func TestZshGetsTheFlags(t *testing.T) {
	got := output(t, "zsh", "-fc", `_arguments() { print -rl -- "$@" }; words=(dcp-x --); . $0`, document(t, "--completion", "zsh"))
	for _, want := range []string{"*-i[read ADDRESS]:ADDRESS:_files\n", `*--count[the sender's N \[sic\] (default\: 1)]:N: `, "1::command:(proxy)"} {
		if !strings.Contains(got, want) {
			t.Errorf("no %q in\n%s", want, got)
		}
	}
}
