// Package command is what the three commands share: flags that read values as
// people type them, signals, --version and the exit status.
package command

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"runtime/debug"
	"sync"
	"syscall"
	"time"

	"github.com/urfave/cli/v3"

	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/transport"
	"github.com/dcp/dcp/profiles"
)

// ErrUsage marks a wrong call, whose exit status is 2.
var ErrUsage = errors.New("wrong call")

// marked is an error with a mark that its text does not show.
type marked struct{ err, mark error }

func (m marked) Error() string   { return m.err.Error() }
func (m marked) Unwrap() []error { return []error{m.err, m.mark} }

var errLogged = errors.New("logged")

// Wrong marks an error as that of a wrong call.
func Wrong(err error) error { return marked{err, ErrUsage} }

// Logged marks an error that Run need not print.
func Logged(err error) error { return marked{err, errLogged} }

// Usage returns an error that wraps ErrUsage.
func Usage(message string) error { return fmt.Errorf("%w: %s", ErrUsage, message) }

// Run runs a command and returns its exit status. The context of its action
// ends at SIGINT or SIGTERM; another, a second or more later, kills the process.
func Run(app *cli.Command, args []string) int {
	// Go would end a panic or a SIGABRT with the status of a wrong call, after which
	// a supervisor does not restart. This way the process dies by the signal.
	debug.SetTraceback("crash")
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// timeout(1) and some supervisors send one signal twice, to the process and its group.
	context.AfterFunc(ctx, func() { time.AfterFunc(time.Second, stop) })
	// A closed pipe is then an error like any other, and the report is written.
	signal.Ignore(syscall.SIGPIPE)

	prepare(app)
	straightenDashes(app, args)
	err := app.Run(ctx, markEmptyValues(app, args))
	if err == nil {
		return 0
	}
	if !errors.Is(err, errLogged) {
		// A Console escapes the text, and gives up on a pipe that nobody reads.
		out := console.New(os.Stderr, slog.LevelInfo)
		_, _ = fmt.Fprintf(out, "%s: %s\n", app.Name, err)
		out.Flush()
	}
	if errors.Is(err, ErrUsage) || errors.Is(err, transport.ErrAddress) || errors.Is(err, dcp.ErrConfig) {
		return 2
	}
	return 1
}

// prepare gives a command, and its subcommands, the habits that all share.
func prepare(app *cli.Command) {
	app.HideHelpCommand, app.HideVersion = true, true
	app.ExitErrHandler = func(context.Context, *cli.Command, error) {}
	for _, sub := range app.Commands {
		makeStrict(sub, app.Name+" "+sub.Name)
	}
	addDocuments(app)
	makeStrict(app, app.Name)
}

// VersionFlag returns --version, which the action answers with PrintVersion.
func VersionFlag() cli.Flag {
	return Switch("version", "print the version and the implementation parameters", nil)
}

// Version returns the module's version from the build information. For a build
// from a checkout, Go derives it from the last tag and the commit.
func Version() string { return version() }

var version = sync.OnceValue(func() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
})

// PrintVersion prints the version, and the limits under the given settings.
func PrintVersion(c *cli.Command, profile profiles.Profile, maxPacket int) error {
	_, err := fmt.Fprintf(c.Writer, "%s %s\nETSI TS 102 821 V1.4.1, profile %s\n%s\n", c.Name, Version(), profile, profile.Parameters(maxPacket))
	return err
}

// SecondsSince returns a run's length for its report, to the millisecond.
func SecondsSince(start time.Time) float64 { return float64(time.Since(start).Milliseconds()) / 1000 }
