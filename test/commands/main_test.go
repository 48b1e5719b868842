// Package commands_test runs the installed commands as a user does, outside the
// checkout, and holds them against other implementations.
package commands_test

import (
	"bytes"
	"encoding/json"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/internal/testenv/installed"
)

var root = testenv.Root()

func TestMain(m *testing.M) {
	// These tests mostly wait, so more can run at once than a small machine has cores.
	// The command line is parsed later, and overrides this.
	_ = flag.Set("test.parallel", "6") // the flag exists, and the number is valid
	installed.Main(m)
}

// A shell runs commands in a directory of its own.
type shell struct {
	t   *testing.T
	dir string
}

func newShell(t *testing.T) shell {
	t.Helper()
	return shell{t, t.TempDir()}
}

func (s shell) path(name string) string { return filepath.Join(s.dir, name) }
func (s shell) read(name string) []byte { return testenv.Must(os.ReadFile(s.path(name))) }

func (s shell) write(name string, content []byte) {
	testenv.Check(s.t, os.WriteFile(s.path(name), content, 0o600))
}

func (s shell) expectFile(name string, want []byte) {
	s.t.Helper()
	if got := s.read(name); !bytes.Equal(got, want) {
		s.t.Errorf("%s has %d bytes, want %d, or other ones", name, len(got), len(want))
	}
}

// A report has the fields that scripts rely on.
type report struct {
	Packets    struct{ Delivered, Repaired, Lost, Duplicate, Late int }
	Restarts   int
	Reassembly map[string]int
	Inputs     []struct{ Faults map[string]int }
	Diagnosis  []string

	Sent, Recoverable, Delivered, Wrong int
	Verdict                             string
}

func (s shell) report(name string) (r report) {
	testenv.Check(s.t, json.Unmarshal(s.read(name), &r))
	return r
}

type process struct {
	*exec.Cmd
	t              *testing.T
	stdout, stderr testenv.Log
}

// command splits line at spaces.
func (s shell) command(line string) *process {
	p := &process{Cmd: installed.Command(s.t, line), t: s.t}
	p.Dir, p.Stdout, p.Stderr = s.dir, &p.stdout, &p.stderr
	return p
}

func (s shell) start(line string) *process { return s.command(line).start() }

func (s shell) run(line string) *process {
	s.t.Helper()
	return s.start(line).exits(0)
}

func (p *process) start() *process {
	testenv.Check(p.t, p.Start())
	return p
}

func (p *process) exits(status int) *process {
	p.t.Helper()
	if err := p.Wait(); p.ProcessState.ExitCode() != status {
		p.t.Fatalf("%s: %v, want exit status %d\n%s", p, err, status, &p.stderr)
	}
	return p
}

func (p *process) says(texts ...string) {
	p.t.Helper()
	for _, text := range texts {
		if !strings.Contains(p.stderr.String(), text) {
			p.t.Errorf("%s does not say %q:\n%s", p, text, &p.stderr)
		}
	}
}

// listening returns the address that the process has bound for a port of 0.
func (p *process) listening() string {
	p.t.Helper()
	return p.logged(`listening (?:on|to the group) (\S+) `)
}
