package report

import (
	"encoding/xml"
	"os/exec"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
)

const hostile = `</pre><script>alert(1)</script> & 'x'`

func failed() Report {
	r := Report{
		Command: hostile, Mode: Virtual, Sent: 100, Delivered: 97, Lost: 3, StreamSeconds: 2, Wrong: 1, Delivery: &Delivery{},
		Links:    []Link{{Name: "path 1", Datagrams: 10, Bursts: []Bucket{{1, 1, 100}, {2, 2, 0}, {3, 3, 1}}}},
		Headroom: []Bucket{{-1, -1, 3}, {0, 5, 97}},
		Delay:    []Percentile{{50, 10}, {100, 40}},
		Timeline: []Interval{{Packets: 50, Lost: 3, HeapBytes: 1 << 20}, {Second: 1, Packets: 50, Repaired: 10, HeapBytes: 1 << 20}},
	}
	r.Judge(0.02)
	return r
}

func TestJUnitHasACaseForEachCheck(t *testing.T) {
	var text strings.Builder
	testenv.Check(t, failed().WriteJUnit(&text))
	var suite struct {
		Tests    int      `xml:"tests,attr"`
		Failures int      `xml:"failures,attr"`
		Failed   []string `xml:"testcase>failure"`
	}
	testenv.Check(t, xml.Unmarshal([]byte(text.String()), &suite))
	if suite.Tests != 7 || suite.Failures != 2 || len(suite.Failed) != 2 || suite.Failed[0] != hostile {
		t.Errorf("%+v", suite)
	}
}

func TestPageStandsAloneAndKeepsTextAsText(t *testing.T) {
	empty := Report{Mode: Proxy, Command: "a\x01\xff"}
	empty.Judge(1)
	for plots, r := range map[int]Report{5: failed(), 0: empty} {
		var text strings.Builder
		testenv.Check(t, r.WriteHTML(&text))
		page := text.String()
		for _, unwanted := range []string{"<script", "src=", "href=", "url(", "NaN", "Inf", "ZgotmplZ", "\x01", "\xff"} {
			if strings.Contains(page, unwanted) {
				t.Errorf("the page has %s", unwanted)
			}
		}
		if strings.Count(page, "<svg") != plots || !strings.Contains(page, `<b class="`+r.Verdict) {
			t.Errorf("want %d plots:\n%s", plots, page)
		}
	}
}

func TestPlotsAreToScale(t *testing.T) {
	r := failed()
	if bars := r.delayPlot().Bars; bars[0].Height != 35 || bars[1].Height != plotBottom-plotTop {
		t.Errorf("10 and 40 ms: %+v", bars)
	}
	if p := r.burstPlot(); len(p.Bars) != 2 || p.Bars[0].Y != plotTop || p.Bars[1].Y != p.YTicks[0].At || p.YTicks[0].Label != "1" {
		t.Errorf("100, 0 and 1 bursts: %+v", p)
	}
	if p := r.lossPlot(); !strings.HasSuffix(p.Lines[1].Points, ",10") || !strings.HasSuffix(p.Lines[2].Points, ",150") || p.YTicks[4].Label != "20%" {
		t.Errorf("20%% repaired and none lost: %+v", p)
	}
}

func TestAShellReadsTheCommandBack(t *testing.T) {
	words := []string{"5%", "50ms 10ms", "", "udp://[::1]:9?a=1&b=2", "it's $HOME", "*"}
	output := testenv.Must(exec.CommandContext(t.Context(), testenv.Program(t, "sh"), "-c", `printf '%s|' `+CommandLine(words...)).Output())
	if want := strings.Join(words, "|") + "|"; string(output) != want {
		t.Errorf("%q", output)
	}
}

func TestTheVerdictSaysWhatWasProved(t *testing.T) {
	for want, c := range map[string]struct {
		delivered uint64
		maxLoss   float64
	}{"UNPROVEN: ": {0, 1}, "PASS: ": {100, 1}, "3% were lost, where --max-loss allows 2%": {97, 0.02}} {
		r := Report{Mode: Virtual, Sent: 100, Delivered: c.delivered, Lost: 100 - c.delivered, StreamSeconds: 2}
		r.Judge(c.maxLoss)
		if !strings.Contains(r.String(), want) {
			t.Errorf("no %q in:\n%s", want, r)
		}
	}
}
