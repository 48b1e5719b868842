package commands_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/inspect/analyze"
	"github.com/dcp/dcp/internal/testenv"
)

func TestEveryDRMVectorGetsTheVerdictOfItsManifest(t *testing.T) {
	s := newShell(t)
	for _, row := range strings.Split(strings.TrimSpace(string(testenv.ReadVector(t, "drm/MANIFEST.tsv"))), "\n")[1:] {
		field := strings.Split(row, "\t")
		name, mode, labels, bitRates, verdict, rule := field[0], field[6], field[7], field[8], field[9], field[10]
		if verdict == "-" {
			continue
		}
		testenv.Check(t, os.Symlink(testenv.Vector(t, "drm/"+name), s.path(name)))
		status := 0
		if verdict == "unfit" {
			status = 1
		}
		p := s.start("dcp-recv --fit-for-air --json -i " + name).exits(status)
		air := testenv.FromJSON[analyze.Report]([]byte(p.stdout.String())).Air
		rules := ""
		for _, f := range air.Findings {
			rules += fmt.Sprint(f.Rule)
		}
		if string(air.Verdict) != verdict || rules != strings.Trim(rule, "-") {
			t.Errorf("%s: %s by %+v, want %s by rule %s", name, air.Verdict, air.Findings, verdict, rule)
		}
		c := air.Content
		label := c.Services[len(c.Services)-1].Label
		if c.Mode != mode || !strings.HasSuffix(bitRates, fmt.Sprint(c.BitRate)) || labels != "-" && (label == "" || !strings.HasSuffix(labels, label)) {
			t.Errorf("%s: %+v", name, c)
		}
	}
	s.run("dcp-recv --analyze -i rule06-no-sdc.fio")
}

func TestRealDABIsNotUnfit(t *testing.T) {
	s := newShell(t)
	for _, name := range []string{"odr/large-udp-fec3.pcap", "odr/mid-udp-fec2-interleaved.pcap", "odr/small.af", "carriers/a.af", "carriers/audioenc-sti-af.fio"} {
		s.run("dcp-recv --fit-for-air -i " + testenv.Vector(t, name))
	}
	s.start("dcp-recv --fit-for-air -i gen:test --count 3").exits(1).says("not MDI, EDI or STI-D")
}

func TestExpect(t *testing.T) {
	s := newShell(t)
	s.run("dcp-recv -i gen:mdi --count 6 --fit-for-air --expect 0X123456")
	s.start("dcp-recv -i gen:mdi --count 6 --fit-for-air --expect e1c238").exits(1).says("unfit for air by rule 23")
	s.start("dcp-recv -i gen:mdi --count 6 --fit-for-air --expect Radio").exits(2).says("hexadecimal")
	s.start("dcp-recv -i gen:mdi --count 6 -o out.af --expect 123456").exits(2).says("add --fit-for-air")
}
