package commands_test

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
)

func TestAnOversizedConfigIsRefusedByItsLine(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	var mistakes strings.Builder
	for i := range 2000 {
		fmt.Fprintf(&mistakes, "mistake%d = 1\n", i)
	}
	for body, want := range map[string]string{
		mistakes.String():                                 `line 2: unknown key "mistake0"`,
		strings.Repeat("k", 100_000) + " = 1":             "line 2: the limit for a key",
		strings.Repeat("k.", 100_000) + "k = 1":           "line 2: the limit for a key",
		"in = [" + strings.Repeat(`"a",`, 200_000) + "]":  "line 2: in: the limit is 64",
		"in = 'a?" + strings.Repeat("k", 100_000) + "=1'": "line 2: in: the limit for a value",
	} {
		sh.write("dcp.toml", []byte("[stream.a]\n"+body))
		sh.start("dcp-recv --config dcp.toml --check").exits(2).says(want)
	}
}

func TestTextStaysTextInLogsReportsAndMetrics(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	const name = "a\nforged\u009b\u202e\x1b.af"
	isRaw := func(text string) bool {
		return strings.ContainsAny(text, "\u009b\u202e\x1b") || strings.Contains(text, "\nforged")
	}
	sh.write(name, []byte("not DCP"))
	for _, input := range []string{name, "missing-" + name} {
		p := sh.command("dcp-recv --report - -i")
		p.Args = append(p.Args, input)
		p.start().exits(1)
		if all := p.stdout.String() + p.stderr.String(); isRaw(all) || !strings.Contains(all, "forged") {
			t.Errorf("%q", all)
		}
	}
	p := sh.command("dcp-recv -i udp://127.0.0.1:0 --status 127.0.0.1:0 -o")
	p.Args = append(p.Args, name)
	server := p.start().logged(`(http://[\d.:]+)`)
	p.listening()
	for _, route := range []string{"/metrics", "/status.json"} {
		testenv.Eventually(t, route+" to name the output", func() bool {
			response := testenv.Must(http.Get(server + route))
			defer func() { _ = response.Body.Close() }()
			body := string(testenv.Must(io.ReadAll(response.Body)))
			if isRaw(body) {
				t.Fatalf("%s: %q", route, body)
			}
			return strings.Contains(body, "forged")
		})
	}
	testenv.Check(t, p.Process.Signal(os.Interrupt))
	_ = p.Wait() // its status is that of a run without packets
}
