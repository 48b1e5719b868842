package commands_test

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
)

// The disk is a file in a directory's place, which stops root too.
func TestNothingNeedlessKeepsAStreamOffAir(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	s.write("disk", nil)
	s.write("dcp.toml", []byte(`status = 0
control = 'disk/token'
on-alarm = './hook'
incidents = 'disk/evidence'
state = 'disk/state'
[stream.a]
in = 'gen:test?rate=200&size=500'
out = ['tcp://127.0.0.1:0', 'disk/a.af', 'disk/day-%Y%m%d.fio']
tap = 'disk/tap.fio'
report = 'disk/r.json'
`))
	s.start("dcp-recv --config dcp.toml --check").exits(2).says("--control", "--on-alarm", "--incidents", "--state", "disk/a.af", "disk/day-", "disk/tap.fio", "line 10: report")
	relay := s.start("dcp-recv --config dcp.toml")
	heard := relay.tune("a")
	grows(t, heard)
	for _, subject := range []string{"control", "on-alarm", "incidents", "state", "disk/a.af", "disk/day-", "disk/tap.fio"} {
		relay.logged("alarm raised.* alarm=(?:impaired|recording_failed) .*subject=.*" + subject)
	}

	// The disk that comes has a file which must stay.
	testenv.Check(t, os.Mkdir(s.path("mounted"), 0o700))
	s.write("mounted/token", []byte(controlToken))
	s.write("mounted/a.af", numbered(0, 100))
	testenv.Check(t, os.Remove(s.path("disk")))
	testenv.Check(t, os.Rename(s.path("mounted"), s.path("disk")))
	testenv.Check(t, os.Symlink(filepath.Join(root, "test/commands/testdata/note-alarm"), s.path("hook")))
	for _, name := range []string{"disk/a_part0002.af", "disk/tap.fio", "disk/state/state.json", "alarms.jsonl"} {
		s.awaitBytes(name, 1)
	}
	testenv.Eventually(t, "the end of the trouble", func() bool {
		_, status := relay.request(http.MethodGet, "status.json")
		return !strings.Contains(status, `"impaired":`) && !strings.Contains(status, `"state":"down"`)
	})
	relay.answers("GET streams", "", http.StatusOK, "")
	grows(t, heard)
	relay.terminate()
	s.expectFile("disk/a.af", numbered(0, 100))
	s.run("dcp-recv -i disk/day-*.fio --verify")
	s.run("dcp-recv --config dcp.toml --check")
	testenv.Check(t, os.Rename(s.path("disk"), s.path("mounted")))
	s.start("dcp-recv --config dcp.toml --check --control mounted/token").exits(1).says("disk/a.af")
}

func TestALinkFromFlagsRunsWithoutItsDiskAndHook(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	s.write("disk", nil)
	const extras = " --tap disk/tap.fio -o disk/a.fio --incidents disk/evidence --on-alarm ./hook"
	sender := s.start("dcp-send -i gen:test?rate=100 -o tcp://127.0.0.1:0" + extras)
	s.run("dcp-recv --count 5 -i tcp://" + sender.listening())
	sender.kill()
	s.start("dcp-send -i gen:test --count 1 -o a.af"+extras).exits(2).says("--on-alarm", "--incidents")
}

func TestAStreamStaysClosedUntilItsGuardCanBeRead(t *testing.T) {
	t.Parallel()
	s, squatter := newShell(t), testenv.Must(net.Listen("tcp", "127.0.0.1:0"))
	s.write("dcp.toml", fmt.Appendf(nil, "status = '%s'\n[stream.guarded]\nin = 'udp://127.0.0.1:0'\ntrust = 'studio.pub'\nout = 'guarded.af'\n"+
		"[stream.other]\nin = 'gen:test?rate=100'\nspeed = 1\nout = 'other.af'\n", squatter.Addr()))
	s.start("dcp-recv --config dcp.toml --check").exits(2).says("line 4: trust")
	relay := s.start("dcp-recv --config dcp.toml")
	s.awaitBytes("other.af", 1000)
	relay.logged("alarm raised.*studio.pub.* alarm=stream_failed stream=guarded")
	relay.logged("alarm raised.*--status.* alarm=impaired")
	if log := relay.stderr.String(); strings.Contains(log, "listening") {
		t.Error(log)
	}

	testenv.Check(t, squatter.Close())
	s.run("dcp-send --new-key studio")
	s.run("dcp-send -i gen:test?rate=100 --count 5 -o udp://" + relay.listening())
	s.run("dcp-send -i gen:test?rate=100 --count 5 --sign studio -o sent.af -o udp://" + relay.listening())
	relay.serves("metrics", http.StatusOK, `dcp_packets_delivered_total{stream="guarded"} 5`)
	relay.terminate()
	s.expectFile("guarded.af", s.read("sent.af"))
}
