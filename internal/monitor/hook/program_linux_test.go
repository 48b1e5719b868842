package hook

import (
	"context"
	"log/slog"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
)

func TestAProgramThatHangsEndsWithItsChildren(t *testing.T) {
	var log testenv.Log
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Second)
	defer cancel()
	err := run(ctx, "testdata/hang", nil, slog.New(slog.NewTextHandler(&log, nil)))
	child := regexp.MustCompile(`hang says: child (\d+)`).FindStringSubmatch(log.String())
	if err == nil || !strings.Contains(err.Error(), "in time") || child == nil {
		t.Fatalf("%v: %s", err, &log)
	}
	testenv.Eventually(t, "the child to end", func() bool {
		status, err := os.ReadFile("/proc/" + child[1] + "/status")
		return err != nil || strings.Contains(string(status), "zombie")
	})
}
