package hook

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/testenv"
)

func TestADeadTargetKeepsNobodyWaiting(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log testenv.Log
		h := start(func(ctx context.Context, _ []byte) error { <-ctx.Done(); return ctx.Err() }, slog.New(slog.NewTextHandler(&log, nil)), nil)
		began := time.Now()
		for range 3 * maxQueued {
			h.Tell(Notice{})
		}
		h.Close()
		if time.Since(began) != closeGrace || !strings.Contains(log.String(), "the queue is full") {
			t.Errorf("after %v: %s", time.Since(began), &log)
		}
	})
}

func TestEachNoticeGetsFourTriesInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var tried []string
		began := time.Now()
		h := start(func(_ context.Context, body []byte) error {
			stream := testenv.FromJSON[Notice](body).Stream
			tried = append(tried, stream+strconv.Itoa(int(time.Since(began).Seconds())))
			if stream == "a" {
				return errors.New("refused")
			}
			return nil
		}, slog.New(slog.DiscardHandler), nil)
		h.Tell(Notice{Stream: "a"})
		h.Tell(Notice{Stream: "b"})
		time.Sleep(time.Hour)
		h.Close()
		if want := []string{"a0", "a1", "a3", "a7", "b7"}; !slices.Equal(tried, want) {
			t.Errorf("got %v, want %v", tried, want)
		}
	})
}

func TestAClearingOutlastsADeadTarget(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var taken []string
		var kept atomic.Int64
		began := time.Now()
		h := start(func(_ context.Context, body []byte) error {
			if time.Since(began) < time.Hour {
				return errors.New("refused")
			}
			taken = append(taken, testenv.FromJSON[Notice](body).Text)
			return nil
		}, slog.New(slog.DiscardHandler), func(owed []Notice) { kept.Store(int64(len(owed))) })
		from := Source{"Hilltop", "air"}
		over := report.Alarm{Kind: "path_down", Subject: "udp://:1", Text: "no DCP\nat all", Since: began.Add(-time.Minute)}
		again := report.Alarm{Kind: "loss"}
		h.Tell(from.Cleared(over, began))
		h.Tell(from.Cleared(again, began))
		h.Tell(from.Raised(again, began))
		time.Sleep(time.Hour / 2)
		if kept.Load() != 1 {
			t.Errorf("%d are kept for the next start", kept.Load())
		}
		time.Sleep(time.Hour)
		h.Close()
		if want := []string{`Hilltop, stream air: path_down (udp://:1) cleared after 1m0s. It was: no DCP\nat all`}; !slices.Equal(taken, want) || kept.Load() != 0 {
			t.Errorf("%q, and %d kept", taken, kept.Load())
		}
	})
}

func TestPost(t *testing.T) {
	bodies := make(chan string, 1)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/Secret" {
			http.Redirect(w, r, "/Secret", http.StatusFound)
			return
		}
		bodies <- r.Method + " " + r.Header.Get("Content-Type") + " " + string(testenv.Must(io.ReadAll(r.Body)))
	}))
	testenv.Check(t, post(t.Context(), testenv.Must(ParseTarget(" HTTP"+server.URL[4:]+"/Secret\r\n")), []byte("{}")))
	if got := <-bodies; got != "POST application/json {}" {
		t.Error(got)
	}
	if post(t.Context(), server.URL+"/moved", nil) == nil {
		t.Error("a redirect counts as success")
	}
	server.Close()
	if err := post(t.Context(), server.URL+"/Secret", nil); err == nil || strings.Contains(err.Error(), "Secret") {
		t.Error(err)
	}
}

func TestWrongTargets(t *testing.T) {
	for _, text := range []string{"", "ftp://host/", "http://", "mail -s alarm", "./absent"} {
		if target, err := ParseTarget(text); err == nil && Check(target) == nil {
			t.Errorf("%q is accepted", text)
		}
	}
}
