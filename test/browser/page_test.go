// Package browser_test follows the status page in Chromium. It is a module of its
// own, so that programs that import dcp do not depend on chromedp.
package browser_test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/internal/testenv/installed"
)

func TestMain(m *testing.M) { installed.Main(m) }

// start runs a command in a directory of its own.
func start(t *testing.T, line string) (*exec.Cmd, *testenv.Log) {
	command, log := installed.Command(t, line), &testenv.Log{}
	command.Dir, command.Stderr = t.TempDir(), log
	testenv.Check(t, command.Start())
	return command, log
}

// A browser is a headless Chromium that can resolve no name, so it sees only loopback.
type browser struct {
	t   *testing.T
	ctx context.Context
}

func newBrowser(t *testing.T) browser {
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(testenv.Program(t, "chromium")), chromedp.DisableGPU, chromedp.WSURLReadTimeout(testenv.Patience),
		chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-quic", true), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	allocator, stopAllocator := chromedp.NewExecAllocator(t.Context(), options...)
	t.Cleanup(stopAllocator)
	ctx, stop := chromedp.NewContext(allocator)
	t.Cleanup(stop)
	testenv.Check(t, chromedp.Do(ctx, chromedp.EmulateViewport(360, 740)))
	return browser{t, ctx}
}

func (b browser) await(condition string) {
	b.t.Helper()
	for began := time.Now(); !testenv.Must(chromedp.Run(b.ctx, chromedp.Evaluate[bool]("Boolean("+condition+")"))); time.Sleep(50 * time.Millisecond) {
		if time.Since(began) > testenv.Patience {
			b.t.Fatalf("waited in vain for %s; the page says:\n%s", condition, testenv.Must(chromedp.Run(b.ctx, chromedp.Evaluate[string]("document.body.innerText"))))
		}
	}
}

func (b browser) shows(id, text string) {
	b.t.Helper()
	b.await(fmt.Sprintf("document.getElementById(%q).checkVisibility() && document.getElementById(%[1]q).innerText.includes(%q)", id, text))
}

func TestPageFollowsAStream(t *testing.T) {
	const hostile = `<script>window.hacked=1</script><img src=x onerror="window.hacked=1">`
	b := newBrowser(t)
	recv, log := start(t, "dcp-recv -i udp://127.0.0.1:0 -o tcp://127.0.0.1:0 --status 127.0.0.1:0")
	feed := "dcp.udp.pft://" + installed.Logged(t, log, `listening on (\S+) .*input=`) + "?fec=2"
	stop := installed.Announce(t, hostile, feed)
	client, _ := start(t, "dcp-recv -o got.af -i tcp://"+installed.Logged(t, log, `listening on (\S+) .*output=`))
	testenv.Check(t, chromedp.Do(b.ctx, chromedp.Navigate(installed.StatusURL(t, log))))

	b.shows("verdict", "On air")
	b.shows("inputs", "Receiving")
	b.shows("clients", "127.0.0.1:")
	const delivered = `Number(document.querySelector("#merge dd").innerText.replace(",", ""))`
	b.await(delivered + " > (window.first ??= " + delivered + ")")
	b.await(`document.querySelector("#plot-rate path").getAttribute("d").includes("L")`)
	b.shows("merge", hostile)
	b.await(`!window.hacked && !document.querySelector("main script, main img")`)
	b.await(`document.documentElement.scrollWidth <= innerWidth`)

	stop()
	b.shows("verdict", "Off air")
	b.shows("alarms", "Alarm: silent")
	installed.Announce(t, "back", feed)
	b.shows("verdict", "On air")
	b.shows("events", "alarm cleared")
	b.await(`!document.getElementById("alarms").innerText.includes("silent") && document.getElementById("stale").hidden`)

	for _, p := range []*exec.Cmd{recv, client} {
		testenv.Check(t, p.Process.Kill())
		_ = p.Wait()
	}
	b.shows("stale", "This data is stale")
	b.shows("verdict", "Unknown")
}
