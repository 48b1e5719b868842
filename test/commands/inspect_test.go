package commands_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
)

type analysis struct {
	Verdict         string
	Delivered, Lost int
	Repaired        int
	Inputs          []struct {
		Missing, Survives, Interleave int
		Geometries                    []struct{ Fcount, Plen, RSk, RSz int }
		Worst                         struct{ Missing, Load int } `json:"worst_packet"`
	}
	Breaches, Warnings []struct {
		Clause string
		Count  int
	}
	Timeline []struct {
		Kind   string
		Amount int
		First  struct{ Offset float64 }
	}
}

func (s shell) analysis(report string) analysis {
	var r struct{ Analysis analysis }
	testenv.Check(s.t, json.Unmarshal(s.read(report), &r))
	return r.Analysis
}

func TestAnalyzeFindsTheBBCParityAndPassesTheRest(t *testing.T) {
	t.Parallel()
	sh, notes := newShell(t), string(testenv.ReadVector(t, "odr/MANIFEST.tsv"))
	for name, expected := range testenv.Manifest(t) {
		status := 0
		if strings.Contains(name, "bbc") && strings.Contains(name, "fec2") {
			status = 1
		}
		screen := sh.start("dcp-recv --analyze --report r.json -i " + testenv.Vector(t, name)).exits(status).stdout.String()
		a := sh.analysis("r.json")
		if a.Delivered != len(testenv.SplitAF(testenv.ReadVector(t, expected))) || len(a.Breaches) != status ||
			len(a.Warnings)+len(a.Timeline)+a.Inputs[0].Missing > 0 || !strings.HasPrefix(screen, "Content") {
			t.Fatalf("%s: %+v\n%s", name, a, screen)
		}
		if status == 1 && (fmt.Sprint(a.Breaches) != "[{TS 102 821 7.3.1 4}]" || a.Inputs[0].Survives != 0 || !strings.Contains(screen, "FAIL")) {
			t.Errorf("%s: %+v\n%s", name, a, screen)
		}
		note := regexp.MustCompile(`(?m)^` + path.Base(name) + `\t.* (\d+) fragments per packet, Plen (\d+), RSk (\d+), RSz (\d+)`).FindStringSubmatch(notes)
		if note != nil && fmt.Sprint(a.Inputs[0].Geometries) != "[{"+strings.Join(note[1:], " ")+"}]" {
			t.Errorf("%s: %v, want %s", name, a.Inputs[0].Geometries, note[1:])
		}
		if strings.Contains(name, "interleaved") && a.Inputs[0].Interleave != 4 {
			t.Errorf("%s: %d packets are mixed", name, a.Inputs[0].Interleave)
		}
	}
}

func TestAnalyzeFailsOnlyOnLossPastTheFEC(t *testing.T) {
	t.Parallel()
	const fragment, perPacket = 48, 14
	sh, stream := newShell(t), testenv.ReadVector(t, "odr/small-tcp-fec2.pft")
	for lost, status := range map[int]int{3: 0, 4: 1} {
		from := (20*perPacket + 2) * fragment
		sh.write("lossy.pft", slices.Concat(stream[:from], stream[from+lost*fragment:]))
		sh.start("dcp-recv -i lossy.pft --analyze --report r.json").exits(status)
		a := sh.analysis("r.json")
		in := a.Inputs[0]
		if a.Lost != status || a.Repaired != 1-status || in.Survives != 3 || in.Missing != lost || in.Worst.Load != 16*lost ||
			len(a.Timeline) != 1+status || a.Timeline[0].First.Offset != 0.48 || len(a.Breaches) > 0 {
			t.Errorf("%d lost: %+v", lost, a)
		}
		if dump := sh.run("dcp-recv -i lossy.pft --dump").stdout.String(); strings.Count(dump, "seq=21 bytes=348 lost_before=1") != status {
			t.Errorf("%d lost:\n%s", lost, dump)
		}
		// What is read ahead of --count is not judged, and another path makes up for the loss.
		sh.run("dcp-recv -i lossy.pft --analyze --count 10")
		sh.run("dcp-recv -i lossy.pft --analyze -i " + testenv.Vector(t, "odr/small.af"))
	}
}

func TestAnalyzeALiveInput(t *testing.T) {
	t.Parallel()
	if runtime.GOOS == "windows" {
		t.Skip("it sends a signal")
	}
	sh := newShell(t)
	receiver := sh.start("dcp-recv -i udp://127.0.0.1:0 --dump --analyze --json")
	sh.run("dcp-send -i gen:mdi --count 12 --speed 50 -o dcp.udp.pft://" + receiver.listening() + "?fec=2")
	testenv.Eventually(t, "the dump", func() bool { return strings.Count(receiver.stdout.String(), "\n") == 12 })
	testenv.Check(t, receiver.Process.Signal(os.Interrupt))
	lines := slices.Collect(strings.Lines(receiver.exits(0).stdout.String()))
	var a analysis
	testenv.Check(t, json.Unmarshal([]byte(lines[12]), &a))
	if a.Verdict != "pass" || a.Delivered != 12 || a.Inputs[0].Survives != 2 || !strings.Contains(lines[0], `"label":"TEST"`) {
		t.Errorf("%s", lines)
	}
	sh.start("dcp-recv -i udp://127.0.0.1:0 --analyze --for 50ms").exits(1).says("no packet was delivered")
}

func TestDumpedFragmentsAreThoseThatTsharkSees(t *testing.T) {
	t.Parallel()
	sh, capture := newShell(t), testenv.Vector(t, "odr/mid-udp-fec2-interleaved.pcap")
	want := sh.run("tshark -n -d udp.port==12200,dcp-etsi -T fields -E separator=, -e dcp-pft.seq -e dcp-pft.findex -e dcp-pft.fcount " +
		"-e dcp-pft.len -e dcp-pft.rsk -e dcp-pft.rsz -r " + capture).stdout.String()
	var got strings.Builder
	for line := range strings.Lines(sh.run("dcp-recv --dump=fragments --json -i " + capture).stdout.String()) {
		var f struct{ Pseq, Findex, Fcount, Plen, RSk, RSz int }
		testenv.Check(t, json.Unmarshal([]byte(line), &f))
		fmt.Fprintf(&got, "%d,%d,%d,%d,%d,%d\n", f.Pseq, f.Findex, f.Fcount, f.Plen, f.RSk, f.RSz)
	}
	if got.String() != want || strings.Count(want, "\n") != 640 {
		t.Errorf("got\n%swant\n%s", &got, want)
	}
}

func TestInspectionKeepsApartFromPacketData(t *testing.T) {
	t.Parallel()
	sh, packets := newShell(t), testenv.ReadVector(t, "odr/small.af")
	sh.write("in.af", packets)
	for flags, lines := range map[string]int{"--dump": 40, "--dump=Packets": 40, "--dump=fragments --count 7": 7, "--dump=tags --json": 40} {
		if out := sh.run("dcp-recv " + flags + " -i in.af -o out.af").stdout.String(); strings.Count(out, "\n") != lines || strings.Contains(out, "time") {
			t.Errorf("%s:\n%s", flags, out)
		}
	}
	for _, flags := range []string{"--dump -o -", "--dump -o jsonl:-", "--dump --report -"} {
		sh.start("dcp-recv -i in.af " + flags).exits(2).says("standard output")
	}
	sh.start("dcp-recv -i in.af --dump=tag").exits(2).says("packets, fragments or tags")
	sh.start("dcp-recv -i in.af --analyze --loop").exits(2).says("leave out --loop")
	sh.start("dcp-recv -i in.af --json").exits(2).says("--dump or --analyze")

	relay := sh.run("dcp-recv -i in.af --analyze -o -")
	relay.says("PASS")
	if !bytes.Equal([]byte(relay.stdout.String()), packets) {
		t.Error("the verdict is among the packets")
	}
}
