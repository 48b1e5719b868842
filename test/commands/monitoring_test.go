package commands_test

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
)

func monitoringFile(name string) string { return filepath.Join(root, "packaging", "monitoring", name) }

// dashboardRules returns the dashboard's queries as a rule file, which promtool can read.
func dashboardRules(t *testing.T) string {
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	testenv.Check(t, json.Unmarshal(testenv.Must(os.ReadFile(monitoringFile("grafana.json"))), &dashboard))
	rules := "groups:\n- name: dashboard\n  rules:\n"
	for i, panel := range dashboard.Panels {
		for j, target := range panel.Targets {
			rules += fmt.Sprintf("  - {record: 'panel:%d:%d', expr: %q}\n", i, j, strings.ReplaceAll(target.Expr, "$__rate_interval", "1m"))
		}
	}
	return rules
}

func TestPromtoolAcceptsTheRulesAndTheDashboard(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	s.write("dashboard.yml", []byte(dashboardRules(t)))
	s.run("promtool check rules --lint-fatal dashboard.yml " + monitoringFile("alerts.yml"))
	s.run("promtool test rules " + filepath.Join(root, "test", "commands", "testdata", "alerts_test.yml"))
}

// relayWithEveryMetric starts a relay that uses every feature with metrics of its own.
func (s shell) relayWithEveryMetric() (relay *process, metrics string) {
	s.write("dcp.toml", []byte(`status = 0
		[stream."Süd 1"]
		in = ["udp://127.0.0.1:0?resend=1"]
		out = ["tcp://127.0.0.1:0", "tcp://127.0.0.1:0", "udp://127.0.0.1:0?end=server"]
		release = "100ms"`))
	relay = s.start("dcp-recv --config dcp.toml")
	input := relay.logged(`listening on (\S+) .*input=`)
	junk := testenv.Must(net.Dial("udp", input))
	testenv.Must(junk.Write([]byte("junk")))
	testenv.Check(s.t, junk.Close())
	s.run("dcp-send -i gen:mdi?mode=E --count 3 -o dcp.udp.pft://" + input + "?fec=2")
	return relay, relay.serves("metrics", http.StatusOK, "dcp_nominal_packets_per_second")
}

func TestMetricsAreValidUsedAndDocumented(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	_, metrics := s.relayWithEveryMetric()
	check := s.command("promtool check metrics")
	check.Stdin = strings.NewReader(metrics)
	check.start().exits(0)

	queries := dashboardRules(t) + string(testenv.Must(os.ReadFile(monitoringFile("alerts.yml"))))
	used := regexp.MustCompile(`\b(dcp|process)_\w+`).FindAllString(queries, -1)
	for _, name := range used {
		if !regexp.MustCompile(`(?m)^` + name + `[ {]`).MatchString(metrics) {
			t.Errorf("%s is used, and does not exist", name)
		}
	}
	manual := string(testenv.Must(os.ReadFile(filepath.Join(root, "docs", "metrics.md"))))
	served := regexp.MustCompile(`# TYPE (dcp_\w+)`).FindAllStringSubmatch(metrics, -1)
	for _, match := range served {
		if !strings.Contains(manual, "`"+match[1]+"`") {
			t.Errorf("%s is not in docs/metrics.md", match[1])
		}
	}
	if len(used) < 20 || len(served) < 50 {
		t.Errorf("only %d metrics are used and %d served", len(used), len(served))
	}
}
