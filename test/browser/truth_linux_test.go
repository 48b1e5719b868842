package browser_test

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/internal/testenv/installed"
)

const (
	password = "Correct-Horse-Battery"
	anyPort  = "'udp://127.0.0.1:0'"
)

// A desk is a relay with its page open. Each look is taken at both widths, since a fault takes
// seconds to come about.
type desk struct {
	browser
	relay *exec.Cmd
	log   *testenv.Log
}

func newDesk(t *testing.T, config string) desk {
	d := desk{browser: newBrowser(t)}
	top := fmt.Sprintf("status = 0\ncontrol = '%s'\nincidents = 'evidence'\n", testenv.File(t, "token", []byte(password)))
	d.relay, d.log = d.runs("dcp-recv --config " + testenv.File(t, "dcp.toml", []byte(top+config)))
	testenv.Check(t, chromedp.Do(d.ctx, chromedp.Navigate(installed.StatusURL(t, d.log))))
	d.await(`!document.getElementById("main").hidden`)
	return d
}

func (b browser) runs(line string) (*exec.Cmd, *testenv.Log) {
	command, log := start(b.t, line)
	b.t.Cleanup(func() { _, _ = command.Process.Kill(), command.Wait() })
	return command, log
}

// port returns where an input of a stream listens, counted from 1.
func (d desk) port(stream string, input int) string {
	line := `listening on (\S+) [^\n]*stream=` + stream + `\b`
	pattern := line
	for range input - 1 {
		pattern += "(?s:.*)" + line
	}
	return installed.Logged(d.t, d.log, pattern)
}

func (d desk) through(impairment, port string) string {
	_, log := d.runs("dcp-soak proxy " + impairment + " -i udp://127.0.0.1:0 -o udp://" + port)
	return installed.Logged(d.t, log, `listening on (\S+) `)
}

func (d desk) open(stream string) {
	d.does(fmt.Sprintf("location.hash = %q", "stream="+stream))
	d.shows("chosen", "Stream "+stream)
}

// atEachWidth also keeps pictures, if DCP_SCREENSHOTS names a directory.
func (b browser) atEachWidth(look func()) {
	b.t.Helper()
	for _, width := range []int64{390, 1280} {
		testenv.Check(b.t, chromedp.Do(b.ctx, chromedp.EmulateViewport(width, 800)))
		look()
		b.await(`document.documentElement.scrollWidth <= innerWidth`)
		if directory := os.Getenv("DCP_SCREENSHOTS"); directory != "" {
			picture := testenv.Must(chromedp.Run(b.ctx, chromedp.FullScreenshot(100)))
			testenv.Check(b.t, os.WriteFile(filepath.Join(directory, fmt.Sprintf("%s-%d.png", b.t.Name(), width)), picture, 0o600))
		}
	}
}

func (d desk) sees(id string, texts ...string) {
	d.t.Helper()
	d.atEachWidth(func() {
		for _, text := range texts {
			d.shows(id, text)
		}
	})
}

func (d desk) lacks(id, text string) {
	d.t.Helper()
	if testenv.Must(chromedp.Run(d.ctx, chromedp.Evaluate[bool](fmt.Sprintf("document.getElementById(%q).innerText.includes(%q)", id, text)))) {
		d.t.Errorf("%s says %q", id, text)
	}
}

func (d desk) signIn() {
	d.does(fmt.Sprintf(`window.confirm = (question) => (window.asked = question), token.value = %q, token.dispatchEvent(new Event("input"))`, password))
}

func (d desk) press(within, label string) {
	d.t.Helper()
	button := fmt.Sprintf(`[...document.querySelectorAll(%q)].find((each) => each.innerText === %q)`, within+" button", label)
	d.await(button)
	d.does(button + ".click()")
}

func streamOf(name, inputs, rest string) string {
	return fmt.Sprintf("[stream.%s]\nin = [%s]\n%s\n", name, inputs, rest)
}

func TestAnInputInTroubleIsNotGreen(t *testing.T) {
	d := newDesk(t, streamOf("light", anyPort, "")+streamOf("heavy", anyPort, "")+streamOf("junk", anyPort, "")+streamOf("pair", anyPort+","+anyPort, ""))
	feed := "dcp-send -i gen:mdi -o dcp.udp.pft://" + d.port("pair", 1) + "?fec=3"
	for _, port := range []string{d.through("--loss 8%", d.port("light", 1)), d.through("--loss 75%", d.port("heavy", 1)), d.through("--loss 8%", d.port("pair", 2))} {
		feed += " -o dcp.udp.pft://" + port + "?fec=3"
	}
	d.runs(feed)
	junk := testenv.Must(net.Dial("udp", d.port("junk", 1)))
	defer func() { _ = junk.Close() }()
	go func() {
		for range 600 {
			_, _ = junk.Write([]byte("junk")) // the test may have ended
			time.Sleep(100 * time.Millisecond)
		}
	}()
	for stream, trouble := range map[string]string{"light": "% of the fragments", "heavy": "too much loss", "junk": "not DCP"} {
		d.open(stream)
		d.sees("inputs", trouble)
		d.await(`!document.querySelector("#inputs .good")`)
	}
	d.open("pair")
	d.sees("alarms", "Warning: path loss")
	d.await(`document.querySelector("#inputs > .good:first-child + .warning")`)
}

func TestOnlyWhatReachesAModulatorIsOnAir(t *testing.T) {
	d := newDesk(t, streamOf("air", anyPort, "out = ['air.fio', 'tcp://127.0.0.1:0']\nexpect = '123456'"))
	port := installed.Logged(t, d.log, `listening on (\S+) .*input=`)
	programme, _ := d.runs("dcp-send -i gen:mdi?mode=E&label=Programme -o udp://" + port)
	d.sees("content", "Programme")
	d.sees("verdict", "No output connected")

	testenv.Check(t, programme.Process.Kill())
	d.runs("dcp-send -i gen:test --interval 100ms -o udp://" + port)
	d.sees("alarms", "123456 is expected, and the packets are neither MDI nor EDI")
	d.lacks("main", "Programme")
}

func TestSilenceHasItsTrueCause(t *testing.T) {
	d := newDesk(t, streamOf("late", anyPort, "release = '-10s'\nlate = 'drop'")+streamOf("off", anyPort, ""))
	d.runs("dcp-send -i gen:mdi?mode=E -o udp://" + d.port("late", 1) + " -o udp://" + d.port("off", 1))
	d.open("off")
	d.signIn()
	d.shows("inputs", "Receiving")
	d.press("#inputs", "Disable")
	d.sees("alarms", "every frame comes after its time of release", "an operator has disabled it")
	d.sees("notes", "Input disabled")
	d.sees("losses", "so far")

	// The alarm leads to its incident.
	d.shows("events", "incident saved")
	d.does(`URL.createObjectURL = (blob) => (window.saved = blob, "#stream=off")`)
	d.press("#events", "Download the incident")
	d.await(`window.saved?.type === "application/zip" && window.saved.size > 1000`)
	d.sees("alarms", "Download the incident")
}

func TestAFrozenRelayBlamesItself(t *testing.T) {
	d := newDesk(t, streamOf("air", anyPort, "release = '-500ms'\nlate = 'drop'"))
	d.runs("dcp-send -i gen:mdi?mode=E -o udp://" + d.port("air", 1))
	d.shows("merge", "Margin")
	d.sees("merge", "500 ms before the timestamp")
	testenv.Check(t, d.relay.Process.Signal(syscall.SIGSTOP))
	time.Sleep(6 * time.Second)
	testenv.Check(t, d.relay.Process.Signal(syscall.SIGCONT))
	d.sees("alarms", "this relay itself has stood still")
	d.lacks("main", "the sender is gone")
}

func TestSignersStrangersAndDoubtsAreShown(t *testing.T) {
	key := filepath.Join(t.TempDir(), "key")
	testenv.Check(t, installed.Command(t, "dcp-send --new-key "+key).Run())
	d := newDesk(t, streamOf("air", anyPort, "trust = '"+key+".pub'\nsign = '"+key+"'"))
	d.runs("dcp-send -i gen:mdi?offset=-5s&label=Radio%20Nordwest%201 --sign " + key + " -o udp://" + d.port("air", 1))
	d.runs("dcp-send -i gen:mdi -o udp://" + d.port("air", 1))
	d.sees("merge", "Signed by", ", trusted", "Signs with\nkey ")
	d.sees("inputs", "Last refused\n127.0.0.1:")
	d.sees("notes", "Doubtful for air", "rule 19")
	d.shows("content", "123456")
	d.atEachWidth(func() {
		d.await(`[...document.querySelectorAll("td.whole, code span")].every((id) => {
			const range = new Range();
			range.selectNodeContents(id);
			return range.getClientRects().length <= 1;
		})`)
	})
}

func TestButtonsSayOnlyWhatIsKnown(t *testing.T) {
	d := newDesk(t, streamOf("air", anyPort+","+anyPort, "switch = true"))
	d.runs("dcp-send -i gen:mdi?mode=E -o udp://" + d.port("air", 1))
	d.sees("control", "--control file")
	d.signIn()
	const spare = "#inputs > :nth-child(2)"
	d.press(spare, "Disable")
	d.sees("outcome", "the relay has taken the order")
	d.await(`window.asked.includes("udp://127.0.0.1:0")`)

	d.does(`window.real = fetch, window.fetch = (path, call) => call.method ? new Promise((_, reject) => window.lose = reject) : real(path, call)`)
	d.press(spare, "Enable")
	d.sees("outcome", "Enable: waiting for the relay")
	d.does(`lose(new TypeError("Failed to fetch")), window.fetch = real`)
	d.sees("outcome", "may or may not have been taken")

	d.press(spare, "Enable")
	d.press(spare, "Change over")
	d.sees("notes", "Change over pending")
	d.lacks("inputs", "by an operator")

	d.does(fmt.Sprintf(`fetch("api/v1/streams/air", { method: "PATCH", headers: { Authorization: "Bearer %s" }, body: '{"hold": "3s"}' })`, password))
	d.sees("notes", "air: hold from nothing to 3s")
	d.press("#notes", "Go back to the file")
	d.await(`!document.getElementById("notes").innerText.includes("hold")`)
}

func TestASteadyFaultRaisesOneAlarm(t *testing.T) {
	d := newDesk(t, streamOf("looped", anyPort, "expect = '123456'")+streamOf("lossy", anyPort+","+anyPort, "")+streamOf("sound", anyPort+","+anyPort, ""))
	d.runs("dcp-send -i gen:mdi -o udp://" + d.port("lossy", 1) + " -o udp://" + d.through("--drop 4,8,12,16,60,64,68", d.port("lossy", 2)))
	d.runs("dcp-send -i gen:mdi?mode=E -o udp://" + d.port("sound", 1) + " -o udp://" + d.port("sound", 2))
	d.signIn()
	play := func(service, length string) {
		testenv.Check(t, installed.Command(t, "dcp-send -i gen:mdi?mode=E&service="+service+" --for "+length+" -o udp://"+d.port("looped", 1)).Run())
	}
	d.open("sound")
	for _, label := range []string{"Disable", "Enable", ""} {
		if label != "" {
			d.press("#inputs > :nth-child(2)", label)
		}
		play("BAD", "3s")
		d.shows("streams", "faulty")
		play("123456", "8s")
	}
	d.sees("alarms", "Alarm: unfit")
	d.lacks("events", "path loss")
	for stream, raised := range map[string]string{"looped": `/unfit alarm raised/g).length <= 2`, "lossy": `/path loss alarm/g).length === 1`} {
		d.open(stream)
		d.atEachWidth(func() { d.await(`document.getElementById("events").innerText.match(` + raised) })
	}
}

func TestBackReturnsToTheOverview(t *testing.T) {
	var config string
	for i := range 40 {
		config += streamOf(fmt.Sprint("s", i), anyPort, "")
	}
	d := newDesk(t, config)
	d.atEachWidth(func() {
		d.does(`document.querySelector("#streams a:last-child").click()`)
		d.await(`scrollY > 0`)
		d.does(`history.back()`)
		d.await(`location.hash === "" && scrollY === 0`)
	})
}

func TestTheSoakReportSaysWhenAPlotGoesOn(t *testing.T) {
	page := filepath.Join(t.TempDir(), "soak.html")
	testenv.Check(t, installed.Command(t, "dcp-soak --virtual --packets 200 --html "+page).Run())
	b := newBrowser(t)
	testenv.Check(t, chromedp.Do(b.ctx, chromedp.Navigate("file://"+page)))
	b.atEachWidth(func() {
		b.await(`document.querySelector(".plot") && [...document.querySelectorAll(".plot")].every((plot) =>
			plot.scrollWidth > plot.clientWidth === plot.previousElementSibling.checkVisibility())`)
	})
}
