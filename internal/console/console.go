// Package console shares standard error between log lines and a status line.
package console

import (
	"fmt"
	"io"
	"log/slog"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/rs/zerolog"
	"golang.org/x/term"
)

const refresh = 200 * time.Millisecond

// A Console writes log lines and, on a terminal, keeps one status line below them.
type Console struct {
	Log *slog.Logger

	width func() int // 0 when the destination is not a terminal

	mu    sync.Mutex
	dst   io.Writer
	shown string
}

// New returns a Console for a file, normally os.Stderr.
func New(file *os.File, level slog.Level) *Console {
	return newConsole(file, level, func() int {
		width, _, err := term.GetSize(int(file.Fd()))
		if err == nil && width == 0 {
			return 80 // a serial console does not know its size
		}
		return width
	})
}

func newConsole(dst io.Writer, level slog.Level, width func() int) *Console {
	c := &Console{dst: dst, width: width}
	writer := zerolog.ConsoleWriter{Out: c, NoColor: true, TimeFormat: time.TimeOnly}
	least := zerolog.InfoLevel
	if level > slog.LevelInfo {
		least = zerolog.WarnLevel
	}
	c.Log = slog.New(zerolog.NewSlogHandler(zerolog.New(writer).Level(least)))
	return c
}

// IsTerminal reports whether a person is reading or typing the file.
func IsTerminal(file *os.File) bool { return term.IsTerminal(int(file.Fd())) }

// Printable escapes all that could steer a terminal, but keeps line breaks.
func Printable(text string) string {
	var b strings.Builder
	for _, r := range text {
		if r == '\n' || unicode.IsPrint(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return b.String()
}

// Write puts whole lines above the status line.
func (c *Console) Write(lines []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	_, err := io.WriteString(c.dst, erase(c.shown)+Printable(string(lines))+c.shown)
	return len(lines), err
}

// erase uses no escape codes, so it works on every terminal.
func erase(shown string) string {
	if shown == "" {
		return ""
	}
	return "\r" + strings.Repeat(" ", len(shown)) + "\r"
}

func (c *Console) show(status string) {
	// A line that wraps could not be erased.
	status = status[:min(len(status), max(c.width()-1, 0))]
	c.mu.Lock()
	defer c.mu.Unlock()
	_, _ = io.WriteString(c.dst, erase(c.shown)+status) // there is nowhere to report it
	c.shown = status
}

// Watch shows the ASCII line that status returns, five times a second, until
// stop is called. Off a terminal it does nothing.
func (c *Console) Watch(status func() string) (stop func()) {
	if c.width() <= 0 {
		return func() {}
	}
	stopped := make(chan struct{})
	var watching sync.WaitGroup
	watching.Go(func() {
		defer c.show("")
		for ticks := time.Tick(refresh); ; {
			select {
			case <-ticks:
				c.show(status())
			case <-stopped:
				return
			}
		}
	})
	return func() { close(stopped); watching.Wait() }
}

// Bar draws progress, with the share done.
func Bar(done, total uint64) string {
	const cells = 20
	share := min(float64(done)/float64(max(total, 1)), 1)
	return fmt.Sprintf("[%-*s] %3d%%", cells, strings.Repeat("#", int(share*cells)), int(share*100))
}
