package browser_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/internal/testenv/installed"
)

func (b browser) does(script string) {
	b.t.Helper()
	b.await("(" + script + ", true)")
}

// atBothWidths opens the page of a relay with that config anew for a phone and a desk.
func atBothWidths(t *testing.T, config string, test func(b browser, log *testenv.Log)) {
	for name, width := range map[string]int64{"phone": 390, "desktop": 1280} {
		t.Run(name, func(t *testing.T) {
			b := newBrowser(t)
			token := testenv.File(t, "token", []byte("Correct-Horse-Battery"))
			file := filepath.Join(t.TempDir(), "dcp.toml")
			testenv.Check(t, os.WriteFile(file, fmt.Appendf(nil, "status = 0\ncontrol = '%s'\n%s", token, config), 0o600))
			relay, log := start(t, "dcp-recv --config "+file)
			defer func() { _, _ = relay.Process.Kill(), relay.Wait() }()
			testenv.Check(t, chromedp.Do(b.ctx, chromedp.EmulateViewport(width, 800), chromedp.Navigate(installed.StatusURL(t, log))))
			test(b, log)
			b.await(`document.documentElement.scrollWidth <= innerWidth`)
		})
	}
}

func TestSixtyStreamsShowTheirTroubleFirst(t *testing.T) {
	var config strings.Builder
	for i := range 60 {
		input := fmt.Sprintf("gen:mdi?label=Radio%d", i)
		if i >= 48 {
			input = "udp://127.0.0.1:0"
		}
		fmt.Fprintf(&config, "[stream.s%d]\nin = '%s'\nspeed = 1\n", i, input)
	}
	atBothWidths(t, config.String(), func(b browser, _ *testenv.Log) {
		b.await(`!document.querySelector("#verdict .good")`)
		b.shows("verdict", "48 of 60 streams on air, 12 in trouble")
		b.await(`[...document.querySelectorAll("#streams a")].slice(0, 12).every((tile) => tile.innerText.includes("Off air"))`)
		b.shows("streams", "/s · Radio47")

		b.shows("all-alarms", "Show 4 more")
		b.does(`document.getElementById("all-alarms").click()`)
		b.await(`document.querySelectorAll("#alarms li").length === 12`)
		b.does(`document.querySelector("#alarms li:last-child a").click()`)
		b.shows("chosen", "Stream s59")
		b.await(`(({ top }) => top >= -1 && top < innerHeight / 2)(document.getElementById("chosen").getBoundingClientRect())`)

		b.does(`location.hash = "stream=nobody"`)
		b.shows("notes", "No such stream")
	})
}

func TestAnOperatorChangesOver(t *testing.T) {
	const config = "[stream.air]\nin = ['udp://127.0.0.1:0', 'udp://127.0.0.1:0']\nswitch = true\nout = 'tcp://127.0.0.1:0'\n"
	atBothWidths(t, config, func(b browser, log *testenv.Log) {
		installed.Announce(b.t, "both", "udp://"+installed.Logged(b.t, log, `listening on (\S+) .*input=`),
			"udp://"+installed.Logged(b.t, log, `(?s)listening on [^\n]*input=.*listening on (\S+) [^\n]*input=`))
		b.shows("verdict", "No output connected")
		b.await(`!document.querySelector("#inputs button")`)

		const second = `document.querySelector("#inputs > :nth-child(2) button:last-child")`
		typeToken := func(token string) {
			b.does(fmt.Sprintf(`token.value = %q, token.dispatchEvent(new Event("input"))`, token))
			b.await(second)
		}
		typeToken("wrong")
		b.does(`window.confirm = () => true, ` + second + `.click()`)
		b.shows("outcome", "Refused: the token is missing or wrong")

		typeToken("Correct-Horse-Battery")
		b.does(`window.confirm = (question) => !(window.asked = question), ` + second + `.click()`)
		b.await(`window.asked.includes("input 2 of air") && document.getElementById("outcome").innerText.includes("Refused")`)
		b.does(`window.confirm = () => true, ` + second + `.focus(), ` + second + `.click()`)
		b.shows("inputs", "by an operator")
		b.await(`document.activeElement.innerText === "Let go"`)

		b.does(`document.querySelector("#inputs button").click()`)
		b.shows("inputs", "Disabled")
		b.await(`document.querySelectorAll("#plot-rate .ticks span").length === 3`)
		// The pointer keeps moving, since the plot has its axis before it has points.
		b.await(`document.querySelector("#plot-rate svg").dispatchEvent(new PointerEvent("pointermove", { bubbles: true, clientX: innerWidth })) &&
			/\d{4}.* \d\d:\d\d:\d\d [A-Z].* Rate /.test(document.getElementById("readout").innerText)`)
	})
}

func TestEachLossHasItsTimeAndSize(t *testing.T) {
	atBothWidths(t, "[stream.air]\nin = 'udp://127.0.0.1:0'\n", func(b browser, log *testenv.Log) {
		proxy, proxyLog := start(b.t, "dcp-soak proxy --drop 150,151,152 -i udp://127.0.0.1:0 -o udp://"+installed.Logged(b.t, log, `listening on (\S+) .*input=`))
		defer func() { _, _ = proxy.Process.Kill(), proxy.Wait() }()
		installed.Announce(b.t, "lossy", "udp://"+installed.Logged(b.t, proxyLog, `listening on (\S+) `))
		b.shows("losses", "3 packets lost")
		b.await(`/\d{4}.* \d\d:\d\d:\d\d [A-Z]/.test(document.querySelector("#losses time").innerText)`)
	})
}
