package commands_test

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/internal/testenv/installed"
	"github.com/dcp/dcp/pkg/af"
)

// This follows docs/security.md, and uses none of the code that signs.
func TestOpenSSLVerifiesASignatureAsTheManualDescribesIt(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	sh.run("openssl genpkey -algorithm ed25519 -out Key.pem")
	sh.run("openssl pkey -in Key.pem -pubout -out Key.pub")
	sh.run("dcp-send -i gen:mdi --count 1 --sign Key.pem --feed Radio1 -o one.af")
	packet := sh.read("one.af")
	payload := packet[10 : len(packet)-2]
	start := bytes.LastIndex(payload, []byte("*dmy\x00\x00\x03\xC0DCP-SIG1"))
	item := payload[start:][:128]
	message := slices.Concat([]byte("DCP signed feed 1\x00\x06Radio1"), item[8:64], []byte{packet[8] & 0x7F, packet[9]}, payload[:start], payload[start+128:])
	sh.write("signature", item[64:])
	const verify = "openssl pkeyutl -verify -pubin -inkey Key.pub -rawin -in message -sigfile signature"
	sh.write("message", message)
	sh.run(verify)
	sh.write("message", message[1:])
	sh.start(verify).exits(1)
}

func TestASignedMultiplexStaysPlainDCP(t *testing.T) {
	t.Parallel()
	sh, want := withMultiplex(t)
	sh.run("dcp-send --new-key key")
	sh.run("dcp-send -i in.pcap --sign key -o signed.af -o dcp.file.pft:signed.pcap?fec=2")
	sh.run("dcp-recv -i signed.pcap --renumber -o relayed.dcp")
	sh.run("dcp-recv -i relayed.dcp --trust key.pub --report r.json")
	if r := sh.report("r.json"); r.Packets.Delivered != 40 {
		t.Errorf("behind a relay that renumbers: %+v", r)
	}
	analysis := sh.run("dcp-recv -i signed.pcap --trust key.pub --analyze -o out.af?signature=strip").stdout.String()
	sh.expectFile("out.af", want)
	if !strings.Contains(analysis, "40 packets signed by the key") {
		t.Error(analysis)
	}
	if _, _, packets, bad := sh.tshark("signed.pcap"); packets != 40 || bad != 0 {
		t.Errorf("tshark finds %d good packets, and %d checks fail", packets, bad)
	}
	if signed, plain := sh.dablin("signed.af"), sh.dablin("out.af"); !slices.Equal(signed, plain) {
		t.Errorf("dablin says %q, and without signatures %q", signed, plain)
	}
}

func TestAFileIsSignedAndCheckedAlikeOnAnyNumberOfCores(t *testing.T) {
	t.Parallel()
	// That is several batches, and the last is not full.
	const count, forged = 1500, 300
	sh := newShell(t)
	sh.run("dcp-send --new-key key")
	sh.run(fmt.Sprintf("dcp-send -i gen:mdi?seed=1 --count %d -o plain.af", count))
	want := slices.Concat(slices.Delete(testenv.SplitAF(sh.read("plain.af")), forged, forged+1)...)
	for _, cores := range []int{1, 4} {
		onCores := fmt.Sprintf("env GOMAXPROCS=%d %s/", cores, installed.Dir())
		sh.run(onCores + "dcp-send -i plain.af --sign key -o signed.af")
		packets := testenv.SplitAF(sh.read("signed.af"))
		altered := testenv.Must(af.Parse(packets[forged]))
		altered.Payload[300] ^= 1
		packets[forged] = testenv.Must(altered.Append(nil))
		sh.write("altered.af", slices.Concat(packets...))
		sh.run("dcp-send -i altered.af -o dcp.file.pft:altered.pcap?fec=2")
		for _, input := range []string{"altered.af", "altered.pcap"} {
			sh.run(onCores + "dcp-recv --trust key.pub -o out.af?signature=strip -i " + input)
			sh.expectFile("out.af", want)
		}
	}
}

func TestOnlyTheSignedFeedGetsThroughALiveInput(t *testing.T) {
	t.Parallel()
	const count = 30
	sh := newShell(t)
	sh.run("dcp-send --new-key key")
	sh.run("dcp-send --new-key foreign")
	signedBy := func(name, flags string) [][]byte {
		sh.run(fmt.Sprintf("dcp-send -i gen:mdi --count %d -o %s %s", count, name, flags))
		return testenv.SplitAF(sh.read(name))
	}
	feed := signedBy("feed.af", "--sign key")
	others := [][][]byte{signedBy("plain.af", ""), signedBy("foreign.af", "--sign foreign"), signedBy("other.af", "--sign key --feed other")}
	receiver := sh.start("dcp-recv -i udp://127.0.0.1:0 --trust key.pub -o out.af --report r.json --status 0")
	conn := testenv.Must(net.Dial("udp", receiver.listening()))
	defer func() { _ = conn.Close() }()
	for i, genuine := range feed {
		altered := testenv.Must(af.Parse(slices.Clone(genuine)))
		altered.Payload[300] ^= 1
		replayed := testenv.Must(af.Parse(feed[i/2]))
		replayed.Seq = uint16(i + 1)
		for _, packet := range [][]byte{others[0][i], others[1][i], others[2][i], testenv.Must(altered.Append(nil)), genuine, testenv.Must(replayed.Append(nil))} {
			testenv.Must(conn.Write(packet))
		}
		sh.awaitBytes("out.af", len(slices.Concat(feed[:i+1]...)))
	}
	receiver.logged("packets are refused for their signatures")
	receiver.terminate()
	sh.expectFile("out.af", sh.read("feed.af"))
	r := sh.report("r.json")
	for _, cause := range []string{"unsigned", "unknown_key", "other_feed", "bad_signature"} {
		if r.Inputs[0].Faults[cause] != count || r.Packets.Lost+r.Restarts != 0 {
			t.Errorf("%s: %+v", cause, r)
		}
	}
}

func TestAFloodOfForgeriesTakesLittleMemory(t *testing.T) {
	sh := newShell(t)
	sh.run("dcp-send --new-key key")
	sh.run("dcp-send -i gen:mdi --count 1 --sign key -o one.af")
	forged := testenv.Must(af.Parse(sh.read("one.af")))
	runAt := bytes.Index(forged.Payload, []byte("DCP-SIG1")) + 32
	var flood []byte
	count := testenv.Size(5000, 300_000)
	for n := range count {
		copy(forged.Payload[runAt:], fmt.Sprint(n+1e9)) // each claims a run of its own
		flood = testenv.Must(forged.Append(flood))
	}
	receiver := sh.command("dcp-recv -i - --trust key.pub --max-age off -o out.af --report r.json")
	receiver.Stdin = bytes.NewReader(append(flood, sh.read("one.af")...))
	receiver.start().staysSmall()
	sh.expectFile("out.af", sh.read("one.af"))
	if r := sh.report("r.json"); r.Inputs[0].Faults["bad_signature"] != count {
		t.Errorf("%+v", r)
	}
}

func TestKeysChangeByReloadWithoutLoss(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	sh.run("dcp-send --new-key old")
	sh.run("dcp-send --new-key new")
	sh.write("both.pub", slices.Concat(sh.read("old.pub"), sh.read("new.pub")))
	const site = "status = 0\n[stream.air]\nin = 'udp://127.0.0.1:0'\nout = 'out.af?signature=strip'\nwait = '10s'\ntrust = '%s.pub'\n"
	sh.write("dcp.toml", fmt.Appendf(nil, site, "old"))
	receiver := sh.start("dcp-recv --config dcp.toml --report r.json")
	receiver.logged("status page")
	studio := newShell(t)
	plan := fmt.Sprintf("[stream.up]\nin = 'udp://127.0.0.1:0'\nout = 'udp://%s'\nsign = '%s'\n", receiver.listening(), sh.path("%s"))
	studio.write("dcp.toml", fmt.Appendf(nil, plan, "old"))
	sender := studio.start("dcp-send --config dcp.toml")
	conn := testenv.Must(net.Dial("udp", sender.listening()))
	defer func() { _ = conn.Close() }()

	var sent []byte
	for step, change := range []func(){
		func() {},
		func() { receiver.reload(fmt.Sprintf(site, "both")) },
		func() { sender.reload(fmt.Sprintf(plan, "new")) },
		func() { receiver.reload(fmt.Sprintf(site, "new")) },
	} {
		change()
		for n := step * 10; n < step*10+10; n++ {
			packet := testenv.Must(gen.Wrap(uint16(n), gen.TestPacket(1, uint64(n), 200)))
			testenv.Must(conn.Write(packet))
			sent = append(sent, packet...)
			time.Sleep(time.Millisecond)
		}
		sh.awaitBytes("out.af", len(sent))
	}
	if _, body := receiver.request(http.MethodGet, "status.json"); strings.Count(body, `"key"`) != 2 {
		t.Errorf("want two signers:\n%s", body)
	}
	sender.terminate()
	receiver.terminate()
	sh.expectFile("out.af", sent)
}

func TestKeyMistakesAreRefusedAtTheStart(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	sh.run("dcp-send --new-key key")
	key := sh.read("key")
	sh.start("dcp-send --new-key key").exits(1).says("overwrites nothing")
	const stream = "[stream.%s]\nin = 'gen:mdi'\nout = '%[1]s.af'\nsign = 'key'\n"
	sh.write("twice.toml", []byte(fmt.Sprintf(stream, "a")+fmt.Sprintf(stream, "b")))
	for flags, want := range map[string]string{
		"-i gen:mdi -o x.af --sign absent":                        "no such file",
		"-i gen:mdi -o x.af --sign key.pub":                       "signing needs a PRIVATE KEY",
		"-i gen:mdi -o x.af --trust key":                          "only a PUBLIC KEY",
		"-i gen:mdi -o x.af --feed one":                           "--feed needs",
		"-i gen:mdi -o key --sign key":                            "key file",
		"-i gen:mdi -o tls://127.0.0.1:0":                         "needs a certificate",
		"-i gen:mdi -o tls://127.0.0.1:0?cert=absent":             "no such file",
		"-i gen:mdi -o srt://127.0.0.1:9?passphrase-file=absent":  "no such file",
		"-i gen:mdi -o srt://127.0.0.1:9?pasphrase=Misspelt-Name": `did you mean "passphrase"`,
		"--config twice.toml":                                     "same key and feed name",
	} {
		sh.start("dcp-send --check " + flags).exits(2).says(want)
		sh.start("dcp-send " + flags).exits(2).says(want)
	}
	sh.expectFile("key", key)
	testenv.Check(t, os.Chmod(sh.path("key"), 0o644))
	sh.run("dcp-send -i gen:mdi --count 1 -o x.af --sign key").says("other users can read")
}
