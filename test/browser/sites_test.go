package browser_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/internal/testenv/installed"
)

// fitsBothWidths checks that the page needs no scrolling to the side, on a phone or a desk.
func (b browser) fitsBothWidths() {
	for _, width := range []int64{390, 1280} {
		testenv.Check(b.t, chromedp.Do(b.ctx, chromedp.EmulateViewport(width, 800)))
		b.await(`document.documentElement.scrollWidth <= innerWidth`)
	}
}

func crash(p *exec.Cmd) { _, _ = p.Process.Kill(), p.Wait() }

func TestAHubShowsItsSites(t *testing.T) {
	const hostile = "<img/src=x/onerror=window.hacked=1>"
	b, token := newBrowser(t), testenv.File(t, "token", []byte("Correct-Horse-Battery"))
	hub, log := start(t, "dcp-recv --status 0 --hub-token "+token)
	defer crash(hub)
	url := installed.StatusURL(t, log)
	site := func(name, flags string) *exec.Cmd {
		p, _ := start(t, "dcp-recv -o air.af --speed 1 --hub-token "+token+" --hub "+url+" --site "+name+" "+flags)
		t.Cleanup(func() { crash(p) })
		return p
	}
	site("Hilltop", "-i gen:mdi --release -500ms")
	dying := site(hostile, "-i gen:mdi?label=Other")
	testenv.Check(t, chromedp.Do(b.ctx, chromedp.Navigate(url)))
	b.shows("verdict", "2 of 2 sites running")
	b.shows("sites", "Margin")
	b.shows("site-alarms", "sent other bytes than")
	crash(dying)
	b.shows("verdict", "1 of 2 sites running")
	b.shows("site-alarms", "Alarm: site silent "+hostile)
	b.await(`document.querySelector("#sites li").innerText.includes("Not reporting") && !window.hacked && !document.querySelector("main img")`)
	b.await(`!document.getElementById("flow").checkVisibility()`)
	b.fitsBothWidths()
}

func TestThePageRemembersACrash(t *testing.T) {
	b, state := newBrowser(t), t.TempDir()
	line := "dcp-recv -i gen:mdi --speed 1 -o air.af --status 0 --state " + state
	relay, _ := start(t, line)
	testenv.Eventually(t, "the air log", func() bool {
		days, _ := filepath.Glob(filepath.Join(state, "air-log/*/*"))
		return len(days) > 0 && testenv.Must(os.Stat(days[0])).Size() > 0
	})
	crash(relay)
	time.Sleep(time.Second)
	relay, log := start(t, line)
	defer crash(relay)
	testenv.Check(t, chromedp.Do(b.ctx, chromedp.Navigate(installed.StatusURL(t, log))))
	b.shows("air", "the relay was down")
	b.await(`document.querySelectorAll("#air .bars span").length === 73 && document.querySelector("#air .lost-1, #air .lost-2, #air .lost-3")`)
	b.does(`document.querySelector("[data-days='30']").click()`)
	b.await(`document.querySelectorAll("#air .bars span").length === 61`)
	b.shows("air", "with 1 outage")
	b.fitsBothWidths()
}
