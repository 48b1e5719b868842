package commands_test

import (
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/internal/testenv/installed"
)

func TestSettingWithABadEndpointLeavesTheStreamOnAir(t *testing.T) {
	t.Parallel()
	s, squatter := newShell(t), testenv.Must(net.Listen("tcp", "127.0.0.1:0"))
	source := s.start("dcp-send -i gen:test?rate=200&size=500 -o tcp://127.0.0.1:0")
	stream := fmt.Sprintf("status = 0\n[stream.a]\nin = 'tcp://%s'\nout = ['tcp://127.0.0.1:0'", source.listening())
	s.write("dcp.toml", []byte(stream+"]"))
	relay := s.start("dcp-recv --config dcp.toml")
	heard := relay.tune("a")

	changed := fmt.Sprintf("%s, 'tcp://%s']\nrenumber = true", stream, squatter.Addr())
	relay.reload(changed)
	relay.logged("runs as before.*address already in use")
	grows(t, heard)
	relay.logged("alarm raised.* alarm=stream_failed")

	testenv.Check(t, squatter.Close())
	relay.reload(changed)
	relay.serves("metrics", http.StatusOK, fmt.Sprintf(`dcp_output_up{output="dcp.tcp://%s",stream="a"}`, squatter.Addr()))
	grows(t, heard)
	relay.terminate()
}

func TestStreamsSwapTheirPorts(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		const tables = "status = 0\n[stream.a]\nin = 'udp://127.0.0.1:%d'\nout = ['tcp://127.0.0.1:0', 'tcp://127.0.0.1:%d']\n" +
			"[stream.b]\nin = 'udp://127.0.0.1:%d'\nout = 'tcp://127.0.0.1:%d'\n"
		s := newShell(t)
		s.write("dcp.toml", fmt.Appendf(nil, tables, 9001, 9001, 9002, 9002))
		relay := s.start("dcp-recv --config dcp.toml")
		heard := relay.tune("a")
		relay.reload(fmt.Sprintf(tables, 9001, 9002, 9002, 9001))
		relay.serves("metrics", http.StatusOK, `dcp_output_up{output="dcp.tcp://127.0.0.1:9002",stream="a"}`)
		relay.reload(fmt.Sprintf(tables, 9002, 9001, 9001, 9002))
		installed.Announce(t, "swapped", "udp://127.0.0.1:9002")
		grows(t, heard)
		if log := relay.terminate().stderr.String(); strings.Contains(log, "failed") {
			t.Error(log)
		}
	})
}

func TestReopeningDoesNotHideASilence(t *testing.T) {
	t.Parallel()
	const stream = "status = 0\n[stream.a]\nin = 'udp://127.0.0.1:0'\n"
	s := newShell(t)
	s.write("dcp.toml", []byte(stream))
	relay := s.start("dcp-recv --config dcp.toml")
	relay.serves("healthz", http.StatusServiceUnavailable, "silent")
	relay.reload(stream + "wait = '1s'\nrenumber = true")
	if body := relay.serves("status.json", http.StatusOK, `"wait_seconds":1,`); strings.Contains(body, `"starting"`) {
		t.Error(body)
	}
	if status, _ := relay.request(http.MethodGet, "healthz"); status != http.StatusServiceUnavailable {
		t.Errorf("/healthz gives %d", status)
	}
}

func TestDumpsAndVerdictsNameTheirStream(t *testing.T) {
	s := newShell(t)
	const job = "in = 'gen:mdi'\ncount = 2\nanalyze = true\ndump = 'tags'\n"
	s.write("dcp.toml", []byte("[stream.a]\n"+job+"[stream.'Süd 2']\n"+job+"json = true"))
	var kinds, text string
	for line := range strings.Lines(s.run("dcp-recv --config dcp.toml").stdout.String()) {
		var record struct{ Stream, Kind string }
		if rest, named := strings.CutPrefix(line, "[a] "); named {
			text += rest
		} else if json.Unmarshal([]byte(line), &record) == nil && record.Stream == "Süd 2" {
			kinds += record.Kind + " "
		} else {
			t.Errorf("no stream is named in %q", line)
		}
	}
	if kinds != "packet packet analysis " || !strings.Contains(text, "\n  *ptr") || !strings.Contains(text, "Packets") {
		t.Errorf("%s\n%s", kinds, text)
	}
}
