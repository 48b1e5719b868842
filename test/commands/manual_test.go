package commands_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
)

// manualPages returns the text of each page, by its path.
func manualPages() map[string]string {
	pages := map[string]string{}
	for _, pattern := range []string{"README.md", "docs/*.md", "docs/guides/*.md"} {
		for _, path := range testenv.Must(filepath.Glob(filepath.Join(root, pattern))) {
			pages[path] = string(testenv.Must(os.ReadFile(path)))
		}
	}
	return pages
}

func flagsIn(text string) map[string]bool {
	flags := map[string]bool{}
	for _, match := range regexp.MustCompile("[ `](--[a-z][a-z0-9-]*)").FindAllStringSubmatch(text, -1) {
		flags[match[1]] = true
	}
	return flags
}

func TestManualAndHelpNameTheSameFlags(t *testing.T) {
	pages := manualPages()
	page := func(name string) string { return pages[filepath.Join(root, "docs", name)] }
	existing := map[string]bool{"--now": true} // of systemctl
	for command, reference := range map[string]string{
		"dcp-send":        page("commands.md"),
		"dcp-recv":        page("commands.md"),
		"dcp-soak":        page("qualifying.md") + " --version --man --completion",
		"dcp-soak proxy":  page("qualifying.md"),
		"dcp-soak advise": page("qualifying.md"),
		"dcp-soak site":   page("qualifying.md"),
		"dcp-soak line":   page("serial.md"),
	} {
		named := flagsIn(reference + " --help")
		for flag := range flagsIn(newShell(t).run(command + " --help").stdout.String()) {
			existing[flag] = true
			if !named[flag] {
				t.Errorf("the reference for %s lacks %s", command, flag)
			}
		}
	}
	delete(pages, filepath.Join(root, "docs/migration.md")) // it has the flags of other programs
	for path, text := range pages {
		for flag := range flagsIn(text) {
			if !existing[flag] {
				t.Errorf("%s names %s, which no command has", path, flag)
			}
		}
	}
}

func TestManualsLinksLeadSomewhere(t *testing.T) {
	pages := manualPages()
	anchors := map[string]bool{}
	for path, text := range pages {
		for _, heading := range regexp.MustCompile(`(?m)^#+ (.*)`).FindAllStringSubmatch(text, -1) {
			words := regexp.MustCompile(`[^\w -]`).ReplaceAllString(strings.ToLower(heading[1]), "")
			anchors[path+"#"+strings.ReplaceAll(words, " ", "-")] = true
		}
	}
	for path, text := range pages {
		for _, link := range regexp.MustCompile(`\]\(([^)#:]*)(#[^)]*)?\)`).FindAllStringSubmatch(text, -1) {
			target, anchor := path, link[2]
			if link[1] != "" {
				target = filepath.Join(filepath.Dir(path), link[1])
			}
			if _, err := os.Stat(target); err != nil || anchor != "" && !anchors[target+anchor] {
				t.Errorf("%s links to %s%s", path, link[1], anchor)
			}
		}
	}
}

func TestReadmesProgramIsTheExampleThatRuns(t *testing.T) {
	_, program, _ := strings.Cut(manualPages()[filepath.Join(root, "README.md")], "```go\n")
	program, _, found := strings.Cut(program, "```")
	example := string(testenv.Must(os.ReadFile(filepath.Join(root, "pkg/dcp/example_test.go"))))
	if !found || !strings.Contains(strings.ReplaceAll(example, "\n\t", "\n"), program) {
		t.Fatalf("pkg/dcp/example_test.go lacks:\n%s", program)
	}
}
