package commands_test

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/internal/testenv/installed"
	"github.com/dcp/dcp/pkg/af"
)

func TestNoRestartOrChangeWipesARecording(t *testing.T) {
	t.Parallel()
	s := newControlShell(t)
	const outputs = " -o a.af -o a.pcap -o jsonl:a.jsonl -o a.fio --tap tap.pcap"
	s.run("dcp-send -i gen:mdi --count 5" + outputs)
	old := map[string][]byte{}
	for _, name := range []string{"a.af", "a.pcap", "a.jsonl", "a.fio", "tap.pcap"} {
		old[name] = s.read(name)
	}
	s.run("dcp-send -i gen:test?rate=100 --speed 1 --count 2" + outputs).says("a_part0002.af")
	s.write("dcp.toml", []byte("[stream.a]\nin = 'gen:mdi'\ncount = 1\nout = ['a.af', 'a.fio']\ntap = 'tap.pcap'"))
	s.run("dcp-recv --config dcp.toml")
	relay := s.start("dcp-recv -i udp://127.0.0.1:0 --status 0 --control token" + outputs)
	testenv.Must(relay.udpInputs(1)[0].Write(numbered(0, 100)))
	s.awaitRecords("a.fio", 6)
	old["a.fio"] = s.read("a.fio")
	relay.answers("PATCH streams/default", `{"in": "gen:mdi", "speed": 1}`, http.StatusOK, "")
	s.awaitBytes("a_part0004.fio", 100)
	relay.terminate()
	for name, want := range old {
		s.expectFile(name, want)
	}
}

func TestAOneShotJobReplacesOnlyWhatDCPWrites(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	s.run("dcp-send --new-key studio")
	key := s.read("studio")
	const send, soak = "dcp-send -i gen:mdi --count 1 ", "dcp-soak --virtual --packets 20 "
	for _, line := range []string{send + "-o studio", send + "-o studio --check", send + "-o a.af --tap studio", send + "-o jsonl:studio"} {
		s.start(line).exits(1).says("left alone")
	}
	for _, line := range []string{send + "-o a.af --report studio", soak + "--junit studio", soak + "--html studio"} {
		s.start(line).exits(2).says("left alone")
	}
	s.start(send + "-o a.wav").exits(2).says("audio")
	s.expectFile("studio", key)

	s.write("dcp.toml", []byte("[stream.a]\nin = 'gen:mdi'\ncount = 1\nreport = 'stream.json'"))
	for _, line := range slices.Repeat([]string{
		send + "-o a.af -o a.pft -o a.pcap -o a.fio -o jsonl:a.jsonl --report r.json", "dcp-recv --config dcp.toml --report r.json",
		soak + "--report r.json --junit r.xml --html r.html", "dcp-soak line --ber 1e-5 --packets 1 --report r.json",
	}, 2) {
		s.run(line)
	}
}

func TestARepeatedFlagCountsOrIsRefused(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	for _, name := range []string{"a", "b"} {
		s.run("dcp-send --new-key " + name)
		s.run(fmt.Sprintf("dcp-send -i gen:mdi --count 3 --sign %s -o %[1]s.af", name))
	}
	s.write("dcp.toml", []byte("[stream.a]\nin = 'a.af'\nanalyze = true\ntrust = ['a.pub', 'b.pub']"))
	s.run("dcp-recv --config dcp.toml")
	s.run("dcp-recv -i a.af --trust a.pub --trust b.pub --analyze -q")
	s.run("dcp-recv -i b.af --trust a.pub --trust b.pub --analyze")
	s.paste("dcp-soak --virtual --packets 100 --drop 3 --drop 5 --outage '30ms at 1s' --outage '30ms at 2s'").exits(0)
	for _, line := range []string{
		"dcp-recv -i a.af --sign a --sign b", "dcp-recv -i a.af --tap x.fio --tap y.fio", "dcp-recv -i a.af --dump --dump=tags",
		"dcp-recv -i a.af --analyze --analyze=false", "dcp-soak --loss 1% --loss 2%", "dcp-soak proxy --delay 1ms --delay 2ms",
	} {
		s.start(line).exits(2).says("given twice")
	}
	s.write("dcp.toml", []byte("[stream.a]\nin = 'a.af'\ntrust = []"))
	s.start("dcp-recv --config dcp.toml").exits(2).says("admit anyone")
}

func TestAtAStartOnlyTheEndpointAtFaultStaysClosed(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	const site = "status = 0\n[stream.a]\nin = ['udp://127.0.0.1:0', 'udp://127.0.0.2:0%s']\nout = ['a.af'%s]\n" +
		"[stream.b]\nin = 'udp://127.0.0.3:0%[1]s'\n[stream.c]\nin = 'gen:test?rate=10'\nout = ['c.af', 'tcp://127.0.0.1:0%[1]s']\n"
	s.write("dcp.toml", fmt.Appendf(nil, site, "?alow=127.0.0.1", ", 'a.wav'"))
	s.start("dcp-recv --config dcp.toml --check").exits(2).says("line 3", "line 4", "line 6", "line 9")
	relay := s.start("dcp-recv --config dcp.toml")
	testenv.Must(relay.udpInputs(1)[0].Write(numbered(0, 100)))
	s.awaitBytes("a.af", 100)
	for _, stream := range []string{"a", "b", "c"} {
		relay.serves("metrics", http.StatusOK, fmt.Sprintf(`alarm="stream_failed",severity="critical",stream=%q} 1`, stream))
	}
	relay.serves("healthz?stream=b", http.StatusServiceUnavailable, "failed")
	if log := relay.stderr.String(); strings.Count(log, "listening on") != 1 || len(s.read("c.af")) > 10<<20 {
		t.Errorf("a closed endpoint listens, or the generator runs flat out:\n%s", log)
	}

	relay.reload(fmt.Sprintf(site, "", ""))
	relay.logged(`listening on 127.0.0.3`)
	if _, status := relay.request(http.MethodGet, "status.json"); strings.Contains(status, `"error":`) {
		t.Error(status)
	}
	relay.terminate()

	s.write("dcp.toml", []byte("[stream.a]\nin = 'udp://127.0.0.1:0'\ntrust = []\n[stream.b]\nin = 'gen:mdi'\nout = 'b.af'\nspeed = 1"))
	unguarded := s.start("dcp-recv --config dcp.toml --for 1s").exits(1)
	unguarded.says("admit anyone")
	if log := unguarded.stderr.String(); strings.Contains(log, "listening") {
		t.Error(log)
	}
	s.awaitBytes("b.af", 100)

	s.write("dcp.toml", []byte("[stream.a]\nin = 'udp://127.0.0.1:0?alow=127.0.0.1'"))
	s.start("dcp-recv --config dcp.toml").exits(2).says("allow")
}

func TestAnUpgradeChecksTheConfigAndGoesOn(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	for _, dir := range []string{"etc/dcp", "usr/bin"} {
		testenv.Check(t, os.MkdirAll(s.path(dir), 0o700))
	}
	testenv.Check(t, os.Symlink(installed.Command(t, "dcp-recv").Path, s.path("usr/bin/dcp-recv")))
	const configure = `DPKG_ROOT=$PWD sh "$root/packaging/debian/postinst" configure `
	for parameter, want := range map[string]string{"allow": "is valid", "alow": "mend this"} {
		s.write("etc/dcp/dcp.toml", []byte("[stream.a]\nin = 'udp://127.0.0.1:0?"+parameter+"=127.0.0.1'"))
		if upgrade, first := s.script(configure+"1.0"), s.script(configure); !strings.Contains(upgrade, want) || first != "" {
			t.Errorf("an upgrade says %q, and a first install %q", upgrade, first)
		}
	}
}

func TestATLSInputSaysWhoMaySend(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	s.certify("site", 365)
	s.certify("studio", 365)
	s.run("dcp-send --new-key key")
	s.run("openssl req -x509 -newkey ed25519 -nodes -subj /CN=child -CA studio.crt -CAkey studio.key -keyout child.key -out child.crt")
	const listen = "dcp-recv -o - -i tls://127.0.0.1:0?end=server&cert=site.crt&key=site.key"
	s.start(listen).exits(2).says("anyone could send")
	s.start("dcp-recv --check -i srt://127.0.0.1:0?mode=listener&pbkeylen=32").exits(2).says("encrypts nothing")
	for _, guard := range []string{"&allow=any", "&allow=127.0.0.1", "&ca=studio.crt", " --trust key.pub"} {
		s.run(listen + guard + " --check")
	}
	send := func(to *process, name string) *process {
		return s.start(fmt.Sprintf("dcp-send -i gen:test?rate=50 -o tls://%s?end=client&peer=site.crt&cert=%s.crt&key=%[2]s.key", to.listening(), name))
	}
	exact, signed := s.start(listen+"&peer=studio.crt"), s.start(listen+"&ca=studio.crt")
	refused, admitted := send(exact, "child"), send(signed, "child")
	grows(t, &signed.stdout)
	exact.logged("peer= does not hold")
	if got := exact.stdout.String(); got != "" {
		t.Errorf("peer= has let %d bytes in", len(got))
	}
	studio := send(exact, "studio")
	grows(t, &exact.stdout)
	for _, p := range []*process{refused, admitted, studio, exact, signed} {
		p.terminate()
	}
}

func TestTheStatusServerKeepsToItsMachineAndToItsUsers(t *testing.T) {
	t.Parallel()
	relay := newControlShell(t).start("dcp-recv -i udp://127.0.0.1:0 -o a.af --status 0 --control token")
	for host, want := range map[string]int{
		"localhost:9821": http.StatusOK, "LocalHost.": http.StatusOK, "[::1]:1": http.StatusOK, "127.0.0.1": http.StatusOK,
		"rebound.example:9821": http.StatusForbidden, "localhost.example": http.StatusForbidden, "127.0.0.1.example": http.StatusForbidden,
	} {
		request := testenv.Must(http.NewRequestWithContext(t.Context(), http.MethodGet, relay.statusURL(), nil))
		request.Host, request.Close = host, true // only the header changes
		response := testenv.Must(http.DefaultClient.Do(request))
		testenv.Check(t, response.Body.Close())
		if response.StatusCode != want || !strings.Contains(response.Header.Get("Content-Security-Policy"), "frame-ancestors 'none'") {
			t.Errorf("as %s: %d, %v", host, response.StatusCode, response.Header)
		}
	}
	var idle []net.Conn
	for range 200 {
		conn := testenv.Must(net.Dial("tcp", strings.Trim(strings.TrimPrefix(relay.statusURL(), "http:"), "/")))
		t.Cleanup(func() { _ = conn.Close() })
		idle = append(idle, conn)
	}
	relay.answers("GET streams", "", http.StatusOK, "default")
	// Had the call waited for the idle connections to time out, the last would be gone too.
	testenv.Must(idle[100].Write([]byte("GET /healthz HTTP/1.0\r\n\r\n")))
	testenv.Must(idle[100].Read(make([]byte, 1)))
	relay.terminate()
}

func TestAVerdictIsEarned(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	s.start("dcp-soak --virtual --packets 20 --loss 100% --report r.json --junit r.xml").exits(1).says("nothing is proved")
	if r := s.report("r.json"); r.Verdict != "unproven" || !bytes.Contains(s.read("r.xml"), []byte(`failures="1"`)) {
		t.Errorf("%+v\n%s", r, s.read("r.xml"))
	}

	s.run("dcp-send --new-key key")
	s.run("dcp-send --new-key other")
	s.run("dcp-send -i gen:mdi --count 30 --sign key -o signed.af")
	var altered []byte
	for n, wire := range testenv.SplitAF(s.read("signed.af")) {
		packet := testenv.Must(af.Parse(wire))
		if n >= 18 {
			packet.Payload[len(packet.Payload)/2] ^= 1
		}
		altered = testenv.Must(packet.Append(altered))
	}
	s.write("altered.af", altered)
	s.run("dcp-recv -i signed.af --trust key.pub --analyze")
	s.start("dcp-recv -i altered.af --trust key.pub --analyze").exits(1).says("12 packets refused")
	s.start("dcp-recv -i signed.af --trust other.pub -o altered.af").exits(1).says("refused all 30")
	s.expectFile("altered.af", altered)
	s.start("dcp-send -i gen:mdi --count 3 -o altered.af?format=eti").exits(1).says("no packet could be written")
	s.expectFile("altered.af", altered)

	// No gap shows what is damaged at either end.
	for _, damaged := range [][2]int{{0, 12}, {18, 30}} {
		wires := testenv.SplitAF(s.read("signed.af"))
		for _, wire := range wires[damaged[0]:damaged[1]] {
			wire[len(wire)/2] ^= 1
		}
		s.write("damaged.af", slices.Concat(wires...))
		s.start("dcp-recv -i damaged.af --analyze").exits(1).says("12 packets lost")
		s.run("dcp-recv -i damaged.af -i signed.af --analyze")
		s.run("dcp-recv -i damaged.af --analyze --to 2s")
	}
}

func TestPlainSpellingsAreTaken(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	s.run("dcp-send \u2013i gen:mdi \u2014for 10min --count 10 -o a.fio?rotate=1day --shift \u22121sec")
	name := filepath.Base(testenv.Must(filepath.Glob(s.path("a-*.fio")))[0])
	s.run("dcp-recv -i " + name + " --analyze --from " + strings.TrimSuffix(name[len("a-"):], ".fio"))

	s.run("dcp-send --check -i gen:mdi -o dcp.udp.pft://127.0.0.1:0?end=server&spread=95\uff05 -o b.fio?rotate=1hour&keep=2weeks")

	const check = "dcp-recv --check -i udp://127.0.0.1:0 -o a.af --release "
	s.run(check+"500ms").says("warning: release is 500ms", "is valid")
	s.run("dcp-recv -i gen:mdi -o late.af --for 100ms --release 500ms").says("WRN release is 500ms")
	if said := s.run(check + "\u2013500ms").stderr.String(); strings.Contains(said, "warning") {
		t.Error(said)
	}
	s.write("dcp.toml", []byte("[stream.a]\nin = 'udp://127.0.0.1:0'\nrelease = '1s'"))
	s.run("dcp-recv --config dcp.toml --check").says("warning: stream a: release")
}
