package commands_test

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
)

func TestAReloadEndsTheConnectionOfARemovedCertificateAlone(t *testing.T) {
	t.Parallel()
	for _, guard := range []string{"peer", "ca"} {
		s := newShell(t)
		for _, name := range []string{"hub", "stays", "goes"} {
			s.certify(name, 365)
		}
		s.write("sites.crt", slices.Concat(s.read("stays.crt"), s.read("goes.crt")))
		listen := "'tls://127.0.0.1:0?end=server&cert=hub.crt&key=hub.key&" + guard + "=sites.crt'"
		config := "status = 0\n[stream.out]\nin = 'gen:test?rate=100'\nout = " + listen + "\n[stream.in]\nin = " + listen + "\n"
		s.write("dcp.toml", []byte(config))
		hub := s.start("dcp-recv --config dcp.toml")
		call := func(stream, name string) string {
			return fmt.Sprintf("tls://%s?end=client&peer=hub.crt&cert=%s.crt&key=%[2]s.key", hub.logged(`listening on (\S+) .*stream=`+stream), name)
		}
		stays, goes := s.start("dcp-recv -o - -i "+call("out", "stays")), s.start("dcp-recv -o - -i "+call("out", "goes"))
		feeder := s.start("dcp-send -i gen:test?rate=100 -o " + call("in", "goes"))
		grows(t, &stays.stdout)
		grows(t, &goes.stdout)
		hub.serves("metrics", http.StatusOK, `stream="in"} 1`)
		hub.logged("connected.*stream=in")

		s.write("sites.crt", s.read("stays.crt"))
		hub.reload(config)
		goes.logged("bad certificate")
		hub.logged("refusing peers.*stream=in")
		const fed = `dcp_packets_delivered_total{stream="in"}`
		got, taken := len(goes.stdout.String()), hub.counters()[fed]
		for range 10 {
			grows(t, &stays.stdout)
		}
		if len(goes.stdout.String()) != got || hub.counters()[fed] > taken+20 { // the counts are a moment old
			t.Errorf("%s= still lets the removed certificate through", guard)
		}
		if log := stays.terminate().stderr.String(); strings.Count(log, "connected") != 1 {
			t.Error(log)
		}
		for _, p := range []*process{goes, feeder, hub} {
			p.kill()
		}
	}
}

func TestAReloadReadsThePassphraseAgain(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	s.write("link.secret", []byte(passphrase))
	const config = "[stream.a]\nin = 'gen:test?rate=100'\nout = 'srt://127.0.0.1:0?mode=listener&passphrase-file=link.secret'\n"
	s.write("dcp.toml", []byte(config))
	hub := s.start("dcp-send --config dcp.toml")
	call := "dcp-recv -o - -i srt://" + hub.listening() + "?passphrase="
	old := s.start(call + passphrase)
	grows(t, &old.stdout)
	hub.reload(config)
	grows(t, &old.stdout)
	if log := old.stderr.String(); strings.Count(log, "connected") != 1 {
		t.Errorf("the same passphrase has ended a connection:\n%s", log)
	}

	s.write("link.secret", []byte(passphrase+"-new"))
	hub.reload(config)
	old.logged("the passphrase differs")
	s.run(call + passphrase + "-new --count 5")
	old.terminate()
	hub.terminate()
}

func TestAReloadRenewsTheStatusCertificate(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	const config = "status = 0\nstatus-cert = 'site.crt'\nstatus-key = 'site.key'\n[stream.a]\nin = 'udp://127.0.0.1:0'\n"
	const certify = "openssl req -x509 -newkey ed25519 -nodes -subj /CN=site -addext subjectAltName=IP:127.0.0.1 -keyout site.key -out site.crt"
	s.write("dcp.toml", []byte(config))
	s.run(certify)
	relay := s.start("dcp-recv --config dcp.toml")
	relay.listening()
	s.run(certify)
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(s.read("site.crt"))
	showsTheNewOne := func() {
		t.Helper()
		relay.reload(config)
		testenv.Check(t, testenv.Must(tls.Dial("tcp", relay.logged(`https://([0-9.:]+)/`), &tls.Config{RootCAs: roots})).Close())
	}
	showsTheNewOne()
	s.write("site.crt", nil)
	showsTheNewOne()
	relay.logged("alarm raised.* alarm=impaired")
	relay.terminate()
}
