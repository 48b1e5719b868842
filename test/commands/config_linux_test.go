package commands_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
)

// reload saves a config file as Notepad does, and waits for the process to answer it.
func (p *process) reload(text string) {
	p.t.Helper()
	answers := func() int { return strings.Count(p.stderr.String(), " reload") }
	before := answers()
	shell{p.t, p.Dir}.write("dcp.toml", []byte("\ufeff"+strings.ReplaceAll(text, "\n", "\r\n")))
	testenv.Check(p.t, p.Process.Signal(syscall.SIGHUP))
	testenv.Eventually(p.t, "a reload", func() bool { return answers() > before })
}

func (p *process) terminate() *process {
	p.t.Helper()
	testenv.Check(p.t, p.Process.Signal(syscall.SIGTERM))
	return p.exits(0)
}

// tune connects to a stream's TCP output, and collects what it sends.
func (p *process) tune(stream string) *testenv.Log {
	p.t.Helper()
	conn := testenv.Must(net.Dial("tcp", p.logged(`listening on (\S+) .*output=.*stream=`+stream)))
	p.t.Cleanup(func() { _ = conn.Close() })
	heard := &testenv.Log{}
	go func() { _, _ = io.Copy(heard, conn) }()
	p.serves("metrics", http.StatusOK, fmt.Sprintf(`dcp_output_clients{output="dcp.tcp://127.0.0.1:0",stream=%q} 1`, stream))
	return heard
}

func grows(t *testing.T, heard *testenv.Log) {
	t.Helper()
	before := len(heard.String())
	testenv.Eventually(t, "more packets", func() bool { return len(heard.String()) > before+2000 })
}

func TestReloadUnderTrafficLosesNothing(t *testing.T) {
	t.Parallel()
	const (
		top      = "status = 0\n"
		still    = "[stream.still]\nin = 'udp://127.0.0.1:0'\nout = 'tcp://127.0.0.1:0'\n"
		changing = "[stream.changing]\nin = ['udp://127.0.0.1:0'%s]\nout = ['tcp://127.0.0.1:0', 'all.af'%s]\n"
		extra    = "[stream.extra]\nin = 'udp://127.0.0.1:0'\n"
	)
	s := newShell(t)
	s.write("dcp.toml", fmt.Appendf(nil, top+still+changing, "", ""))
	relay := s.start("dcp-recv --config dcp.toml --report report.json")
	heard := map[string]*testenv.Log{"still": relay.tune("still"), "changing": relay.tune("changing")}
	call := "dcp-send -i gen:test?rate=200&size=500 -o sent.af"
	for stream := range heard {
		call += " -o dcp.udp.pft://" + relay.logged(`listening on (\S+) .*input=.*stream=`+stream) + "?fec=2"
	}
	send := s.start(call)

	for _, text := range []string{
		fmt.Sprintf(top+extra+changing+still, "", ", 'part.fio'"),
		top + still + "wiat = '1s'\n",
		fmt.Sprintf(top+still+changing, "", ", 'no/such/directory.af'"),
		fmt.Sprintf(top+still+changing, ", 'udp://127.0.0.2:0'", ""),
		fmt.Sprintf(top+still+changing, "", ""),
	} {
		grows(t, heard["changing"])
		relay.reload(text)
	}
	grows(t, heard["changing"])
	send.terminate()
	sent := s.read("sent.af")
	for stream, got := range heard {
		testenv.Eventually(t, "the end of "+stream, func() bool { return strings.HasSuffix(got.String(), string(sent[len(sent)-500:])) })
		if got.String() != string(sent) {
			t.Errorf("the client of %s got %d of %d bytes", stream, len(got.String()), len(sent))
		}
	}
	relay.terminate().says(`line 5: unknown key "wiat" (did you mean "wait"?)`, "added 1, changed 1, removed 0, untouched 1", "a change has failed")
	s.expectFile("all.af", sent)
	s.run("dcp-recv -i part.fio -o part.af")
	if part := s.read("part.af"); len(part) == 0 || !bytes.Contains(sent, part) {
		t.Error("the output that came and went has no unbroken part of the stream")
	}
	if r := s.report("report.json"); r.Packets.Lost != 0 || r.Packets.Delivered != 2*len(sent)/500 {
		t.Errorf("%+v", r)
	}
}

func TestClientsAndFilesOutliveAChangedSetting(t *testing.T) {
	t.Parallel()
	const stream = "status = 0\n[stream.a]\nin = 'gen:test?rate=200&size=500'\nout = ['tcp://127.0.0.1:0', 'all.af']\n"
	s := newShell(t)
	s.write("dcp.toml", []byte(stream))
	relay := s.start("dcp-send --config dcp.toml")
	heard := relay.tune("a")
	grows(t, heard)
	relay.reload(stream + "wait = '1s'\n")
	grows(t, heard)
	relay.terminate()
	testenv.Eventually(t, "the client to have what the file has", func() bool { return heard.String() == string(s.read("all.af")) })
}

func TestFailedStreamIsRetriedBesideTheOthers(t *testing.T) {
	t.Parallel()
	s, squatter := newShell(t), testenv.Must(net.Listen("tcp", "127.0.0.1:0"))
	s.write("dcp.toml", fmt.Appendf(nil, "[stream.good]\nin = 'gen:mdi'\nspeed = 1\n[stream.blocked]\nin = 'udp://127.0.0.1:0'\nout = 'tcp://%s'\n", squatter.Addr()))
	relay := s.start("dcp-recv --config dcp.toml --status 0")
	relay.serves("healthz", http.StatusServiceUnavailable, "blocked failed")
	relay.serves("healthz?stream=good", http.StatusOK, "ok")
	relay.serves("healthz?stream=other", http.StatusNotFound, "")
	relay.logged("alarm raised: .*address already in use.* alarm=stream_failed")
	testenv.Check(t, squatter.Close())
	relay.logged("alarm cleared.* alarm=stream_failed")
	relay.terminate()
}

func TestConfigOfFileJobsEndsByItself(t *testing.T) {
	s := newShell(t)
	s.write("dcp.toml", []byte("[stream.a]\nin = 'gen:mdi'\ncount = 5\nout = 'a,b.af'\n[stream.b]\nin = 'missing.af'\n"))
	s.run("dcp-send --config dcp.toml --check")
	s.start("dcp-send --config dcp.toml --report report.json").exits(1).says("stream b: ")
	var r struct {
		Streams []struct{ Name, State string }
	}
	testenv.Check(t, json.Unmarshal(s.read("report.json"), &r))
	if got := fmt.Sprint(r.Streams); got != "[{a finished} {b failed}]" || len(testenv.SplitAF(s.read("a,b.af"))) != 5 {
		t.Error(got)
	}
}

func TestWrongConfigIsAWrongCall(t *testing.T) {
	s := newShell(t)
	for text, want := range map[string]string{
		"[stream.a]\nout = 'a.af'":                                                   "line 1: the stream has no input",
		"[stream.a]\nin = 'gen:mdi'\nout = 'udp://h:99999'":                          "line 3: out: ",
		"[stream.a]\nin = 'gen:mdi'\nout = 'dcp.udp.pft://h:1?fce=2'":                `did you mean "fec"`,
		"[stream.a]\nin = 'gen:mdi'\nout = 'a.af'\n[stream.b]\nin = './a.af'":        "the same file",
		"[stream.a]\nin = 'gen:mdi'\nreport = 'r'\n[stream.b]\nin = 'x'\nreport='r'": "the same file",
		"[stream.a]\nin = 'gen:mdi'\nout = 'dcp.toml?format=fio'":                    "the config file",
		"[stream.a]\nin = 'gen:mdi'\nout = '-'\n[stream.b]\nin = 'x'\ndump = true":   "the dump or analysis",
		"[stream.a]\nin = 'udp://:9998'\n[stream.b]\nin = 'udp://127.0.0.1:9998'":    "port 9998, and so does the stream a",
		"[stream.a]\nin = 'gen:mdi'\nquiet = false":                                  "line 3: quiet belongs to the whole process",
		"in = 'gen:mdi'\n[stream.a]":                                                 "line 1: in belongs to a stream",
	} {
		s.write("dcp.toml", []byte(text))
		s.start("dcp-recv --config dcp.toml --check").exits(2).says(want)
	}
	s.start("dcp-recv --config dcp.toml -i gen:mdi").exits(2).says("--in belongs in the file")
	s.start("dcp-recv --config none.toml").exits(2).says("none.toml")
	s.run("dcp-recv --check --config " + filepath.Join(root, "packaging", "dcp.toml"))
}

func TestSystemdHearsReadinessAndTheWatchdog(t *testing.T) {
	t.Parallel()
	for _, call := range []string{"dcp-recv --config dcp.toml", "dcp-recv -i udp://127.0.0.1:0"} {
		s := newShell(t)
		s.write("dcp.toml", []byte("[stream.a]\nin = 'udp://127.0.0.1:0'"))
		systemd := testenv.Must(net.ListenPacket("unixgram", s.path("n")))
		t.Cleanup(func() { _ = systemd.Close() })
		testenv.Check(t, systemd.SetDeadline(time.Now().Add(testenv.Patience)))
		hears := func(want string) {
			for message := make([]byte, 100); !bytes.HasPrefix(message, []byte(want)); {
				if _, _, err := systemd.ReadFrom(message); err != nil {
					t.Fatalf("%s: no %s: %v", call, want, err)
				}
			}
		}
		relay := s.command(call)
		relay.Env = append(os.Environ(), "NOTIFY_SOCKET="+s.path("n"), "WATCHDOG_USEC=600000")
		relay.start()
		hears("READY=1")
		hears("WATCHDOG=1")
		if strings.Contains(call, "--config") {
			testenv.Check(t, relay.Process.Signal(syscall.SIGHUP))
			hears("RELOADING=1")
			hears("READY=1")
		}
		testenv.Check(t, relay.Process.Signal(syscall.SIGTERM))
		hears("STOPPING=1")
		relay.exits(0)
	}
}
