package browser_test

import (
	"net/url"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/internal/testenv/installed"
)

func TestPageShowsTheServicesAndAnUnfitFeed(t *testing.T) {
	const label = "<img src=x>Radio"
	b := newBrowser(t)
	recv, log := start(t, "dcp-recv -i gen:mdi?label="+url.PathEscape(label)+" --speed 1 -o got.af --expect E1C238 --status 127.0.0.1:0")
	testenv.Check(t, chromedp.Do(b.ctx, chromedp.Navigate(installed.StatusURL(t, log))))

	for _, text := range []string{"DRM mode B, 10 kHz, 64-QAM", label, "123456", "AAC, mono, 24 kHz", "21 kbit/s"} {
		b.shows("content", text)
	}
	b.shows("alarms", "Alarm: unfit")
	b.await(`!document.querySelector("main img") && document.documentElement.scrollWidth <= innerWidth`)
	testenv.Check(t, recv.Process.Kill())
	_ = recv.Wait()
}
