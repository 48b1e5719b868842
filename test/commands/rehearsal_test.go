package commands_test

import (
	"encoding/json"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	soakreport "github.com/dcp/dcp/internal/soak/report"
	"github.com/dcp/dcp/internal/testenv"
)

// guidesHub returns the config of the guide's hub, less what the patterns match.
func guidesHub(without ...string) string {
	guide := manualPages()[filepath.Join(root, "docs/guides/single-frequency-network.md")]
	config := regexp.MustCompile("(?s)```toml\n(.*?)```").FindStringSubmatch(guide)[1]
	for _, pattern := range without {
		config = regexp.MustCompile(pattern).ReplaceAllString(config, "")
	}
	return config
}

// rehearse wants exactly those days to fail, and returns all by name.
func (s shell) rehearse(config, flags string, failing ...string) map[string]soakreport.Scenario {
	s.t.Helper()
	s.write("site.toml", []byte(config))
	p := s.start("dcp-soak site --config site.toml --report site.json " + flags).exits(min(len(failing), 1))
	var r soakreport.Rehearsal
	testenv.Check(s.t, json.Unmarshal(s.read("site.json"), &r))
	days := map[string]soakreport.Scenario{}
	var failed []string
	for _, day := range r.Scenarios {
		days[day.Name] = day
		if !day.Passed() {
			failed = append(failed, day.Name)
		}
	}
	if !slices.Equal(failed, failing) {
		s.t.Errorf("%v have failed, want %v:\n%s", failed, failing, &p.stdout)
	}
	return days
}

func TestRehearsalOfTheGuide(t *testing.T) {
	const spare, grid, standby = `, "tcp://spare[^"]*"`, `grid = .*`, `standby = .*`
	changeovers := []string{"outage", "stall", "main-dies", "main-restarts", "dead-audio"}
	sh := newShell(t)

	days := sh.rehearse(guidesHub(), "")
	for _, name := range append(changeovers, "clean", "loss", "bursts", "intruder", "clock-step") {
		if d := days[name]; d.Stream != "hub" || d.Frames < 140 || d.Missed+d.Breaks+d.Standby > 0 {
			t.Errorf("%s: %+v", name, d)
		}
	}

	days = sh.rehearse(guidesHub(spare), "", "dead-audio")
	if d := days["dead-audio"]; !strings.Contains(d.Remedy, "a spare") {
		t.Errorf("without the spare: %+v", d)
	}
	// The main dies 45 s before the end, which is 112 frames. Some are still held then.
	if d := days["main-dies"]; d.Fillers != 3 || d.Standby < 100 || d.Standby > 109 {
		t.Errorf("without the spare: %+v", d)
	}

	days = sh.rehearse(guidesHub(spare, standby), "", "outage", "main-dies", "main-restarts", "dead-audio")
	if d := days["main-dies"]; d.Missed < 100 || d.Missed > 109 || d.Breaks != 1 || d.Remedy != "a standby programme" {
		t.Errorf("without spare and standby: %+v", d)
	}

	days = sh.rehearse(guidesHub(grid, standby), "", changeovers...)
	for _, name := range changeovers {
		if d := days[name]; d.Breaks == 0 || d.Remedy != "grid = true" {
			t.Errorf("without the grid: %+v", d)
		}
	}
	sh.rehearse(guidesHub(grid, standby), "--aligned")
}

func TestRehearsalFollowsInputsAndLinks(t *testing.T) {
	sh := newShell(t)
	sh.run("dcp-send --new-key studio")
	stream := func(in, more string) string {
		return "[stream.air]\nout = 'udp://127.0.0.1:9'\nin = '" + in + "'\n" + more
	}
	const timed = "release = '-500ms'\nlate = 'drop'\n"

	if d := sh.rehearse(stream("udp://:9000", ""), "--day bursts", "bursts")["bursts"]; !strings.Contains(d.Remedy, "resend=1") {
		t.Errorf("%+v", d)
	}
	sh.rehearse(stream("udp://:9000?resend=1", ""), "--day Bursts")
	sh.rehearse(stream("udp://:9000", ""), "--day clean --loss 3% --fec 0", "clean")
	sh.rehearse(stream("udp://:9000", ""), "--day clean --loss 3% --fec 9")
	sh.rehearse(stream("tcp://127.0.0.1:9000", timed), "--day clean --delay 100ms")
	sh.rehearse(stream("tcp://127.0.0.1:9000", timed), "--day clean --delay 1100ms", "clean")
	sh.rehearse(stream("udp://:9000", timed), "--day clean --day clock-step --lead 700ms", "clock-step")
	sh.rehearse(guidesHub(), "--day clean --loss 100%", "clean")
	if d := sh.rehearse(guidesHub(), "--day clean --drop 100000", "clean")["clean"]; d.Verdict != "unproven" {
		t.Errorf("%+v", d)
	}

	sh.rehearse(stream("udp://:9000?senders=all", ""), "--day intruder", "intruder")
	sh.rehearse(stream("udp://:9000?senders=all&allow=127.0.0.1", ""), "--day intruder")
	sh.rehearse(stream("udp://:9000?senders=all", "trust = 'studio.pub'\nfeed = 'north'"), "--day intruder")
}

func TestRehearsalOfARecording(t *testing.T) {
	sh := newShell(t)
	sh.write("dab.af", testenv.ReadVector(t, "grid/main.af"))
	days := sh.rehearse(guidesHub(`standby = .*`), "-i dab.af --day main-dies --day dead-audio")
	if d := days["dead-audio"]; d.Frames < 2400 {
		t.Errorf("%+v", d)
	}
	sh.write("data.af", testenv.ReadVector(t, "odr/large.af"))
	sh.start("dcp-soak site --config site.toml -i data.af --day dead-audio").exits(2).says("no live audio")
	sh.start("dcp-soak site --config site.toml -i gen:test").exits(2).says("MDI or EDI")
}

func TestRehearsalLeavesTheSiteAlone(t *testing.T) {
	taken := testenv.Must(net.ListenPacket("udp", "127.0.0.1:0"))
	defer func() { testenv.Check(t, taken.Close()) }()
	sh := newShell(t)
	sh.write("air.fio", []byte("kept"))
	config := "incidents = '.'\n[stream.air]\nin = 'udp://" + taken.LocalAddr().String() + "'\n" +
		"out = ['air.fio', 'new.fio']\ntap = 'tap.fio'\nreport = 'air.json'\ncount = 3\ndump = 'packets'\n"
	days := sh.rehearse(config, "--day clean --day main-dies --html site.html --junit site.xml", "main-dies")
	if days["clean"].Frames < 140 {
		t.Errorf("%+v", days["clean"])
	}
	for name, want := range map[string]string{"site.html": `<td class="fail">fail</td>`, "site.xml": `tests="2" failures="1"`} {
		if !strings.Contains(string(sh.read(name)), want) {
			t.Errorf("%s lacks %s", name, want)
		}
	}
	sh.start("dcp-soak site --config site.toml --report air.json").exits(2).says("a file of a stream")
	sh.start("dcp-soak site --config site.toml --html site.toml").exits(2).says("left alone")
	sh.expectFile("air.fio", []byte("kept"))
	if files := testenv.Must(os.ReadDir(sh.dir)); len(files) != 5 {
		t.Errorf("the folder has %v", files)
	}
}

const bareStream = "[stream.air]\nin = 'udp://127.0.0.1:9000'\nout = 'udp://127.0.0.1:9'\n"

func TestRehearsalFailsAReleaseAfterAirTime(t *testing.T) {
	sh := newShell(t)
	for _, release := range []string{"500ms", "5s"} {
		d := sh.rehearse(bareStream+"release = '"+release+"'", "--day clean", "clean")["clean"]
		if d.Late != d.Frames || d.Remedy != `release = "-500ms"` {
			t.Errorf("%s: %+v", release, d)
		}
	}
}

func TestRehearsalNotesAnUnguardedInput(t *testing.T) {
	sh := newShell(t)
	sh.run("dcp-send --new-key studio")
	for config, open := range map[string]bool{
		bareStream:                          true,
		bareStream + "trust = 'studio.pub'": false,
		strings.Replace(bareStream, "9000", "9000?allow=127.0.0.1", 1): false,
		strings.Replace(bareStream, "udp", "tcp", 1):                   false,
	} {
		sh.rehearse(config, "--day intruder")
		if result := string(sh.read("site.json")); strings.Contains(result, "set trust, or allow=") != open {
			t.Errorf("%s\n%s", config, result)
		}
	}
}

func TestRehearsalLeavesFillingToTheHub(t *testing.T) {
	sh := newShell(t)
	sh.write("token", []byte("the-token-of-the-sites"))
	for _, hub := range []string{"", "hub = 'http://127.0.0.1:9'\nhub-token = 'token'\nsite = 'a'\n"} {
		days := sh.rehearse(hub+bareStream, "--day bursts --day outage", "bursts", "outage")
		if strings.Contains(days["outage"].Remedy, "at the hub") != (hub != "") || strings.Contains(days["bursts"].Remedy, "hub") {
			t.Errorf("%q: %+v", hub, days)
		}
	}
}
