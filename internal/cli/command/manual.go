package command

import (
	"fmt"
	"strings"

	"github.com/urfave/cli/v3"
)

// manual returns the command's page for section 1. The library's own generator
// reads the help as Markdown, which garbles its tables and addresses.
func manual(app *cli.Command) string {
	var b strings.Builder
	fmt.Fprintf(&b, ".TH %s 1 \"\" \"dcp %s\" \"User Commands\"\n.nh\n.ad l\n", strings.ToUpper(app.Name), Version())
	fmt.Fprintf(&b, ".SH NAME\n%s \\- %s\n", app.Name, roff(app.Usage))
	fmt.Fprintf(&b, ".SH SYNOPSIS\n.B %s\n[\\fIOPTION\\fR]...\n", roff(app.Name))
	for _, sub := range app.VisibleCommands() {
		fmt.Fprintf(&b, ".br\n.B %s\n[\\fIOPTION\\fR]...\n", roff(app.Name+" "+sub.Name))
	}
	b.WriteString(".SH DESCRIPTION\n" + paragraphs(app.Description))
	b.WriteString(".SH OPTIONS\n" + optionList(app.VisibleFlags()))
	for _, sub := range app.VisibleCommands() {
		fmt.Fprintf(&b, ".SH \"%s\"\n", roff(strings.ToUpper(app.Name+" "+sub.Name)))
		b.WriteString(paragraphs(sub.Usage) + paragraphs(sub.Description) + literal(sub.UsageText) + optionList(sub.VisibleFlags()))
	}
	b.WriteString(".SH EXAMPLES\n" + literal(app.UsageText))
	b.WriteString(".SH \"SEE ALSO\"\n.BR dcp\\-send (1),\n.BR dcp\\-recv (1),\n.BR dcp\\-soak (1),\nand the manual in\n.IR /usr/share/doc/dcp .\n")
	return b.String()
}

func optionList(flags []cli.Flag) (list string) {
	for _, o := range options(flags) {
		list += `.TP` + "\n" + `\fB` + roff(strings.Join(o.spellings, ", ")) + `\fR`
		if o.value != "" {
			list += ` \fI` + roff(o.value) + `\fR`
		}
		list += "\n" + roff(o.usage) + "\n"
	}
	return list
}

// paragraphs keeps the layout of those that have indented lines.
func paragraphs(text string) (all string) {
	for paragraph := range strings.SplitSeq(text, "\n\n") {
		if strings.Contains(paragraph, "\n ") {
			all += literal(paragraph)
		} else if paragraph != "" {
			all += ".PP\n" + roff(paragraph) + "\n"
		}
	}
	return all
}

func literal(text string) string {
	if text == "" {
		return ""
	}
	return ".PP\n.nf\n" + roff(text) + "\n.fi\n"
}

// roff escapes text so that it shows, and can be pasted, as it was written.
func roff(text string) string {
	escaped := strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, `"`, `\(dq`, "\n.", "\n\\&.").Replace("\n" + text)
	return escaped[1:]
}
