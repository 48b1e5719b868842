package commands_test

import (
	"bytes"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
)

const etiFrame = 6144

// offAirETI returns the 54 frames behind the gap in a real recording.
func offAirETI(t *testing.T) []byte {
	t.Helper()
	return testenv.ReadVector(t, "offair/offair-slovenia.eti")[4*etiFrame:]
}

func TestAnAnalysisAccountsForTheWholeFile(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	s.run("dcp-send -i gen:mdi --count 100 -o drm.fio -o drm.af -o dcp.file.pft:fec.fio?fec=2 -o dcp.file.pft:fec.pft?fec=2")
	s.write("dab.eti", offAirETI(t))
	for _, name := range []string{"drm.fio", "drm.af", "fec.fio", "fec.pft", "dab.eti"} {
		whole := s.read(name)
		quarter := len(whole) / 4
		zeros := make([]byte, 3*quarter)
		s.write("cut-"+name, whole[quarter+77:3*quarter+33])
		s.write("head-"+name, slices.Concat(zeros, whole[3*quarter:]))
		s.write("tail-"+name, slices.Concat(whole, zeros))
		s.run("dcp-recv --analyze -i " + name)
		s.run("dcp-recv --analyze -i cut-" + name)
		s.start("dcp-recv --analyze -i head-" + name).exits(1).says("bytes could not be read")
		s.start("dcp-recv --fit-for-air -i tail-" + name).exits(1).says("bytes could not be read")
		s.run("dcp-recv --analyze -i tail-" + name + " -i " + name)
	}

	for _, name := range []string{"mpe-plain.ts", "mpe-204.ts", "mpe-192.m2ts", "gse.bbf", "a-streamed.eti", "a-framed.eti"} {
		whole, zeros := testenv.ReadVector(t, "carriers/"+name), make([]byte, 100_000)
		s.write("cut-"+name, whole[77:len(whole)-33])
		s.write("head-"+name, slices.Concat(zeros, whole))
		s.write("tail-"+name, slices.Concat(whole, zeros))
		if name == "gse.bbf" {
			name += "?port=5004"
		}
		s.run("dcp-recv --analyze -i cut-" + name)
		s.start("dcp-recv --analyze -i head-" + name).exits(1).says("bytes could not be read")
		s.start("dcp-recv --analyze -i tail-" + name).exits(1).says("bytes could not be read")
	}

	damaged := offAirETI(t)
	for frame := 38; frame < 54; frame++ {
		damaged[frame*etiFrame+1000] ^= 1
	}
	s.write("damaged.eti", damaged)
	s.start("dcp-recv --analyze -i damaged.eti").exits(1).says("16 packets lost")
}

func TestAnAnalysisFailsAFeedThatHasDied(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	analysis := s.start("dcp-recv -i udp://127.0.0.1:0 --fit-for-air --for 6s")
	s.run("dcp-send -i gen:mdi --for 1s -o udp://" + analysis.listening())
	analysis.exits(1).says("the feed was silent for")
}

func TestARecordingHasOneWriter(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	const outputs = " -o live.fio -o r-%Y.fio?keep=1GB"
	first := s.start("dcp-recv -i udp://127.0.0.1:0 --count 3 --for 30s" + outputs)
	toFirst := "dcp-send -i gen:mdi?label=ONE --count 3 -o udp://" + first.listening()
	second := s.start("dcp-recv -i udp://127.0.0.1:0 --count 3 --for 30s" + outputs)
	toSecond := "dcp-send -i gen:mdi?label=TWO --count 3 -o udp://" + second.listening()
	second.logged(`another dcp is writing the file, so this run records to (live_part0002.fio)`)
	s.start("dcp-send -i gen:mdi --count 1 -o live.fio").exits(1).says("another dcp is writing")
	for _, sender := range []*process{s.start(toFirst), s.start(toSecond)} {
		sender.exits(0)
	}
	first.exits(0)
	second.exits(0)
	files := testenv.Must(os.ReadDir(s.dir))
	if len(files) != 4 {
		t.Errorf("want two files of each recorder: %v", files)
	}
	for _, file := range files {
		if content := s.read(file.Name()); bytes.Contains(content, []byte("ONE")) == bytes.Contains(content, []byte("TWO")) {
			t.Errorf("%s does not hold one feed", file.Name())
		}
	}
	size := len(s.read("live.fio"))
	s.run("dcp-send -i gen:mdi --count 1 -o live.fio").says(fmt.Sprintf("replaced the %d bytes", size))
}

func TestETIOffAirIsNotReplaced(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	s.write("air.eti", offAirETI(t))
	s.run("dcp-recv -i air.eti -o feed.fio")
	s.start("dcp-recv -i feed.fio -o air.eti").exits(1).says("left alone")
	s.expectFile("air.eti", offAirETI(t))
	s.run("dcp-recv -i feed.fio -o ours.eti?mnsc=swap")
	s.run("dcp-recv -i feed.fio -o ours.eti").says("replaced the")
	// A part may begin with either sync word.
	s.write("old-2020.eti", offAirETI(t))
	s.run("dcp-recv -i feed.fio -o old-%Y.eti?keep=1kB").says("deleted old recordings")
	s.write("padded.eti", bytes.ReplaceAll(s.read("ours.eti"), bytes.Repeat([]byte{0x55}, 64), bytes.Repeat([]byte{0xFF}, 64)))
	s.start("dcp-recv -i feed.fio -o padded.eti").exits(1).says("left alone")
}

func TestASoakMustTestWhatWasAsked(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	soak := func(flags ...string) *process {
		p := s.command("dcp-soak --virtual --packets 100 --junit r.xml")
		p.Args = append(p.Args, flags...)
		return p.start()
	}
	for _, c := range [][3]string{
		{"--outage", "300ms at 1s", "300ms at 1h"}, {"--outage", "300ms every 1s", "300ms every 1h"},
		{"--drop", "3,700-99999", "3,99999"}, {"--restart-every", "99", "100"}, {"--path2", "drop 5", "drop 99999"},
	} {
		soak(c[0], c[1]).exits(0)
		soak(c[0], c[2]).exits(1).says("never happened")
		if !bytes.Contains(s.read("r.xml"), []byte(`failures="1"`)) {
			t.Errorf("%v:\n%s", c, s.read("r.xml"))
		}
	}
	text := soak("--outage", "1200ms at 600ms").exits(0).stdout.String()
	if !strings.HasSuffix(text, "; 50 of 100 packets (50%) were lost\n") {
		t.Error(text)
	}
}

func TestATCPProxyMustTestWhatWasAsked(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	receiver := s.start("dcp-recv -i tcp://127.0.0.1:0?end=server --count 1 --for 30s -o a.fio")
	proxy := s.command("dcp-soak proxy --for 3s -i tcp://127.0.0.1:0?end=server -o tcp://" + receiver.listening() + "?end=client")
	proxy.Args = append(proxy.Args, "--stall", "1s at 1h", "--cut", "1s at 1h")
	s.run("dcp-send -i gen:mdi --count 1 -o tcp://" + proxy.start().listening() + "?end=client")
	receiver.exits(0)
	proxy.exits(1).says("never happened: a cut, a stall of 1s")
}

func TestOrdinaryMistakesAreNamed(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	s.run("dcp-send --new-key studio")
	s.write("studio.crt", []byte("-----BEGIN CERTIFICATE-----\nAAAA\n-----END CERTIFICATE-----\n"))
	const srt = "-i srt://127.0.0.1:9000?passphrase=0123456789&"
	for flags, want := range map[string]string{
		"-i gen:mdi --trust studio.crt":                          "studio.crt holds a CERTIFICATE, but",
		"-i gen:mdi --sign studio.pub":                           "studio.pub holds a PUBLIC KEY, but",
		"-i gen:mdi --trust studio.pub --trust keys/standby.pub": "--trust (number 2): the public key file keys/standby.pub cannot",
		"--on-alarm http://127.0.0.1:4151x/":                     "port is not a number",
		"--on-alarm http://127.0.0.1:65536/":                     "port is not a number",
		"-i udp://127.0.0.1:41102x":                              "port is not a number",
		"-i tcp://[::1]:x":                                       "port is not a number",
		"-i tcp://[::1]":                                         "port is missing",
		srt + "packetfilter=fec":                                 `"packetfilter": it is an option of libsrt`,
		srt + "enforcedencryption=0":                             "can only be 1",
		srt + "peeridletimeo=2000&timeout=2s":                    "not both",
	} {
		s.start("dcp-recv --check " + flags).exits(2).says(want)
	}
	s.run("dcp-send -i gen:mdi --count 1 -o forged.fio")
	s.start("dcp-recv -i forged.fio --trust studio.pub -o out.fio").exits(1).says("without a signature input=forged.fio")
	s.run("dcp-recv --check " + srt + "payloadsize=1316&enforcedencryption=true&peeridletimeo=3000&tlpktdrop=1&nakreport=yes")
	check := s.run("dcp-recv --check " + srt + "latency=40000")
	if text := check.stdout.String() + check.stderr.String(); !strings.Contains(text, "did you mean 40?") {
		t.Error(text)
	}
}

func TestARefusalExplainsTheSilenceAtBothEnds(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	diagnosis := func(name, want string) {
		t.Helper()
		if text := strings.Join(s.report(name).Diagnosis, ""); !strings.Contains(text, want) {
			t.Errorf("%s has no %q in %q", name, want, text)
		}
	}
	site := s.start("dcp-recv -i srt://127.0.0.1:0?mode=listener&passphrase=0123456789 --for 3s -o a.fio --report srt.json")
	caller := s.start("dcp-send -i gen:mdi --for 2s -o srt://" + site.listening() + "?passphrase=01234%2656789")
	_ = caller.Wait() // only what they say matters
	_ = site.Wait()
	caller.says("srt-live-transmit does not")
	diagnosis("srt.json", "the passphrase differs")

	for _, name := range []string{"studio", "other"} {
		s.certify(name, 365)
	}
	studio := s.start("dcp-recv -i tls://127.0.0.1:0?end=server&cert=studio.crt&key=studio.key&peer=studio.crt --for 3s -o b.fio --report server.json")
	client := s.start("dcp-recv -i tls://" + studio.listening() + "?cert=other.crt&key=other.key&peer=studio.crt --for 2s -o c.fio --report client.json")
	_ = client.Wait()
	_ = studio.Wait()
	diagnosis("server.json", "no connection: TLS with")
	diagnosis("client.json", "certificate")
}
