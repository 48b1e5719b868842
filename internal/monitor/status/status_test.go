package status

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/testenv"
)

func TestParseAddress(t *testing.T) {
	for text, want := range map[string]string{
		"9821": "127.0.0.1:9821", ":9821": "127.0.0.1:9821", "0.0.0.0:080\r": "0.0.0.0:80", "[::1]:1": "[::1]:1",
		"HTTP://Localhost:9821/": "localhost:9821", "": "", "localhost": "", "::1": "", "h:65536": "", "h:http": "",
	} {
		if got, err := ParseAddress(text); got != want || (err == nil) != (want != "") {
			t.Errorf("%q gives %q, %v", text, got, err)
		}
	}
}

func FuzzParseAddress(f *testing.F) {
	f.Add("[::1]:9821")
	f.Fuzz(func(t *testing.T, text string) {
		if address, err := ParseAddress(text); err == nil && address[0] == ':' {
			t.Errorf("%q would listen on every network", text)
		}
	})
}

func TestHistoryKeepsAnHourAndItsWorstSecond(t *testing.T) {
	var h history
	s := report.Stream{Seconds: 1, Release: &report.Release{Timed: 1}}
	for second := range 7200 {
		s.Packets.Delivered += uint64(2 + second%2) // DRM
		s.FEC.ParityUsed[0]++
		s.Release.MarginNow = 0.5
		if second == 7195 {
			s.FEC.ParityUsed[36], s.Packets.Repaired, s.Packets.Lost, s.Release.MarginNow = 1, 1, 3, -0.02
		}
		h.add(time.Unix(int64(second), 0), s)
	}
	if len(h.fine) != 300 || len(h.coarse) != 360 || h.coarse[0].Time != 3609 {
		t.Errorf("%d and %d points, from %d", len(h.fine), len(h.coarse), h.coarse[0].Time)
	}
	got := string(testenv.Must(json.Marshal([]point{h.fine[299], h.coarse[359], merge([]point{{Headroom: unknown, Margin: unknown}})})))
	if want := `[{"t":7199,"rate":2.5,"lost":0,"repaired":0,"headroom":100,"margin":500},` +
		`{"t":7199,"rate":2.5,"lost":3,"repaired":1,"headroom":25,"margin":-20},` +
		`{"t":0,"rate":0,"lost":0,"repaired":0,"headroom":null,"margin":null}]`; got != want {
		t.Error(got)
	}
}

func TestEventsAreBoundedEscapedAndPerStream(t *testing.T) {
	var events Events
	log := slog.New(events.Handler())
	for n := range 3 * maxEvents {
		log.With(StreamKey, fmt.Sprint("s", n%2)).Info(fmt.Sprint(n))
	}
	log.Warn("\x1b[2J", "input", "a")
	var got []string
	for _, ev := range events.latest("s0", 3) {
		got = append(got, ev.Text)
	}
	if fmt.Sprint(got) != `[\x1b[2J · input a 2998 2996]` || len(events.ring) != maxEvents {
		t.Errorf("%q of %d", got, len(events.ring))
	}
}

func TestReadersDoNotMultiplyTheSampling(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var samples atomic.Int64
		monitor := NewMonitor(func() report.Process { samples.Add(1); return report.Process{} }, slog.New(slog.DiscardHandler))
		routes := (&Server{monitor: monitor, events: &Events{}, turn: make(chan struct{}, 1)}).routes()
		var readers sync.WaitGroup
		for _, path := range []string{"/status.json", "/healthz", "/page.json"} {
			readers.Go(func() {
				for range 1000 {
					answer := httptest.NewRecorder()
					routes.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, path, nil))
					if answer.Code != http.StatusOK {
						t.Errorf("%s gives %d", path, answer.Code)
					}
					time.Sleep(time.Millisecond)
				}
			})
		}
		readers.Wait()
		if samples.Load() != 20 {
			t.Errorf("3000 requests in a second took %d samples", samples.Load())
		}
	})
}

// A stalledReader takes the header of an answer, and then nothing until it is let go.
type stalledReader struct {
	http.ResponseWriter
	stalled, letGo chan struct{}
}

func (r stalledReader) Write(b []byte) (int, error) {
	r.stalled <- struct{}{}
	<-r.letGo
	return r.ResponseWriter.Write(b)
}

func TestStalledReadersHoldUpNoPacketAndNoOtherReader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var packetPath sync.Mutex // which a sample shares with the packets
		var process report.Process
		monitor := NewMonitor(func() report.Process {
			packetPath.Lock()
			defer packetPath.Unlock()
			return process
		}, slog.New(slog.DiscardHandler))
		events := &Events{} // a packet's goroutine may log
		routes := (&Server{monitor: monitor, events: events, turn: make(chan struct{}, 1)}).routes()
		stalled, letGo := make(chan struct{}, 1), make(chan struct{})
		defer close(letGo)

		for _, path := range []string{"/metrics", "/status.json", "/page.json", "/healthz"} {
			go routes.ServeHTTP(stalledReader{httptest.NewRecorder(), stalled, letGo}, httptest.NewRequest(http.MethodGet, path, nil))
			<-stalled
			for name, lock := range map[string]*sync.Mutex{"the packets": &packetPath, "the log": &events.mu, "the alarms": &monitor.mu} {
				if !lock.TryLock() {
					t.Fatalf("a stalled reader of %s holds up %s", path, name)
				}
				lock.Unlock()
			}
			process.Packets.Delivered++
			time.Sleep(maxAge)
			answer := httptest.NewRecorder()
			routes.ServeHTTP(answer, httptest.NewRequest(http.MethodGet, "/metrics", nil))
			if want := fmt.Sprintf("\ndcp_packets_delivered_total %d\n", process.Packets.Delivered); !strings.Contains(answer.Body.String(), want) {
				t.Errorf("beside a stalled reader of %s, the metrics lack %q", path, want)
			}
		}
	})
}
