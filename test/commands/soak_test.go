package commands_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	soakreport "github.com/dcp/dcp/internal/soak/report"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/internal/testenv/installed"
)

func (s shell) soakReport(name string) (r soakreport.Report) {
	testenv.Check(s.t, json.Unmarshal(s.read(name), &r))
	return r
}

// paste runs a line as a person's shell would.
func (s shell) paste(line string) *process {
	p := s.command("sh -c")
	p.Args, p.Env = append(p.Args, line), append(os.Environ(), "PATH="+installed.Dir()+string(os.PathListSeparator)+os.Getenv("PATH"))
	return p.start()
}

func (p *process) interrupt() *process {
	if runtime.GOOS == "windows" {
		p.t.Skip("Windows has no signal to send")
	}
	testenv.Check(p.t, p.Process.Signal(os.Interrupt))
	return p
}

func TestAFailedSoakPrintsTheCommandThatRepeatsIt(t *testing.T) {
	sh := newShell(t)
	sh.run("dcp-send -i gen:mdi --count 20 -o feed.fio")
	first := sh.paste(`dcp-soak --virtual -i feed.fio --for 2m --loss '30% burst 3' --preset cellular --fec 1 --spread 2 --restart-every 100 \
		--path2 'loss 60% delay 70ms' --fec2 3 --max-loss 0% --seed 9 --report a.json --junit a.xml --html a.html`).exits(1)
	_, line, _ := strings.Cut(strings.TrimSpace(first.stdout.String()), "Repeat it with: ")
	again := sh.paste(line).exits(1)
	if r := sh.soakReport("a.json"); again.stdout.String() != first.stdout.String() || r.Sent != 300 || r.Restarts != 2 || r.Missed != 0 || len(r.Links) != 2 {
		t.Errorf("%s\n%s", &first.stdout, &again.stdout)
	}
	if !bytes.Contains(sh.read("a.xml"), []byte(`failures="1"`)) || bytes.Count(sh.read("a.html"), []byte("<svg")) != 5 {
		t.Error("a report is not whole")
	}
}

func TestWrongSoakCalls(t *testing.T) {
	sh := newShell(t)
	sh.write("feed.af", nil)
	for line, cause := range map[string]string{
		"--delay 50":                         "50ms",
		"--preset moon":                      "microwave",
		"--for 1s --packets 5":               "not both",
		"--limit 5":                          "--rate",
		"--rate 1kbit --limit 9000":          "--limit",
		"--delay 1h":                         "limit",
		"-i udp://127.0.0.1:0":               "regular file",
		"-i feed.af --html ./feed.af":        "also an input",
		"--html absent/a.html":               "directory",
		"advise":                             "describe the link",
		"advise --loss 1% --target 5":        "month",
		"proxy -i udp://127.0.0.1:0":         "one -o",
		"proxy -i udp://127.0.0.1:0 -o a.af": "not a UDP address",

		"proxy -i tcp://127.0.0.1:0 -o udp://127.0.0.1:0":                                 "both TCP",
		"proxy -i tcp://127.0.0.1:0?end=server -o tcp://127.0.0.1:0":                      "listens on one side",
		"proxy -i tcp://127.0.0.1:0 -o tcp://127.0.0.1:0?preroll=1s":                      "as they are",
		"proxy -i tcp://127.0.0.1:0?end=server -o tcp://127.0.0.1:1?end=client --loss 1%": "TCP hides loss",
		"proxy -i tcp://127.0.0.1:0 -o tcp://127.0.0.1:0 --max-loss 1%":                   "for UDP",
		"proxy -i tcp://127.0.0.1:0 -o tcp://127.0.0.1:0 --stall 2s":                      "when it comes",
	} {
		sh.start("dcp-soak " + line).exits(2).says(cause)
	}
}

// The proxy's count owes nothing to the receiver behind it, and a capture of what
// came through gives back the losses.
func TestProxyVerifyPatternAndAdvice(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	receiver := sh.start("dcp-recv --verify -i udp://127.0.0.1:0 --tap link.pcap -o out.af --report r.json")
	proxy := sh.start("dcp-soak proxy -i udp://127.0.0.1:0 --loss 15% --seed 4 --report proxy.json -o udp://" + receiver.listening())
	sh.run("dcp-send -i gen:test?size=1000&rate=400 --count 200 -o dcp.udp.pft://" + proxy.listening() + "?fec=2")
	proxy.interrupt().exits(0)
	receiver.interrupt().exits(0).says("verified", " 0 wrong")
	sh.run("dcp-soak --virtual --packets 200 --size 1000 --loss 15% --seed 4 --report model.json")
	sh.run("dcp-soak --virtual --packets 200 --size 1000 --pattern link.pcap --report pattern.json")

	seen := sh.soakReport("proxy.json")
	if got := sh.report("r.json").Packets; seen.Sent != 200 || seen.Lost == 0 || uint64(got.Delivered) != seen.Recoverable || seen.Delivered != seen.Recoverable || seen.Wrong != 0 {
		t.Errorf("the receiver has %+v\n%v", got, seen)
	}
	for _, name := range []string{"model.json", "pattern.json"} {
		if r := sh.soakReport(name); r.Recoverable != seen.Recoverable || !slices.Equal(r.Links[0].Bursts, seen.Links[0].Bursts) {
			t.Errorf("%v\n%v", r, seen)
		}
	}

	var advice struct{ Address, Proof, Link string }
	testenv.Check(t, json.Unmarshal([]byte(sh.run("dcp-soak advise --pattern link.pcap -i out.af --target 2s --to 127.0.0.1:9 --report -").stdout.String()), &advice))
	if want := "loss " + soakreport.Percent(float64(seen.DatagramsLost)/float64(seen.Datagrams)); advice.Link != want {
		t.Errorf("%+v, want %s", advice, want)
	}
	sh.run("dcp-send --check -i out.af -o " + advice.Address)
	sh.paste(strings.Replace(advice.Proof, "--packets 50000", "--packets 1000", 1) + " --max-loss 3%").exits(0)
}

func TestResendWorksThroughTheProxy(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	receiver := sh.start("dcp-recv --verify --count 100 --wait 5s -o out.af -i udp://127.0.0.1:0?resend=1")
	proxy := sh.start("dcp-soak proxy -i udp://127.0.0.1:0 --loss 10% --wait 5s --max-loss 0% --report p.json -o udp://" + receiver.listening())
	sh.start("dcp-send -i gen:test?rate=400 --count 100 -o dcp.udp.pft://" + proxy.listening() + "?resend=1").exits(0)
	receiver.exits(0).says("100 packets right")
	proxy.interrupt().exits(0)
	if r := sh.soakReport("p.json"); r.Sent != 100 || r.DatagramsLost == 0 {
		t.Error(r)
	}
}

func TestProxyImpairsAnyUDPInBothDirections(t *testing.T) {
	sh := newShell(t)
	listen := func() *net.UDPConn {
		conn := testenv.Must(net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))
		t.Cleanup(func() { _ = conn.Close() })
		testenv.Check(t, conn.SetDeadline(time.Now().Add(testenv.Patience)))
		return conn
	}
	client, server := listen(), listen()
	proxy := sh.paste(fmt.Sprintf("exec dcp-soak proxy -i udp://127.0.0.1:0 -o udp://%s --drop 2 --delay 50ms --back 'drop 1 duplicate 100%%' --max-loss 10%% --report p.json", server.LocalAddr()))
	entrance, began := netip.MustParseAddrPort(proxy.listening()), time.Now()
	for _, text := range []string{"one", "two", "", "four"} {
		testenv.Must(client.WriteToUDPAddrPort([]byte(text), entrance))
	}
	var heard []string
	hear := func(conn *net.UDPConn) netip.AddrPort {
		buffer := make([]byte, 100)
		size, from, err := conn.ReadFromUDPAddrPort(buffer)
		testenv.Check(t, err)
		heard = append(heard, string(buffer[:size]))
		return from
	}
	for _, reply := range []string{"a", "b", "c"} {
		testenv.Must(server.WriteToUDPAddrPort([]byte(reply), hear(server)))
	}
	for range 4 {
		if from := hear(client); from != entrance {
			t.Errorf("a reply comes from %v", from)
		}
	}
	if want := []string{"one", "", "four", "b", "b", "c", "c"}; !slices.Equal(heard, want) || time.Since(began) < 50*time.Millisecond {
		t.Errorf("%q after %v", heard, time.Since(began))
	}
	proxy.interrupt().exits(1).says("--max-loss")
	if r := sh.soakReport("p.json"); r.Sent != 4 || r.Lost != 1 || r.Links[1].Lost != 1 || r.Links[1].Duplicated != 2 {
		t.Error(r)
	}
}

func TestVerifyFailsOnWhatNoCRCCatches(t *testing.T) {
	sh := newShell(t)
	sh.run("dcp-send -i gen:test?crc=0&size=100 --count 10 -o test.af")
	sh.run("dcp-recv --verify -i test.af").says("10 packets right")
	damaged := sh.read("test.af")
	damaged[570] ^= 1
	sh.write("test.af", damaged)
	if p := sh.start("dcp-recv --verify -i test.af").exits(1); p.stdout.String() != "" {
		t.Error("the packets go to standard output")
	} else {
		p.says("SEQ 5", "9 packets right, 1 wrong")
	}
	sh.start("dcp-recv --verify -i gen:mdi --count 3").exits(1).says("gen:test")
}
