package commands_test

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
)

const controlToken = "Correct-Horse-Battery"

func newControlShell(t *testing.T) shell {
	s := newShell(t)
	s.write("token", []byte("\ufeff"+controlToken+"\r\n"))
	return s
}

// answers calls the control API, with a line such as "GET streams".
func (p *process) answers(call, body string, status int, text string) {
	p.t.Helper()
	method, path, _ := strings.Cut(call, " ")
	request := testenv.Must(http.NewRequestWithContext(p.t.Context(), method, p.statusURL()+"api/v1/"+path, strings.NewReader(body)))
	request.Header.Set("Authorization", "Bearer "+controlToken)
	response := testenv.Must(http.DefaultClient.Do(request))
	defer func() { _ = response.Body.Close() }()
	if got := string(testenv.Must(io.ReadAll(response.Body))); response.StatusCode != status || !strings.Contains(got, text) {
		p.t.Errorf("%s %s: %d %s, want %d and %q", call, body, response.StatusCode, got, status, text)
	}
}

func TestSteeringUnderTrafficLosesNoFrame(t *testing.T) {
	t.Parallel()
	s := newControlShell(t)
	const multiplexer = "dcp-send -i gen:mdi?mode=E -o tcp://127.0.0.1:0"
	main, spare := s.start(multiplexer), s.start(multiplexer)
	relay := s.start(fmt.Sprintf("dcp-recv -i tcp://%s -i tcp://%s --switch --hold 1s --release -1s -o air.af --status 0 --control token",
		main.listening(), spare.listening()))
	s.awaitBytes("air.af", 10000)
	relay.answers("GET streams", "", http.StatusOK, `{"default":{"hold":"1s"`)

	relay.answers("POST streams/default/switch", `{"input": 2}`, http.StatusNoContent, "")
	relay.answers("PATCH streams/default", `{"release": "-950ms", "wait": "400ms"}`, http.StatusOK, `"release":"-950ms"`)
	relay.logged("an operator has chosen it")
	relay.serves("status.json", http.StatusOK, `"forced":true`)
	relay.serves("status.json", http.StatusOK, `"differs_from_file":true`)
	relay.answers("POST streams/default/inputs/2/disable", "", http.StatusConflict, "let go of it first")
	relay.answers("POST streams/default/switch", `{"input": 3}`, http.StatusConflict, "the stream has 2")
	relay.answers("POST streams/default/switch", `{"input": "AUTO"}`, http.StatusNoContent, "")
	relay.answers("POST streams/default/inputs/2/disable", "", http.StatusNoContent, "")
	relay.serves("status.json", http.StatusOK, `"disabled":true`)
	relay.answers("POST streams/default/inputs/1/disable", "", http.StatusConflict, "last input")
	s.awaitBytes("air.af", len(s.read("air.af"))+60000)
	relay.terminate().says("changed through the API: PATCH /api/v1/streams/default", "peer=127.0.0.1:")

	var last uint64
	for i, packet := range testenv.SplitAF(s.read("air.af")) {
		frame, _ := mdi.Inspect(testenv.Must(af.Parse(packet)).Payload)
		if i > 0 && frame.Counter != last+1 {
			t.Errorf("frame %d follows %d", frame.Counter, last)
		}
		last = frame.Counter
	}
}

func TestAnOperatorsChoiceOutlivesAReopening(t *testing.T) {
	t.Parallel()
	relay := newControlShell(t).start("dcp-recv -i udp://127.0.0.1:0 -i udp://127.0.0.1:0 --switch -o got.af --status 0 --control token")
	relay.answers("POST streams/default/switch", `{"input": 2}`, http.StatusNoContent, "")
	relay.answers("POST streams/default/inputs/1/disable", "", http.StatusNoContent, "")
	relay.answers("PATCH streams/default", `{"delay": "1s"}`, http.StatusOK, "")
	if body := relay.serves("status.json", http.StatusOK, `"release":`); !strings.Contains(body, `"forced":true`) || !strings.Contains(body, `"disabled":true`) {
		t.Error(body)
	}
	relay.terminate()
}

func TestTheAPIChangesStreamsOrNothing(t *testing.T) {
	t.Parallel()
	s, squatter := newControlShell(t), testenv.Must(net.Listen("tcp", "127.0.0.1:0"))
	defer func() { _ = squatter.Close() }()
	outside := t.TempDir()
	testenv.Check(t, os.Symlink(outside, s.path("link")))
	testenv.Check(t, os.Symlink(testenv.File(t, "secret.af", numbered(0, 100)), s.path("leak.af")))
	s.run("dcp-send --new-key studio")
	s.write("studio2026", s.read("studio"))
	s.write("dcp.toml", []byte("status = 0\ncontrol = 'token'\n[stream.a]\nin = 'gen:test?rate=200&size=500'\nout = 'tcp://127.0.0.1:0'\n"))
	relay := s.start("dcp-recv --config dcp.toml")
	heard := relay.tune("a")
	const before = `{"a":{"in":["gen:test?rate=200\u0026size=500"],"out":["tcp://127.0.0.1:0"]}}`

	for body, cause := range map[string]string{
		`{"wiat": "1s"}`:                        "wait",
		`{"wait": "soon"}`:                      "soon",
		`{"in": null}`:                          "no input",
		`{"on-alarm": "/bin/true"}`:             "on-alarm",
		`{"out": "../x.af"}`:                    "under the working directory",
		`{"out": "link/x.af"}`:                  "under the working directory",
		`{"tap": "` + outside + `/x.fio"}`:      "under the working directory",
		`{"out": "dcp.file:` + outside + `/x"}`: "under the working directory",
		`{"grid": true, "standby": "dcp.file:` + outside + `/x.af"}`: "under the working directory",
		`{"out": "token"}`:             "token",
		`{"out": "dcp.toml"}`:          "dcp.toml",
		`{"out": "studio"}`:            "left alone",
		`{"report": "studio"}`:         "left alone",
		`{"out": "studio%Y?keep=1s"}`:  "left alone",
		`{"in": "lea*.af"}`:            "under the working directory",
		`{"in": "\\.\\./*/secret.af"}`: "under the working directory",
		`{"out": "jsonl:-"}`:           "under the working directory",
		`{"dump": "tags"}`:             "standard output",
		`{"analyze": true}`:            "standard output",
		`{"turst": null}`:              "trust",
	} {
		relay.answers("PATCH streams/a", body, http.StatusBadRequest, cause)
	}
	relay.answers("PATCH streams/a", fmt.Sprintf(`{"out": ["tcp://127.0.0.1:0", "tcp://%s"]}`, squatter.Addr()), http.StatusConflict, "already in use")
	relay.answers("GET streams", "", http.StatusOK, before)
	grows(t, heard)
	if made := testenv.Must(os.ReadDir(outside)); len(made) > 0 {
		t.Error(made)
	}

	relay.answers("PUT streams/b", `{"in": "gen:test?rate=200&size=500", "out": "b.af"}`, http.StatusOK, "b.af")
	s.awaitBytes("b.af", 1000)
	relay.answers("DELETE streams/b", "", http.StatusNoContent, "")
	relay.answers("GET streams/b", "", http.StatusNotFound, "no such stream")
	relay.answers("PUT streams/c", `{"in": "udp://127.0.0.1:0"}`, http.StatusOK, "")
	relay.answers("POST reload", "", http.StatusNoContent, "")
	relay.answers("GET streams", "", http.StatusOK, before)
	grows(t, heard)
	relay.terminate()
}

func TestTheStatusServerUsesTLS(t *testing.T) {
	t.Parallel()
	s := newControlShell(t)
	s.run("openssl req -x509 -newkey ed25519 -nodes -subj /CN=site -addext subjectAltName=IP:127.0.0.1 -keyout site.key -out site.crt")
	relay := s.start("dcp-recv -i udp://127.0.0.1:0 -o got.af --status 0 --control token --status-cert site.crt --status-key site.key")
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(s.read("site.crt"))
	client := http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}}}
	response := testenv.Must(client.Get(relay.logged(`(https://[0-9.:]+/)`) + "api/v1/streams"))
	testenv.Check(t, response.Body.Close())
	if response.StatusCode != http.StatusUnauthorized {
		t.Error(response.Status)
	}
	relay.terminate()

	s.write("short", []byte("abc"))
	s.start("dcp-recv -i udp://127.0.0.1:0 --status 0 --control short").exits(2).says("16 or more")
	s.start("dcp-recv -i udp://127.0.0.1:0 --control token").exits(2).says("need --status")
}

func TestControlBeyondLoopbackWithoutTLSIsWarnedOf(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		relay := newControlShell(t).start("dcp-recv -i udp://127.0.0.1:0 -o got.af --status 0.0.0.0:0 --control token")
		relay.logged("--status-cert")
		relay.terminate()
	})
}
