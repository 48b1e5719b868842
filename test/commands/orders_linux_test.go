package commands_test

import (
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
)

const steerable = "status = 0\ncontrol = 'token'\n"

// orders spells the inputs of the first stream as "1 2- 3!", by the last byte of their hosts.
// - is disabled, ! forced, and _ a closed input.
func (p *process) orders() string {
	p.t.Helper()
	type input struct {
		Address          string
		Forced, Disabled bool
	}
	var words []string
	for _, in := range testenv.FromJSON[struct{ Inputs []input }]([]byte(p.serves("status.json", http.StatusOK, `"inputs":[{`))).Inputs {
		_, word, _ := strings.Cut(in.Address, "127.0.0.")
		word, _, _ = strings.Cut(word, ":")
		words = append(words, map[bool]string{true: "_"}[word == ""]+word+map[bool]string{true: "-"}[in.Disabled]+map[bool]string{true: "!"}[in.Forced])
	}
	return strings.Join(words, " ")
}

func (p *process) hasOrders(want string) {
	p.t.Helper()
	if got := p.orders(); got != want {
		p.t.Errorf("the inputs are %q, want %q\n%s", got, want, &p.stderr)
	}
}

func switching(hosts ...string) string {
	for i, host := range hosts {
		host, parameters, _ := strings.Cut(host, "?")
		hosts[i] = strings.TrimSuffix(fmt.Sprintf("'udp://127.0.0.%s:0?%s", host, parameters), "?") + "'"
	}
	return steerable + "[stream.a]\nswitch = true\nin = [" + strings.Join(hosts, ", ") + "]\n"
}

func (p *process) crashAndRestart() *process {
	p.kill()
	return shell{p.t, p.Dir}.start("dcp-recv " + strings.Join(p.Args[1:], " "))
}

func TestOrdersOutlastCrashesAndStayWithTheirInput(t *testing.T) {
	t.Parallel()
	s := newControlShell(t)
	s.write("dcp.toml", []byte(switching("1", "2", "3")))
	relay := s.start("dcp-recv --config dcp.toml")
	relay.answers("POST streams/a/inputs/"+url.PathEscape("udp://127.0.0.1:0")+"/disable", "", http.StatusNoContent, "")
	relay.answers("POST streams/a/switch", `{"input": 3}`, http.StatusNoContent, "")
	relay.logged(`input 3, dcp.udp://127.0.0.3:0, is forced`)

	relay = relay.crashAndRestart()
	relay.hasOrders("1- 2 3!")
	relay.logged("127.0.0.1:0 is disabled")
	relay.reload(switching("3", "2", "1?allow=127.0.0.1"))
	relay.hasOrders("3! 2 1-")

	s.write("dcp.toml", []byte(switching("2?alow=127.0.0.1", "1", "3")))
	relay = relay.crashAndRestart()
	relay.hasOrders("_ 1- 3!")
	relay.answers("POST streams/a/switch", `{"input": 1}`, http.StatusConflict, "closed")
	relay.answers("POST streams/a/inputs/2/enable", "", http.StatusNoContent, "")
	relay.hasOrders("_ 1 3!")
	relay.reload(switching("2", "1"))
	relay.hasOrders("2 1")
	relay.logged("127.0.0.3:0 has lapsed")

	relay.answers("POST streams/a/inputs/1/disable", "", http.StatusNoContent, "")
	relay.kill()
	s.write("dcp.state/state.json", s.read("dcp.state/state.json")[:40])
	relay = relay.crashAndRestart()
	relay.hasOrders("2 1")
	relay.logged("alarm raised.* alarm=impaired")
	relay.terminate().says("it is damaged")
}

func TestTheAPIsChangesStandUntilAReloadOrAnEdit(t *testing.T) {
	t.Parallel()
	s := newControlShell(t)
	text := switching("1") + "[stream.gone]\nin = 'udp://127.0.0.1:0'\n"
	s.write("site.toml", []byte(text))
	start := func() *process {
		p := s.command("dcp-recv --config site.toml")
		p.Env = append(os.Environ(), "STATE_DIRECTORY="+s.path("var"))
		return p.start()
	}
	relay := start()
	change := func() {
		relay.answers("PATCH streams/a", `{"wait": "1s"}`, http.StatusOK, "")
		relay.answers("DELETE streams/gone", "", http.StatusNoContent, "")
		relay.answers("PUT streams/new", `{"in": "srt://127.0.0.1:0?mode=listener&passphrase=`+passphrase+`"}`, http.StatusOK, "")
		relay.logged("settings changed: wait from nothing to 1s")
	}
	restart := func(want string) {
		t.Helper()
		relay.kill()
		relay = start()
		relay.answers("GET streams", "", http.StatusOK, want)
	}
	const filed = `"switch":true},"gone":{"in":["udp://127.0.0.1:0"]}}`

	change()
	relay.answers("PATCH streams/a", `{"tap": "var/site.state/a.fio"}`, http.StatusBadRequest, "state's directory")
	restart(`"wait":"1s"},"new":{"in":["srt:`)
	relay.serves("status.json", http.StatusOK, `"differs_from_file":true`)
	if mode := testenv.Must(os.Stat(s.path("var/site.state/state.json"))).Mode(); mode != 0o600 {
		t.Errorf("a passphrase is kept with the mode %v", mode)
	}
	relay.answers("POST reload", "", http.StatusNoContent, "")
	restart(filed)

	change()
	s.write("site.toml", []byte(text+"# edited\n"))
	restart(filed)
	relay.terminate().says("site.toml has been edited")
}

func TestAJobFromFlagsKeepsOrdersOrSaysThatItDoesNot(t *testing.T) {
	t.Parallel()
	const call = "dcp-recv -i udp://127.0.0.1:0 -i udp://127.0.0.2:0 -o a.fio --status 0 --control token"
	for flag, want := range map[string]string{"": "1 2", "--state kept": "1 2-"} {
		relay := newControlShell(t).start(call + " " + flag)
		relay.answers("POST streams/default/inputs/2/disable", "", http.StatusNoContent, "")
		relay = relay.crashAndRestart()
		relay.hasOrders(want)
		if warned := strings.Contains(relay.terminate().stderr.String(), "without --state"); warned != (flag == "") {
			t.Errorf("%q: %s", flag, &relay.stderr)
		}
	}
}

func TestARaisedAlarmIsClearedByTheNextProcess(t *testing.T) {
	t.Parallel()
	s, squatter := newShell(t), testenv.Must(net.Listen("tcp", "127.0.0.1:0"))
	s.write("dcp.toml", fmt.Appendf(nil, "[stream.a]\nin = 'gen:mdi'\nout = 'tcp://%s'\n", squatter.Addr()))
	relay := s.start("dcp-recv --config dcp.toml")
	s.awaitBytes("dcp.state/state.json", 1)
	relay = relay.crashAndRestart()
	relay.logged("address already in use")
	testenv.Check(t, squatter.Close())
	relay.logged("alarm cleared.* alarm=stream_failed")
	if log := relay.terminate().stderr.String(); strings.Contains(log, "alarm raised: output") {
		t.Error(log)
	}
}

func TestAnOrderThatWouldEndTheFeedNeedsForce(t *testing.T) {
	t.Parallel()
	s := newControlShell(t)
	s.run("dcp-send --new-key studio")
	s.write("dcp.toml", []byte(switching("1", "2")+"trust = 'studio.pub'\n"))
	relay := s.start("dcp-recv --config dcp.toml")
	main, spare := relay.listeningTwice()
	defer s.start("dcp-send -i gen:mdi?mode=E --sign studio -o udp://" + main).terminate()
	defer s.start("dcp-send -i gen:mdi?mode=E -o udp://" + spare).terminate() // which is refused
	relay.serves("status.json", http.StatusOK, `"state":"running"`)

	relay.answers("POST streams/a/switch", `{"input": 2}`, http.StatusConflict, `\"force\": true`)
	relay.answers("POST streams/a/inputs/1/disable", `{"force": false}`, http.StatusConflict, `\"force\": true`)
	relay.hasOrders("1 2")
	relay.answers("POST streams/a/inputs/2/disable", "", http.StatusNoContent, "")
	relay.answers("POST streams/a/inputs/1/disable", "", http.StatusConflict, "last input")
	relay.answers("POST streams/a/inputs/1/disable", `{"force": true}`, http.StatusNoContent, "")
	relay.hasOrders("1- 2-")
	relay.serves("status.json", http.StatusOK, `"state":"silent"`)
	relay.terminate()
}
