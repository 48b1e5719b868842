package commands_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/transport"
)

// Any half of the marked secret is a leak.
const mark, markedSecret = "qzx", "Qzx7Wv-qZx9k"

func expectNoSecret(t *testing.T, where, text string) {
	t.Helper()
	if at := strings.Index(strings.ToLower(text), mark); at >= 0 {
		t.Errorf("%s shows the secret: …%s", where, text[max(at-150, 0):min(at+50, len(text))])
	}
}

// addressForms listen on loopback or name files, so that those that parse call nobody.
var addressForms = []string{
	"udp://127.0.0.1:0", "dcp.udp.pft://127.0.0.1:0?ttl=1", "tcp://127.0.0.1:0?end=server", "tls://127.0.0.1:0?end=server&cert=a.crt",
	"srt://127.0.0.1:0?mode=listener", "dcp.srt.pft://127.0.0.1:0?mode=listener&streamid=a&latency=200",
	"dcp.ser:absent", "dcp.file:absent.af:1:2", "absent.fio", "jsonl:absent", "gen:mdi?label=a",
}

// addressesWithTheSecret puts a passphrase, however spelt, at every joint of every form,
// and the bare secret into every parameter but those whose job is to name something.
func addressesWithTheSecret() (all []string) {
	values := []string{markedSecret, `"` + markedSecret + `"`, "0123456789&qzx", "0123456789&qzx=1", "0123456789&ttl=qzx", "01234&qzx", `01234"qzx 'qzx`, "0123456789&latency=qzx"}
	for _, form := range addressForms {
		next := map[bool]string{false: "?", true: "&"}[strings.Contains(form, "?")]
		for _, name := range []string{"passphrase", "PassPhrase ", "pasphrase", "passfrase", "password", "pw", "secret"} {
			for _, value := range values {
				all = append(all, form+next+name+"="+value)
			}
		}
		for _, joint := range regexp.MustCompile(`\b|$`).FindAllStringIndex(form, -1) {
			for _, typed := range []string{"passphrase=", "?passphrase=", "&pasphrase=", ";passphrase = ", "/Passphrase="} {
				all = append(all, form[:joint[0]]+typed+markedSecret+form[joint[0]:])
			}
		}
		for _, name := range address.ParameterNames() {
			if !slices.Contains([]string{"label", "text", "streamid", "interface"}, name) {
				all = append(all, form+next+name+"="+markedSecret)
			}
		}
		if scheme, rest, isURL := strings.Cut(form, "//"); isURL {
			login := "user:" + markedSecret + "@" + rest
			all = append(all, form+next+markedSecret, form+next+"passphrase:"+markedSecret, scheme+"//"+login, "x"+scheme+"//"+login, login, markedSecret+"://"+rest)
		}
	}
	return all
}

func TestTheLibraryPrintsNoSecret(t *testing.T) {
	t.Parallel()
	for _, text := range addressesWithTheSecret() {
		a, err := transport.ParseAddress(text)
		said := fmt.Sprintln(err, a.CheckInput(), a.CheckOutput(), a.CheckCredentials(), a.Warnings())
		if err == nil && a.CheckCredentials() == nil {
			said += a.String() + address.Of(a).Hide(text)
		}
		expectNoSecret(t, text, said)
	}
}

// settingsWithTheSecret gives each flag the secret, and a URL and an address that hold it.
func (s shell) settingsWithTheSecret() (all [][2]string) {
	// The values of these are names, which are meant to be shown.
	names := []string{"--in", "--out", "--tap", "--feed", "--report", "--incidents", "--state", "--config", "--new-key"}
	for flag := range flagsIn(s.run("dcp-recv --help").stdout.String()) {
		for _, value := range []string{markedSecret, "htps:/127.0.0.1/" + markedSecret, "srt://127.0.0.1:0?pasphrase=" + markedSecret} {
			if !slices.Contains(names, flag) {
				all = append(all, [2]string{flag[2:], value})
			}
		}
	}
	return append(all, [2]string{"passphrase", markedSecret}, [2]string{markedSecret, "1"}, [2]string{"on-alarm", "htps://127.0.0.1/" + markedSecret})
}

func TestTheCommandLinePrintsNoSecret(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	lines := []string{"-i srt://127.0.0.1:0?passphrase=0123456789 qzx", "-osrt://a:" + markedSecret + "@127.0.0.1:0", "---x=" + markedSecret}
	for _, setting := range s.settingsWithTheSecret() {
		lines = append(lines, "--"+setting[0]+"="+setting[1])
	}
	for _, line := range lines {
		p := s.start("dcp-recv --check --status 0 -i udp://127.0.0.1:0 -o a.af " + strings.Replace(line, "--status=", "--status=:", 1))
		_ = p.Wait() // some are valid
		expectNoSecret(t, line, p.stderr.String()+p.stdout.String())
	}
}

func TestARunningRelayShowsNoSecret(t *testing.T) {
	t.Parallel()
	s := newControlShell(t)
	const top = "status = 0\ncontrol = 'token'\nincidents = 'evidence'\non-alarm = './note-alarm'\n"
	const stream = "[stream.a]\nin = 'srt://127.0.0.1:0?mode=listener&passphrase=" + markedSecret + "'\n"
	s.write("note-alarm", testenv.Must(os.ReadFile(filepath.Join("testdata", "note-alarm"))))
	testenv.Check(t, os.Chmod(s.path("note-alarm"), 0o700))
	quote := func(text string) string { return string(testenv.Must(json.Marshal(text))) }

	// The library's test has every address. Each way in gets a sample here.
	addresses, random := addressesWithTheSecret(), testenv.Rand(1)
	random.Shuffle(len(addresses), func(i, j int) { addresses[i], addresses[j] = addresses[j], addresses[i] })
	atStart := top + stream
	for i, text := range addresses[:100] {
		atStart += fmt.Sprintf("[stream.s%d]\nin = %s\n", i, quote(text))
	}
	s.write("dcp.toml", []byte(strings.ReplaceAll(atStart, `"gen:`, `"gen:x`)))
	relay := s.start("dcp-recv --config dcp.toml --report report.json")
	call := func(method, path, body string) {
		request := testenv.Must(http.NewRequestWithContext(t.Context(), method, relay.statusURL()+path, strings.NewReader(body)))
		request.Header.Set("Authorization", "Bearer "+controlToken)
		response := testenv.Must(http.DefaultClient.Do(request))
		expectNoSecret(t, method+" "+path+" "+body, string(testenv.Must(io.ReadAll(response.Body))))
		testenv.Check(t, response.Body.Close())
	}
	relay.serves("metrics", http.StatusOK, `alarm="stream_failed",severity="critical",stream="s0"} 1`)
	for _, path := range []string{"status.json", "page.json", "metrics", "healthz", "api/v1/streams"} {
		call(http.MethodGet, path, "")
	}

	settings := s.settingsWithTheSecret()
	for i, text := range addresses[100:190] {
		settings = append(settings, [2]string{"in", text})
		if !strings.Contains(text, "//") {
			settings = append(settings, [2]string{[]string{"out", "tap"}[i%2], text})
		}
	}
	files := []string{stream + `out = "srt://127.0.0.1:0?passphrase=01234"` + markedSecret + `"`, stream + markedSecret, stream + "count = 1" + markedSecret, "[" + markedSecret + "]"}
	for _, setting := range settings {
		call(http.MethodPatch, "api/v1/streams/a", "{"+quote(setting[0])+":"+quote(setting[1])+"}")
		line := quote(setting[0]) + " = " + quote(setting[1]) + "\n"
		files = append(files, line+"[stream.b]\n"+line+"wiat = 1")
	}
	for _, text := range files {
		s.write("dcp.toml", []byte(text))
		call(http.MethodPost, "api/v1/reload", "")
	}
	for _, path := range []string{"status.json", "page.json", "metrics", "api/v1/streams"} {
		call(http.MethodGet, path, "")
	}
	expectNoSecret(t, "the log", relay.terminate().stderr.String())
	testenv.Check(t, os.Remove(s.path("dcp.toml")))
	incidents := testenv.Must(filepath.Glob(s.path("evidence/*")))
	if len(incidents) == 0 {
		t.Error("there is no incident to look into")
	}
	for _, path := range slices.Concat(incidents, testenv.Must(filepath.Glob(s.path("*")))) {
		content, _ := os.ReadFile(path) // one is a directory
		expectNoSecret(t, path, path+string(content))
	}
}
