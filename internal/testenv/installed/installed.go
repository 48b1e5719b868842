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

// dirVariable hands the commands on to a test that runs again in a namespace, which
// would otherwise build them anew.
const dirVariable = "DCP_TEST_COMMANDS"

var root, dir string

// Main builds the commands, runs the tests and removes the commands. TestMain must
// call it.
func Main(m *testing.M) {
	root, dir = testenv.Root(), os.Getenv(dirVariable)
	if dir != "" {
		m.Run()
		return
	}
	dir = testenv.Must(os.MkdirTemp("", "dcp-bin"))
	defer func() { _ = os.RemoveAll(dir) }()
	build := exec.CommandContext(context.Background(), "go", "install", "./cmd/...")
	build.Dir, build.Env = root, append(os.Environ(), "GOBIN="+dir, "CGO_ENABLED=0")
	output, err := build.CombinedOutput()
	if err == nil {
		err = os.Setenv(dirVariable, dir)
	}
	if err != nil {
		panic(fmt.Sprintf("installing the commands: %v\n%s", err, output))
	}
	m.Run()
}

// noteSources looks at every source of the commands, since go test reuses a result
// unless a file that the test looked at has changed.
var noteSources = sync.OnceFunc(func() {
	for _, sources := range []string{"cmd", "internal", "legacy", "pkg", "profiles", "test/netem"} {
		_ = filepath.WalkDir(filepath.Join(root, sources), func(path string, _ fs.DirEntry, _ error) error {
			_, err := os.Stat(path)
			return err
		})
	}
})

// Dir returns the directory of the commands.
func Dir() string {
	noteSources()
	return dir
}

// Command splits line at spaces. Its first word is one of the commands, or a program
// of the system. The process is killed when the test ends or runs out of patience.
func Command(tb testing.TB, line string) *exec.Cmd {
	tb.Helper()
	words := strings.Fields(line)
	if strings.HasPrefix(words[0], "dcp-") {
		words[0] = filepath.Join(Dir(), words[0])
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
