package command

import (
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"
)

func bashCompletion(app *cli.App) string {
	var b strings.Builder
	function := "_" + strings.ReplaceAll(app.Name, "-", "_")
	fmt.Fprintf(&b, "%s() {\n  local words valued\n  case ${COMP_WORDS[1]} in\n", function)
	branch := func(pattern string, words []string, flags []cli.Flag) {
		var valued []string
		for _, o := range options(flags) {
			if words = append(words, o.spellings...); o.value != "" {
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

func zshCompletion(app *cli.App) string {
	escape := strings.NewReplacer("[", `\[`, "]", `\]`, ":", `\:`, `\`, `\\`).Replace
	arguments := func(flags []cli.Flag) string {
		call := "_arguments"
		for _, o := range options(flags) {
			value := ""
			if o.takesPath() {
				value = ":" + o.value + ":_files"
			} else if o.value != "" {
				value = ":" + escape(o.value) + ": "
			}
			for _, spelling := range o.spellings {
				call += " \\\n    " + quote("*"+spelling+"["+escape(o.usage)+"]"+value)
			}
		}
		return call
	}
	script := "#compdef " + app.Name + "\ncase $words[2] in\n"
	var names []string
	for _, sub := range app.VisibleCommands() {
		names = append(names, sub.Name)
		script += fmt.Sprintf("  %s) shift words; (( CURRENT-- )); %s ;;\n", sub.Name, arguments(sub.VisibleFlags()))
	}
	script += "  *) " + arguments(app.VisibleFlags())
	if names != nil {
		script += " \\\n    " + quote("1::command:("+strings.Join(names, " ")+")")
	}
	return script + " ;;\nesac\n"
}

func fishCompletion(app *cli.App) string {
	script := "complete -c " + app.Name + " -f\n"
	add := func(condition string, flags []cli.Flag) {
		for _, o := range options(flags) {
			script += "complete -c " + app.Name + condition
			for _, spelling := range o.spellings {
				if long, isLong := strings.CutPrefix(spelling, "--"); isLong {
					script += " -l " + long
				} else {
					script += " -s " + spelling[1:]
				}
			}
			if o.takesPath() {
				script += " -r -F"
			} else if o.value != "" {
				script += " -x"
			}
			script += " -d " + quote(o.usage) + "\n"
		}
	}
	atTop := ""
	for _, sub := range app.VisibleCommands() {
		atTop = " -n __fish_use_subcommand"
		script += fmt.Sprintf("complete -c %s%s -a %s -d %s\n", app.Name, atTop, sub.Name, quote(sub.Usage))
		add(" -n "+quote("__fish_seen_subcommand_from "+sub.Name), sub.VisibleFlags())
	}
	add(atTop, app.VisibleFlags())
	return script
}

// quote makes one word of text, in all three shells.
func quote(text string) string { return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'" }
