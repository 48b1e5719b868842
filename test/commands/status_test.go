package commands_test

import (
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/internal/testenv/installed"
)

// logged waits for the log to match a pattern, and returns its last group.
func (p *process) logged(pattern string) string {
	p.t.Helper()
	return installed.Logged(p.t, &p.stderr, pattern)
}

func (p *process) statusURL() string { return installed.StatusURL(p.t, &p.stderr) }

func (p *process) request(method, path string) (status int, body string) {
	p.t.Helper()
	response, err := http.DefaultClient.Do(testenv.Must(http.NewRequestWithContext(p.t.Context(), method, p.statusURL()+path, nil)))
	testenv.Check(p.t, err)
	defer func() { _ = response.Body.Close() }()
	return response.StatusCode, string(testenv.Must(io.ReadAll(response.Body)))
}

// serves waits until a path answers with a status and a text.
func (p *process) serves(path string, status int, text string) (body string) {
	p.t.Helper()
	testenv.Eventually(p.t, path+" to say "+text, func() bool {
		var got int
		got, body = p.request(http.MethodGet, path)
		return got == status && strings.Contains(body, text)
	})
	return body
}

func TestStatusRoutes(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	recv := s.start("dcp-recv -i udp://127.0.0.1:0 -o got.af --status 0 --log json")
	if !strings.HasPrefix(recv.statusURL(), "http://127.0.0.1:") {
		t.Errorf("a bare port has bound %s", recv.statusURL())
	}
	input := recv.logged(`listening on ([\d.:]+)`)
	s.run("dcp-send -i gen:test?rate=200 --count 20 -o dcp.udp.pft://" + input + "?fec=2")
	recv.serves("metrics", http.StatusOK, "\ndcp_packets_delivered_total 20\n")
	var live report
	testenv.Check(t, json.Unmarshal([]byte(recv.serves("status.json", http.StatusOK, "")), &live))
	if live.Packets.Delivered != 20 {
		t.Errorf("%+v", live)
	}
	for _, path := range []string{"", "metrics", "status.json", "healthz"} {
		if status, _ := recv.request(http.MethodPost, path); status != http.StatusMethodNotAllowed {
			t.Errorf("POST /%s gives %d", path, status)
		}
	}
	taken := strings.TrimSuffix(strings.TrimPrefix(recv.statusURL(), "http://"), "/")
	s.start("dcp-send -i gen:mdi -o got.af --status " + taken).exits(1).says("--status")

	recv.serves("healthz", http.StatusServiceUnavailable, "silent")
	recv.serves("metrics", http.StatusOK, `dcp_alarm{alarm="silent",severity="critical"} 1`)
	installed.Announce(t, "back", "udp://"+input)
	recv.serves("healthz", http.StatusOK, "ok")
	recv.serves("metrics", http.StatusOK, `dcp_alarm{alarm="silent",severity="critical"} 0`)
	recv.logged("alarm cleared")

	var silent int
	for line := range strings.Lines(recv.stderr.String()) {
		var entry struct{ Alarm string }
		testenv.Check(t, json.Unmarshal([]byte(line), &entry))
		if entry.Alarm == "silent" {
			silent++
		}
	}
	if silent != 2 {
		t.Errorf("want the alarm raised once and cleared once:\n%s", &recv.stderr)
	}
}
