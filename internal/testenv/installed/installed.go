// Package installed builds the commands once for a package of tests, and runs them
// as a user does.
package installed

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/tag"
)

var root, binaries string

// Main runs the tests and then removes the commands. TestMain must call it.
func Main(m *testing.M) {
	root = testenv.Root()
	binaries = testenv.Must(os.MkdirTemp("", "dcp-bin"))
	defer func() { _ = os.RemoveAll(binaries) }()
	m.Run()
}

var install = sync.OnceValue(func() error {
	// go test reuses a result unless a file that the test looked at has changed.
	for _, dir := range []string{"cmd", "internal", "legacy", "pkg", "profiles", "test/netem"} {
		_ = filepath.WalkDir(filepath.Join(root, dir), func(path string, _ fs.DirEntry, _ error) error {
			_, err := os.Stat(path)
			return err
		})
	}
	build := exec.CommandContext(context.Background(), "go", "install", "./cmd/...")
	build.Dir, build.Env = root, append(os.Environ(), "GOBIN="+binaries, "CGO_ENABLED=0")
	output, err := build.CombinedOutput()
	if err != nil {
		return fmt.Errorf("go install: %w\n%s", err, output)
	}
	return nil
})

// Dir returns the directory of the commands. The first call builds them.
func Dir(tb testing.TB) string {
	tb.Helper()
	testenv.Check(tb, install())
	return binaries
}

// Command splits line at spaces. Its first word is one of the commands, or a program
// of the system. The process is killed when the test ends or runs out of patience.
func Command(tb testing.TB, line string) *exec.Cmd {
	tb.Helper()
	words := strings.Fields(line)
	if strings.HasPrefix(words[0], "dcp-") {
		words[0] = filepath.Join(Dir(tb), words[0])
	} else {
		words[0] = testenv.Program(tb, words[0])
	}
	ctx, cancel := context.WithTimeout(tb.Context(), 2*testenv.Patience)
	tb.Cleanup(cancel)
	return exec.CommandContext(ctx, words[0], words[1:]...)
}

// Logged waits for the log to match a pattern, and returns its last group.
func Logged(t *testing.T, log *testenv.Log, pattern string) string {
	t.Helper()
	var match []string
	testenv.Eventually(t, "a log line like "+pattern, func() bool {
		match = regexp.MustCompile(pattern).FindStringSubmatch(log.String())
		return match != nil
	})
	return match[len(match)-1]
}

// StatusURL waits for the log to name the status page.
func StatusURL(t *testing.T, log *testenv.Log) string {
	t.Helper()
	return Logged(t, log, `status page at (http://[^ "\n]+/)`)
}

// Announce sends an info item every 20 ms until stop is called.
func Announce(t *testing.T, text string, addresses ...string) (stop func()) {
	sender := testenv.Must(dcp.NewSender(dcp.SenderConfig{}, addresses...))
	ctx, cancel := context.WithTimeout(t.Context(), 2*testenv.Patience)
	var sending sync.WaitGroup
	sending.Go(func() {
		for n := time.Now().UnixNano(); ; n++ {
			err := sender.Send(ctx, tag.New("info", []byte(text)), tag.New("time", []byte(time.Duration(n).String())))
			if err != nil {
				return
			}
			time.Sleep(20 * time.Millisecond)
		}
	})
	stop = func() {
		cancel()
		sending.Wait()
		_ = sender.Close(context.Background())
	}
	t.Cleanup(stop)
	return stop
}
