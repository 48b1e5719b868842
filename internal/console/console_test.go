package console

import (
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// screen applies carriage returns as a terminal does.
func screen(output string) (lines []string) {
	for line := range strings.SplitSeq(output, "\n") {
		shown := ""
		for part := range strings.SplitSeq(line, "\r") {
			shown = part + shown[min(len(part), len(shown)):]
		}
		lines = append(lines, strings.TrimRight(shown, " "))
	}
	return lines
}

func TestStatusLineStaysBelowTheLogAndFits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var output strings.Builder
		c := newConsole(&output, slog.LevelInfo, func() int { return 31 })
		stop := c.Watch(func() string { return Bar(1, 2) + " and more than fits" })
		time.Sleep(refresh + 1)
		c.Log.Warn("label \x1b[2J\u009b")
		c.Flush()
		lines := screen(output.String())
		if len(lines) != 2 || !strings.HasSuffix(lines[0], `WRN label \x1b[2J\u009b`) || lines[1] != "[##########          ]  50% an" {
			t.Errorf("got %q", lines)
		}
		stop()
		if c.Flush(); screen(output.String())[1] != "" {
			t.Errorf("left %q", screen(output.String()))
		}
	})
}

func TestNoStatusLineInAFile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var output strings.Builder
		stop := newConsole(&output, slog.LevelInfo, func() int { return 0 }).Watch(func() string { return "status" })
		time.Sleep(time.Second)
		if stop(); output.Len() != 0 {
			t.Errorf("wrote %q", output.String())
		}
	})
}
