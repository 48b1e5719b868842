package commands_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
)

func TestAHubFindsTheSiteThatDiffersAndTheOneThatIsDead(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	const siteToken, controlToken = "the-token-of-the-sites", "the-token-that-steers"
	sh.write("sites", []byte(siteToken))
	sh.write("control", []byte(controlToken))
	sh.run("dcp-recv --new-key key")
	sh.start("dcp-recv --status 0 --hub-token sites --control sites").exits(2).says("every site could steer")

	const hubFlags = "dcp-recv --hub-token sites --control control --state hub --status "
	hub := sh.start(hubFlags + "0")
	url := strings.TrimSuffix(hub.statusURL(), "/")
	const listens = "-i udp://127.0.0.1:0 "
	sink := sh.start("dcp-recv --report - " + listens)
	site := func(name, flags string) *process {
		return sh.start("dcp-recv --hub-token sites --hub " + url + " --site " + name + " " + listens + "-o udp://" + sink.listening() + " " + flags)
	}
	a, b, c := site("a", "--release -500ms"), site("b", "--renumber --sign key"), site("<c>", "--shift 20ms")
	sender := sh.start("dcp-send -i gen:mdi -o udp://" + a.listening() + " -o udp://" + b.listening() + " -o udp://" + c.listening())
	hub.awaitsInStatus(`"name":"a","state":"running","margin_recent_seconds":`, `"name":"b","state":"running"`, `c\u003e","state":"running"`)

	// The fourth has the same service from another multiplexer.
	d := sh.start("dcp-recv --hub-token sites --hub " + url + " --site d -i gen:mdi?label=Other --speed 1 -o d.af")
	hub.logged(`alarm raised: (d sent other bytes than .*), first in the frame for .* alarm=sites_differ`)
	hub.awaitsInStatus(`"name":"d","state":"running","differs":true`, `"name":"b","state":"running","last_report"`)
	testenv.Check(t, c.Process.Kill())
	_ = c.Wait()
	hub.logged(`alarm=site_silent subject=.?<c>`)
	hub.serves("metrics", http.StatusOK, `dcp_alarm{alarm="site_silent",severity="critical",stream=""} 1`)
	if log := hub.stderr.String(); !strings.Contains(log, "d sent other bytes than <c>, a, b,") || strings.Count(log, "alarm raised") != 2 {
		t.Error(log)
	}

	testenv.Eventually(t, "the alarm to be stored", func() bool {
		return strings.Contains(string(sh.read("hub/state.json")), `"kind": "site_silent"`)
	})
	testenv.Check(t, hub.Process.Kill())
	_ = hub.Wait()
	hub = sh.start(hubFlags + strings.TrimPrefix(url, "http://"))
	hub.awaitsInStatus(`"name":"a","state":"running"`, `c\u003e","state":"unheard","last_report"`, `"kind":"site_silent"`, "d sent other bytes than a, b,")
	forget := func(token string) int {
		request := testenv.Must(http.NewRequestWithContext(t.Context(), http.MethodDelete, url+"/api/v1/sites/%3Cc%3E", nil))
		request.Header.Set("Authorization", "Bearer "+token)
		answer := testenv.Must(http.DefaultClient.Do(request))
		testenv.Check(t, answer.Body.Close())
		return answer.StatusCode
	}
	if log := hub.stderr.String(); strings.Contains(log, "alarm") || forget(siteToken) != http.StatusUnauthorized || forget(controlToken) != http.StatusNoContent {
		t.Error(log)
	}
	hub.logged(`refusing calls of the control API: from 127.0.0.1`)
	hub.logged(`alarm cleared .* alarm=site_silent`)
	for _, p := range []*process{sender, a, b, d, sink, hub} {
		p.terminate()
	}
	if text := sh.run("dcp-recv --history --state hub").stdout.String(); !strings.Contains(text, "sites_differ: d sent other bytes") {
		t.Error(text)
	}
}

func (p *process) awaitsInStatus(texts ...string) {
	p.t.Helper()
	for _, text := range texts {
		p.serves("status.json", http.StatusOK, text)
	}
}
