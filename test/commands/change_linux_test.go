package commands_test

import (
	"fmt"
	"maps"
	"net"
	"net/http"
	"os"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
)

// counters returns the metrics that must not fall.
func (p *process) counters() map[string]float64 {
	counters := map[string]float64{}
	for line := range strings.Lines(p.serves("metrics", http.StatusOK, "")) {
		if at := strings.LastIndex(line, " "); strings.HasPrefix(line, "dcp_") && strings.Contains(line, "_total") {
			counters[line[:at]] = testenv.Must(strconv.ParseFloat(strings.TrimSpace(line[at:]), 64))
		}
	}
	return counters
}

func TestChangesGoodOrRefusedCostNoFrameAndNoCount(t *testing.T) {
	t.Parallel()
	s, squatter := newControlShell(t), testenv.Must(net.ListenPacket("udp", "127.0.0.1:0"))
	defer func() { _ = squatter.Close() }()
	s.run("dcp-send --new-key site")
	s.write("dcp.toml", []byte(steerable+"[stream.a]\nin = 'udp://127.0.0.1:0'\nout = 'air.af'\nrelease = '-1s'\n"))
	relay := s.start("dcp-recv --config dcp.toml")
	studio := s.start("dcp-send -i gen:mdi?mode=E -o udp://" + relay.listening())
	s.awaitBytes("air.af", 1)
	counted := map[string]float64{}
	patch := func(body string, status int) {
		t.Helper()
		relay.answers("PATCH streams/a", body, status, "")
		s.awaitBytes("air.af", len(s.read("air.af"))+1)
		now := relay.counters()
		for name, count := range now {
			if count < counted[name] {
				t.Errorf("after %s, %s has fallen from %v to %v", body, name, counted[name], count)
			}
		}
		counted = maps.Clone(now)
	}

	taken := fmt.Sprintf(`"udp://%s"`, squatter.LocalAddr())
	for _, body := range []string{
		`{"tap": "none/link.fio"}`,
		`{"shift": "1h", "out": ["new.af", "none/a.af"]}`,
		`{"out": "new.af", "tap": "new.fio", "in": ` + taken + `}`,
		`{"key": "counter", "in": ["udp://127.0.0.1:0", ` + taken + `]}`,
	} {
		patch(body, http.StatusConflict)
	}
	for _, name := range []string{"new.af", "new.fio"} {
		if _, err := os.Stat(s.path(name)); err == nil {
			t.Errorf("a refused change has left %s", name)
		}
	}
	unshifted := len(testenv.SplitAF(s.read("air.af")))
	for _, body := range []string{
		`{"tap": "one.fio", "shift": "2h"}`, `{"tap": "two.fio", "fill": 3}`, `{"sign": "site", "feed": "x"}`, `{"feed": "y", "fill": null}`,
		`{"tap": null, "sign": null, "feed": null}`, `{"expect": "E1C238", "renumber": true}`, `{"count": 100000, "for": "1h", "report": "r.json"}`,
	} {
		patch(body, http.StatusOK)
	}
	if log := relay.stderr.String(); strings.Count(log, "listening on") != 1 || strings.Contains(log, "failed") {
		t.Error(log)
	}
	var last mdi.Frame
	var shifts int
	for i, packet := range testenv.SplitAF(s.read("air.af")) {
		frame, _ := mdi.Inspect(testenv.Must(af.Parse(packet)).Payload)
		switch step := frame.Time.Sub(last.Time); {
		case i == 0:
		case frame.Counter == last.Counter+1 && step == 2*time.Hour+frame.Period && i >= unshifted:
			shifts++
		case frame.Counter != last.Counter+1 || step != frame.Period:
			t.Errorf("frame %d follows %d by %v", frame.Counter, last.Counter, step)
		}
		last = frame
	}
	if shifts != 1 || len(s.records("one.fio")) == 0 || len(s.records("two.fio")) == 0 {
		t.Errorf("%d shifts, or an empty tap", shifts)
	}

	// This opens the input anew, on a port that the studio does not know.
	relay.answers("PATCH streams/a", `{"key": "counter"}`, http.StatusOK, "")
	const delivered = `dcp_packets_delivered_total{stream="a"}`
	if now := relay.counters()[delivered]; now < counted[delivered] || now == 0 {
		t.Errorf("%v packets after %v", now, counted[delivered])
	}
	studio.terminate()
	relay.terminate()
}

func TestAChangeThatFailsLateIsUndone(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		s, squatter := newControlShell(t), testenv.Must(net.Listen("tcp", "127.0.0.2:9001"))
		defer func() { _ = squatter.Close() }()
		s.write("dcp.toml", []byte(steerable+"[stream.a]\nin = 'udp://127.0.0.1:9000'\nout = 'tcp://127.0.0.1:9001'\n"))
		relay := s.start("dcp-recv --config dcp.toml")
		// The probe cannot tell the squatter from the stream's own output.
		relay.answers("PATCH streams/a", `{"in": "udp://127.0.0.1:9002", "out": "tcp://127.0.0.2:9001", "shift": "1s"}`, http.StatusConflict, "in use")
		status := relay.serves("status.json", http.StatusOK, `"dcp.tcp://127.0.0.1:9001","state":"listening"`)
		if !strings.Contains(status, "127.0.0.1:9000") || strings.Contains(status, "9002") || strings.Contains(status, `"error"`) {
			t.Error(status)
		}
		relay.terminate()
	})
}
