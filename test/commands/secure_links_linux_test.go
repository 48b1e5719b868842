package commands_test

import (
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
)

const passphrase = "Correct-Horse-7"

// certify makes a self-signed NAME.crt, and NAME.key.
func (s shell) certify(name string, days int) {
	s.run(fmt.Sprintf("openssl req -x509 -newkey ed25519 -nodes -subj /CN=%s -days %d -keyout %[1]s.key -out %[1]s.crt", name, days))
}

// feedOpen writes to a process, and leaves its input open.
func (p *process) feedOpen(stream []byte) *process {
	stdin := testenv.Must(p.StdinPipe())
	p.start()
	go func() { _, _ = stdin.Write(stream) }()
	return p
}

func (p *process) kill() {
	_ = p.Process.Kill() // it may have ended
	_ = p.Wait()
}

func (p *process) prints(want []byte) {
	p.t.Helper()
	testenv.Eventually(p.t, "the stream from "+p.Args[0], func() bool { return strings.Contains(p.stdout.String(), string(want)) })
}

func TestTLSWorksWithOpenSSL(t *testing.T) {
	t.Parallel()
	sh, want := withMultiplex(t)
	sh.certify("Studio", 365)
	sh.certify("Site", 10)

	sender := sh.start("dcp-send -i in.pcap --speed 0 -o tls://127.0.0.1:0?cert=Studio.crt&key=Studio.key&ca=Site.crt")
	client := sh.command("openssl s_client -quiet -verify_return_error -CAfile Studio.crt -cert Site.crt -key Site.key -connect " + sender.listening()).feedOpen(nil)
	defer client.kill()
	client.prints(want)
	sender.exits(0).says(`"Site"`, "renew it")

	server := sh.command("openssl s_server -tls1_3 -accept 127.0.0.1:0 -naccept 1 -cert Studio.crt -key Studio.key").feedOpen(nil)
	defer server.kill()
	server.prints([]byte("ACCEPT 127"))
	_, bound, _ := strings.Cut(server.stdout.String(), "ACCEPT ")
	sh.run("dcp-send -i gen:test --count 1 -o one.af")
	sh.run("dcp-send -i one.af -o tls://" + strings.TrimSpace(bound) + "?end=client&ca=Studio.crt")
	server.prints(sh.read("one.af"))

	receiver := sh.start(receiveMultiplex + "tls://127.0.0.1:0?end=server&cert=Site.crt&key=Site.key&allow=any")
	uploader := sh.command("openssl s_client -quiet -connect " + receiver.listening()).feedOpen(want)
	defer uploader.kill()
	receiver.exits(0)
	sh.expectCleanStream(want)
}

func TestAWrongCertificateGetsNoByte(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	for _, name := range []string{"studio", "site", "stranger"} {
		sh.certify(name, 365)
	}
	sender := sh.start("dcp-send -i gen:test?rate=50 -o dcp.tls.pft://127.0.0.1:0?fec=1&cert=studio.crt&key=studio.key&ca=site.crt")
	call := "dcp-recv --report r.json -o - -i tls://" + sender.listening()
	// The sender's log names only the first of a row of refusals.
	for _, c := range []struct{ parameters, reason string }{
		{"?ca=studio.crt&cert=stranger.crt&key=stranger.key", "bad certificate"},
		{"?ca=studio.crt", "certificate required"},
		{"?ca=stranger.crt&cert=site.crt&key=site.key", "ca= does not accept"},
		{"?cert=site.crt&key=site.key", "failed to verify certificate"},
	} {
		receiver := sh.start(call + c.parameters)
		receiver.logged(c.reason)
		if got := receiver.terminate().stdout.String(); got != "" {
			t.Errorf("%s got %d bytes", c.parameters, len(got))
		}
	}
	sender.logged("ca= does not accept")

	// A renewed certificate serves new connections, and the old ones go on.
	staying := sh.start(call + "?ca=studio.crt&cert=site.crt&key=site.key")
	grows(t, &staying.stdout)
	sh.certify("studio", 400)
	sh.run(call + "?ca=studio.crt&cert=site.crt&key=site.key --count 3")
	grows(t, &staying.stdout)
	if r := staying.terminate(); sh.report("r.json").Packets.Lost != 0 || strings.Count(r.stderr.String(), "connected") != 1 {
		t.Error(&r.stderr)
	}
	sender.terminate()
}

func TestEncryptedSRTWorksWithItsOwnTools(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "srt-live-transmit")
	const settings = "?latency=200&streamid=Feed&passphrase=" + passphrase
	for name, scheme := range map[string]string{"bare AF": "srt", "fragments": "dcp.srt.pft"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			sh, want := withMultiplex(t)
			receiver := sh.start(receiveMultiplex + "srt://127.0.0.1:0" + settings + "&mode=listener")
			relay := sh.start("dcp-send -i udp://127.0.0.1:0 -o " + scheme + "://127.0.0.1:0" + settings + "&mode=listener")
			entrance, exit := relay.listeningTwice()
			tool := sh.start("srt-live-transmit -q srt://" + exit + settings + " srt://" + receiver.listening() + settings)
			defer tool.kill()
			relay.logged("connected")
			receiver.logged("connected")
			sh.run("dcp-send -i in.pcap -o udp://" + entrance)
			receiver.exits(0)
			sh.expectCleanStream(want)
			relay.terminate()
		})
	}
}

func TestAWrongPassphraseGetsNoByteAndNoneIsPrinted(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	sh.write("Secret", []byte("\ufeff"+passphrase+"\r\n"))
	sender := sh.start("dcp-send -i gen:test?rate=50 --status 0 --report s.json -o dcp.srt.pft://127.0.0.1:0?mode=listener&passphrase=" + passphrase)
	call := "dcp-recv --report r.json -o - -i srt://" + sender.listening()
	var printed string
	for parameters, reason := range map[string]string{
		"?passphrase=" + strings.ToLower(passphrase): "the passphrase differs",
		"": "only one of the two ends has a passphrase",
	} {
		receiver := sh.start(call + parameters)
		receiver.logged(reason)
		if got := receiver.terminate().stdout.String(); got != "" {
			t.Errorf("%q got %d bytes", parameters, len(got))
		}
		printed += receiver.stderr.String() + string(sh.read("r.json"))
	}
	sender.logged("refusing callers: .*passphrase")
	sh.run(call + "?passphrase-file=Secret --count 20")
	if text := string(sh.read("r.json")); !strings.Contains(text, "round_trip") {
		t.Error(text)
	}
	for _, path := range []string{"metrics", "status.json"} {
		printed += sender.serves(path, http.StatusOK, "passphrase=***")
	}
	printed += sender.terminate().stderr.String() + string(sh.read("s.json"))

	sh.write("bad.toml", []byte("[stream.a]\nin = 'srt://127.0.0.1:9?passphrase="+passphrase+"\n"))
	for _, mistake := range []string{
		"-i srt://127.0.0.1?passphrase=" + passphrase,
		"-i srt://127.0.0.1:9?passfrase=" + passphrase,
		"-i udp://127.0.0.1:9?passphrase=" + passphrase,
		"srt://127.0.0.1:9?passphrase=" + passphrase,
		"--config bad.toml",
	} {
		printed += sh.start("dcp-recv --check " + mistake).exits(2).stderr.String()
	}
	if strings.Contains(strings.ToLower(printed), "horse") {
		t.Error(printed)
	}
}

func TestAnSRTCallerRedials(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	first := sh.start("dcp-send -i gen:test?rate=50 -o srt://127.0.0.1:0?mode=listener")
	place := first.listening()
	receiver := sh.start("dcp-recv -o - -i srt://" + place)
	grows(t, &receiver.stdout)
	first.terminate()
	second := sh.start("dcp-send -i gen:test?rate=50 -o srt://" + place + "?mode=listener")
	second.logged("connected")
	grows(t, &receiver.stdout)
	receiver.terminate()
	second.terminate()
}

func TestIdleHandshakesKeepNoTLSClientOut(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	sh.certify("studio", 365)
	sender := sh.start("dcp-send -i gen:test?rate=50 -o tls://127.0.0.1:0?cert=studio.crt&key=studio.key")
	for range 300 {
		conn := testenv.Must(net.Dial("tcp", sender.listening()))
		t.Cleanup(func() { _ = conn.Close() })
	}
	got := sh.run("dcp-recv --count 3 -o - -i tls://" + sender.listening() + "?ca=studio.crt").stdout.String()
	if len(testenv.SplitAF([]byte(got))) != 3 {
		t.Errorf("%d bytes", len(got))
	}
	sender.terminate()
}
