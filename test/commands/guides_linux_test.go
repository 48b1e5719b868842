package commands_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/internal/testenv/installed"
)

var fencedBlock = regexp.MustCompile("(?s)```(\\w+)\n(.*?)```")

// followGuide runs the guide's sh blocks with the commands in bin. Each line of a text
// block must be in what the block before it printed, where … stands for anything.
func (s shell) followGuide(name, bin, prelude string) {
	s.t.Helper()
	testenv.Program(s.t, "ip")
	printed := ""
	page := string(testenv.Must(os.ReadFile(filepath.Join(root, "docs/guides", name))))
	for _, block := range fencedBlock.FindAllStringSubmatch(page, -1) {
		switch language, content := block[1], block[2]; language {
		case "toml":
			s.write("guide.toml", []byte(content))
			s.run(bin + "/dcp-recv --config guide.toml --check")
		case "sh":
			printed = s.runIsolated("PATH=" + bin + ":$PATH\n" + prelude + "\n(" + content + ")\nkill $(jobs -p) 2>/dev/null; wait")
		default:
			for line := range strings.Lines(content) {
				pattern := strings.ReplaceAll(regexp.QuoteMeta(strings.TrimSpace(line)), "…", ".*")
				if !regexp.MustCompile(pattern).MatchString(printed) {
					s.t.Errorf("%s promises %q, and the commands print:\n%s", name, line, printed)
				}
			}
		}
	}
}

// runIsolated gives a script a loopback of its own, since the guides have fixed ports.
func (s shell) runIsolated(script string) (printed string) {
	s.write("step.sh", []byte("exec 2>&1\nip link set lo up || exit\n"+script))
	bash := s.command("bash step.sh")
	testenv.Isolate(bash.Cmd)
	if err := bash.Run(); err != nil {
		testenv.Missing(s.t, "a network namespace cannot be made here: "+err.Error()+bash.stdout.String())
	}
	return bash.stdout.String()
}

func TestGuides(t *testing.T) {
	t.Parallel()
	for _, path := range testenv.Must(filepath.Glob(filepath.Join(root, "docs/guides/*.md"))) {
		name := filepath.Base(path)
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			prelude := ""
			switch name {
			case "dab-with-odr.md": // a recording of ODR-DabMux stands in for it
				prelude = "dcp-send -q --loop --restamp --for 1m -o tcp://127.0.0.1:9201 -i " + testenv.Vector(t, "odr/mid.af") + " &"
			case "internet.md":
				testenv.Program(t, "openssl")
			}
			newShell(t).followGuide(name, installed.Dir(), prelude)
		})
	}
}
