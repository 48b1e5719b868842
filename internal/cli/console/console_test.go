package console

import (
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/testenv"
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
		c.Flush()
		if screen(output.String())[1] != "" {
			t.Errorf("left %q", screen(output.String()))
		}
	})
}

func TestNoStatusLineInAFile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var output strings.Builder
		stop := newConsole(&output, slog.LevelInfo, func() int { return 0 }).Watch(func() string { return "status" })
		time.Sleep(time.Second)
		stop()
		if output.Len() != 0 {
			t.Errorf("wrote %q", output.String())
		}
	})
}

func TestBlockedPipeDelaysNoLoggerAndOnlyBrieflyTheExit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const lines = 10_000
		reader, writer := io.Pipe()
		c, began := newConsole(writer, slog.LevelInfo, func() int { return 0 }), time.Now()
		for n := range lines {
			c.Log.Info(fmt.Sprintf("line %d %s", n, strings.Repeat("x", 100)))
		}
		if time.Since(began) != 0 || c.Suppressed() < lines/2 {
			t.Fatalf("logging took %v, and %d lines were suppressed", time.Since(began), c.Suppressed())
		}
		c.Flush()
		if time.Since(began) != maxFlush {
			t.Fatalf("the flush took %v", time.Since(began))
		}

		go func() { c.Flush(); _ = writer.Close() }()
		all, _ := io.ReadAll(reader)
		written, admitted := strings.Count(string(all), "INF line"), 0
		for line := range strings.Lines(string(all)) {
			if _, notice, found := strings.Cut(line, "WRN "); found {
				var n int
				_, _ = fmt.Sscanf(notice, "%d log lines were suppressed", &n)
				admitted += n
			}
		}
		if written+admitted != lines || uint64(admitted) != c.Suppressed() {
			t.Fatalf("%d lines were written, %d admitted missing and %d counted", written, admitted, c.Suppressed())
		}
	})
}

func TestClosedPipeIsCounted(t *testing.T) {
	reader, writer, err := os.Pipe()
	if err != nil || reader.Close() != nil {
		t.Fatal(err)
	}
	defer func() { _ = writer.Close() }()
	c := New(writer, slog.LevelInfo)
	c.Log.Info("one")
	c.Log.Info("two")
	testenv.Eventually(t, "two suppressed lines", func() bool { return c.Suppressed() == 2 })
}

func TestJSONLinesKeepTextFromTheWireHarmless(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const label = "a \"b\"\n\x1b[2J\u009b\u202e\U000e0001 é"
		var output strings.Builder
		c := NewJSON(&output, slog.LevelWarn)
		c.Log.Info("hidden")
		c.Log.Warn(label, "count", 3)
		c.Flush()
		var line struct {
			Time       time.Time
			Level, Msg string
			Count      int
		}
		err := json.Unmarshal([]byte(output.String()), &line)
		if err != nil || line.Msg != label || line.Level != "WARN" || line.Count != 3 || line.Time.IsZero() || Printable(output.String()) != output.String() {
			t.Fatalf("%v: %q", err, output.String())
		}
	})
}

func TestTheEndOfAFaultIsNoWarningButAQuietLogHasIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var output strings.Builder
		c := newConsole(&output, slog.LevelWarn, func() int { return 0 })
		log := c.Log.With("input", "a")
		log.Info("hidden")
		broken := fault.NewLasting(log, "disconnected")
		broken.Begin("")
		broken.End()
		c.Flush()
		got := output.String()
		if !strings.Contains(got, "WRN disconnected") || !strings.Contains(got, "INF no longer disconnected") || strings.Contains(got, "hidden") {
			t.Error(got)
		}
	})
}
