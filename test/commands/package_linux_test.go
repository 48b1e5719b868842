package commands_test

import (
	"debug/elf"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
)

// script runs bash with the checkout in $root, and returns what it printed.
func (s shell) script(text string, needs ...string) string {
	s.t.Helper()
	for _, program := range needs {
		testenv.Program(s.t, program)
	}
	bash := exec.CommandContext(s.t.Context(), testenv.Program(s.t, "bash"), "-euo", "pipefail", "-c", text)
	bash.Dir, bash.Env = s.dir, append(os.Environ(), "root="+root)
	output, err := bash.CombinedOutput()
	if err != nil {
		s.t.Fatalf("%s: %v\n%s", text, err, output)
	}
	return string(output)
}

func needsCheckout(t *testing.T) {
	if _, err := os.Stat(filepath.Join(root, ".git")); err != nil {
		testenv.Missing(t, "this is not a git checkout")
	}
}

// Each of these would cost 3 MB. TestPackageWorksUnpacked weighs the whole.
func TestTheRelayLinksNoTemplatesAndNoIndustrialProtocols(t *testing.T) {
	t.Parallel()
	linked := newShell(t).script(`cd "$root"
		tags=$(sed -n 's/^tags=//p' packaging/compile)
		go list -deps -tags "$tags" -f '{{.ImportPath}} {{.GoFiles}}' ./cmd/dcp-recv ./cmd/dcp-send`, "go")
	if strings.Contains(linked, "\ntext/template ") {
		t.Error("text/template is linked, so the linker keeps every exported method")
	}
	if strings.Contains(linked, " opcua.go ") {
		t.Error("gopacket has its decoders of industrial protocols, which came with v1.8")
	}
}

func TestPackageWorksUnpacked(t *testing.T) {
	if !testenv.Long() {
		t.Skip("it builds the commands once more; set DCP_LONG_TESTS=true")
	}
	needsCheckout(t)
	s := newShell(t)
	s.script(`"$root/packaging/build" dist linux/`+runtime.GOARCH+`
		(cd dist && sha256sum --check SHA256SUMS)
		dpkg-deb --extract dist/*.deb tree
		tar -xzf dist/*.tar.gz
		cmp dcp_*/bin/dcp-recv tree/usr/bin/dcp-recv
		for module in $(go version -m tree/usr/bin/dcp-recv | awk '$1 == "dep" { print $2 }'); do
			grep -q "^======== $module " dcp_*/share/doc/dcp/THIRD-PARTY-NOTICES
		done
		cd tree
		test -s usr/share/man/man1/dcp-soak.1.gz -a -s usr/share/bash-completion/completions/dcp-send
		usr/bin/dcp-recv --config etc/dcp/dcp.toml --check`, "dpkg-deb", "git")
	s.followGuide("first-link.md", s.path("tree/usr/bin"), "")

	docs := s.path("tree/usr/share/doc/dcp")
	for _, pattern := range []string{"*.md", "docs/*.md", "docs/*/*.md"} {
		for _, page := range testenv.Must(filepath.Glob(filepath.Join(docs, pattern))) {
			for _, link := range regexp.MustCompile(`\]\(([^):#]+)[)#]`).FindAllSubmatch(testenv.Must(os.ReadFile(page)), -1) {
				if _, err := os.Stat(filepath.Join(filepath.Dir(page), string(link[1]))); err != nil {
					t.Errorf("once installed, %s links to nothing: %s", filepath.Base(page), link[1])
				}
			}
		}
	}
	s.script("lintian --fail-on error dist/*.deb", "lintian")

	const largestRelay = 18_000_000
	if size := len(s.read("tree/usr/bin/dcp-recv")); size >= largestRelay {
		t.Errorf("dcp-recv has %d bytes, and must have less than %d", size, largestRelay)
	}
	binary := testenv.Must(elf.Open(s.path("tree/usr/bin/dcp-recv")))
	defer func() { _ = binary.Close() }()
	if libraries := testenv.Must(binary.ImportedLibraries()); len(libraries) > 0 {
		t.Errorf("it is not static: %v", libraries)
	}
	if complaints := s.script(`sed "s|/usr/bin|$PWD/tree&|" tree/usr/lib/systemd/system/dcp.service >dcp.service
		systemd-analyze verify --man=no --recursive-errors=no ./dcp.service
		systemd-analyze security --offline=true --threshold=25 dcp.service >/dev/null`, "systemd-analyze"); strings.Contains(complaints, "dcp.service") {
		t.Error(complaints)
	}
}

func TestInstallFromGitURL(t *testing.T) {
	if !testenv.Long() {
		t.Skip("it builds the commands once more; set DCP_LONG_TESTS=true")
	}
	needsCheckout(t)
	s := newShell(t)
	version := s.script(`git -c advice.detachedHead=false clone --quiet "file://$root" clone
		git -C clone tag v0.99.0
		(cd clone && GOBIN=$PWD/../bin CGO_ENABLED=0 go install -buildvcs=auto -trimpath ./cmd/...)
		rm -rf clone
		bin/dcp-send --version`, "git")
	if !strings.Contains(version, "dcp-send v0.99.0\n") {
		t.Errorf("--version does not name the tag: %s", version)
	}
	s.followGuide("first-link.md", s.path("bin"), "")
}
