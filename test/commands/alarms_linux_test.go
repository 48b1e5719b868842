package commands_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/internal/testenv/installed"
)

func TestALossReachesTheHookAndLeavesEvidence(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	// A link to a program is safe to run at once, which a script that was just written is not.
	testenv.Check(t, os.Symlink(filepath.Join(root, "test/commands/testdata/note-alarm"), sh.path("hook; echo")))
	sh.write("dcp.toml", []byte("on-alarm = './hook; echo'\nincidents = 'Evidence'\nstatus = 0\n[stream.air]\nin = 'udp://127.0.0.1:0'\n"))
	receiver := sh.start("dcp-recv --config dcp.toml")
	receiver.logged("status page")
	conn := testenv.Must(net.Dial("udp", receiver.listening()))
	defer func() { _ = conn.Close() }()
	for _, n := range []int{0, 1, 2, 4, 5} {
		testenv.Must(conn.Write(numbered(n, 200)))
	}
	sh.awaitBytes("alarms.jsonl", 1)
	receiver.serves("metrics", http.StatusOK, `alarm="loss"`)
	receiver.terminate().says("incident saved as Evidence/incident-")

	var notice struct{ Stream, Kind, Severity, State, Subject, Text string }
	file := testenv.Must(os.Open(sh.path("alarms.jsonl")))
	defer func() { _ = file.Close() }()
	testenv.Check(t, json.NewDecoder(file).Decode(&notice))
	if notice.Stream+notice.Kind+notice.Severity+notice.State != "airlosscriticalraised" || notice.Text == "" {
		t.Errorf("%+v", notice)
	}
	files := testenv.Must(filepath.Glob(sh.path("Evidence/*")))
	if len(files) != 2 {
		t.Fatal(files)
	}
	sh.run("dcp-recv --report r.json -o out.af -i " + files[0])
	for _, name := range []string{"r.json", "Evidence/" + filepath.Base(files[1])} {
		if r := sh.report(name); r.Packets.Delivered != 5 || r.Packets.Lost != 1 {
			t.Errorf("%s: %+v", name, r)
		}
	}
}

func TestEveryRaisedAlarmGetsItsCleared(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	var taken testenv.Log
	var refusing atomic.Bool
	chat := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if refusing.Load() {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		testenv.Must(io.Copy(&taken, r.Body))
	}))
	defer chat.Close()
	const top = "site = 'Hilltop'\non-alarm = '%s'\n[stream.%s]\nin = 'udp://127.0.0.1:0'\n"
	sh.write("dcp.toml", fmt.Appendf(nil, top, chat.URL, "old"))
	sh.run("dcp-recv --config dcp.toml --test-notice")
	installed.Logged(t, &taken, `"state":"test".*"text":"Hilltop: test notice`)

	relay, stateless := sh.start("dcp-recv --config dcp.toml"), sh.start("dcp-recv -i udp://127.0.0.1:0 --site Vale --on-alarm "+chat.URL)
	installed.Logged(t, &taken, `"text":"Hilltop, stream old: silent raised, critical: `)
	installed.Logged(t, &taken, `"text":"Vale, stream default: silent raised`)
	stateless.terminate()
	installed.Logged(t, &taken, `"text":"Vale, stream default: silent cleared only because the relay has stopped`)
	relay.terminate()

	// The stream is renamed, and the chat is down until the start after that.
	refusing.Store(true)
	sh.start("dcp-recv --config dcp.toml --test-notice").exits(1).says("503")
	sh.write("dcp.toml", fmt.Appendf(nil, top, chat.URL, "new"))
	relay = sh.start("dcp-recv --config dcp.toml")
	relay.logged("alarm cleared")
	relay.terminate()
	refusing.Store(false)
	relay = sh.start("dcp-recv --config dcp.toml")
	installed.Logged(t, &taken, `"state":"cleared".*"text":"Hilltop, stream old: silent cleared after `)
	relay.terminate()
}
