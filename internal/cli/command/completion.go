package command

import (
	"fmt"
	"strings"

	"github.com/urfave/cli/v3"
)

func bashCompletion(app *cli.Command) string {
	var b strings.Builder
	function := "_" + strings.ReplaceAll(app.Name, "-", "_")
	fmt.Fprintf(&b, "%s() {\n  local words valued\n  case ${COMP_WORDS[1]} in\n", function)
	branch := func(pattern string, words []string, flags []cli.Flag) {
		var valued []string
		for _, o := range options(flags) {
			words = append(words, o.spellings...)
			if o.value != "" {
				valued = append(valued, o.spellings...)
			}
		}
		fmt.Fprintf(&b, "    %s) words='%s' valued=' %s ' ;;\n", pattern, strings.Join(words, " "), strings.Join(valued, " "))
	}
	var names []string
	for _, sub := range app.VisibleCommands() {
		names = append(names, sub.Name)
		branch(sub.Name, nil, sub.VisibleFlags())
	}
	branch("*", names, app.VisibleFlags())
	// With no reply, -o default completes a file name.
	fmt.Fprintf(&b, `  esac
  [[ $valued == *" ${COMP_WORDS[COMP_CWORD-1]} "* ]] && return
  COMPREPLY=($(compgen -W "$words" -- "${COMP_WORDS[COMP_CWORD]}"))
}
complete -o default -F %s %s
`, function, app.Name)
	return b.String()
}

func zshCompletion(app *cli.Command) string {
	var b strings.Builder
	fmt.Fprintf(&b, "#compdef %s\ncase $words[2] in\n", app.Name)
	var names, commands []string
	for _, sub := range app.VisibleCommands() {
		names = append(names, sub.Name)
		fmt.Fprintf(&b, "  %s) shift words; (( CURRENT-- )); %s ;;\n", sub.Name, zshArguments(sub.VisibleFlags()))
	}
	if names != nil {
		commands = []string{quote("1::command:(" + strings.Join(names, " ") + ")")}
	}
	fmt.Fprintf(&b, "  *) %s ;;\nesac\n", zshArguments(app.VisibleFlags(), commands...))
	return b.String()
}

func zshArguments(flags []cli.Flag, specs ...string) string {
	escape := strings.NewReplacer("[", `\[`, "]", `\]`, ":", `\:`, `\`, `\\`).Replace
	for _, o := range options(flags) {
		value := ""
		if o.takesPath() {
			value = ":" + o.value + ":_files"
		} else if o.value != "" {
			value = ":" + escape(o.value) + ": "
		}
		for _, spelling := range o.spellings {
			specs = append(specs, quote("*"+spelling+"["+escape(o.usage)+"]"+value))
		}
	}
	return "_arguments " + strings.Join(specs, " \\\n    ")
}

func fishCompletion(app *cli.Command) string {
	var b strings.Builder
	fmt.Fprintf(&b, "complete -c %s -f\n", app.Name)
	add := func(condition string, flags []cli.Flag) {
		for _, o := range options(flags) {
			b.WriteString("complete -c " + app.Name + condition)
			for _, spelling := range o.spellings {
				if long, isLong := strings.CutPrefix(spelling, "--"); isLong {
					b.WriteString(" -l " + long)
				} else {
					b.WriteString(" -s " + spelling[1:])
				}
			}
			if o.takesPath() {
				b.WriteString(" -r -F")
			} else if o.value != "" {
				b.WriteString(" -x")
			}
			b.WriteString(" -d " + quote(o.usage) + "\n")
		}
	}
	atTop := ""
	for _, sub := range app.VisibleCommands() {
		atTop = " -n __fish_use_subcommand"
		fmt.Fprintf(&b, "complete -c %s%s -a %s -d %s\n", app.Name, atTop, sub.Name, quote(sub.Usage))
		add(" -n "+quote("__fish_seen_subcommand_from "+sub.Name), sub.VisibleFlags())
	}
	add(atTop, app.VisibleFlags())
	return b.String()
}

// quote makes one word of text, in all three shells.
func quote(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }
