package commands_test

import (
	"encoding/json"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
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
