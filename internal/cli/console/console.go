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
	"unicode/utf16"

	"github.com/rs/zerolog"
	"golang.org/x/term"
)

const refresh = 200 * time.Millisecond

// A Console writes log lines and, on a terminal, keeps one status line below them.
// Lines go through a bounded queue, so a destination that blocks or fails holds up
// no caller. Call Flush before the program exits.
type Console struct {
	Log *slog.Logger

	width  func() int // 0 when the destination is not a terminal
	escape func(string) string
	queue  queue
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
	c := &Console{width: width, escape: asMessage}
	writer := zerolog.ConsoleWriter{Out: c, NoColor: true, TimeFormat: time.TimeOnly, TimeLocation: time.UTC} // as --from reads it
	writer.FormatPrepare = func(event map[string]any) error {
		message, _ := event[zerolog.MessageFieldName].(string)
		event[zerolog.MessageFieldName] = OneLine(abridge(message))
		return nil
	}
	if width() <= 0 {
		writer.TimeFormat = time.DateTime // a log that is kept spans days
	}
	c.Log = slog.New(levelFilter{zerolog.NewSlogHandler(zerolog.New(writer).Level(zerolog.InfoLevel)), level})
	c.queue.dst, c.queue.log = dst, c.Log
	return c
}

// NewJSON returns a Console that writes one JSON object a line, with time, level
// and msg, and never a status line.
func NewJSON(dst io.Writer, level slog.Level) *Console {
	c := &Console{width: func() int { return 0 }, escape: PrintableJSON}
	handler := slog.NewJSONHandler(c, &slog.HandlerOptions{ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
		if a.Value.Kind() == slog.KindString {
			a.Value = slog.StringValue(abridge(a.Value.String()))
		}
		return a
	}})
	c.Log = slog.New(levelFilter{handler, level})
	c.queue.dst, c.queue.log = dst, c.Log
	return c
}

// IsTerminal reports whether a person is reading or typing the file.
func IsTerminal(file *os.File) bool { return term.IsTerminal(int(file.Fd())) }

// Printable escapes all that could steer a terminal, but keeps line breaks.
func Printable(text string) string {
	return escape(text, func(r rune) string { return strings.Trim(strconv.QuoteRune(r), "'") })
}

// asMessage indents all but the first line, so that none passes for a message of its own.
func asMessage(text string) string {
	text = Printable(abridge(text))
	return strings.Replace(text, "\n", "\n  ", strings.Count(strings.TrimSuffix(text, "\n"), "\n"))
}

// OneLine is Printable for text that must not begin a line of its own.
func OneLine(text string) string { return strings.ReplaceAll(Printable(text), "\n", `\n`) }

// PrintableJSON is Printable for encoded JSON, whose values stay the same.
func PrintableJSON(text string) string {
	return escape(text, func(r rune) (escaped string) {
		for _, unit := range utf16.AppendRune(nil, r) {
			escaped += fmt.Sprintf(`\u%04x`, unit)
		}
		return escaped
	})
}

func escape(text string, spell func(rune) string) string {
	var b strings.Builder
	for _, r := range text {
		if r == '\n' || unicode.IsPrint(r) {
			b.WriteRune(r)
		} else {
			b.WriteString(spell(r))
		}
	}
	return b.String()
}

// Write queues whole lines, to go above the status line. It never waits or fails.
func (c *Console) Write(lines []byte) (int, error) {
	c.queue.add(c.escape(string(lines)))
	return len(lines), nil
}

// Flush waits until the queued lines are written, for a second at most. The
// Console can still be used afterwards.
func (c *Console) Flush() { c.queue.flush() }

// Suppressed returns how many lines met a full queue or a failed write.
func (c *Console) Suppressed() uint64 { return c.queue.suppressed.Load() }

func (c *Console) show(status string) {
	// A line that wraps could not be erased.
	c.queue.setStatus(status[:min(len(status), max(c.width()-1, 0))])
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
