package commands_test

import (
	"io"
	"net/http"
	"os"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/dcp/dcp/internal/testenv"
)

func TestNothingComesOutOfAGroupAndTheLogHintsWhy(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		newShell(t).run("dcp-recv -i udp://239.1.2.3:9998?interface=lo --for 100ms -o out.af").
			says("on interface lo", "no datagrams", "interface=", "IGMP", "rp_filter")
	})
}

func TestPathsThatAreMissingAtTheStartJoinLater(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		const (
			working = "udp://127.0.0.1:9000"
			udp     = "dcp.udp.pft://239.1.2.3:9001?interface=late&resend=1"
			tcp     = "tcp://192.0.2.1:9002"
		)
		sh := newShell(t)
		sh.start("dcp-recv -i " + udp + " -i dcp.ser:far").exits(1).says("no interface")
		sh.start("dcp-recv -i " + working + " -i " + working).exits(1).says("address already in use")

		receiver := sh.start("dcp-recv --verify --report r.json -o out.af --status 0 -i " + working + " -i " + udp + " -i dcp.ser:far -i " + tcp + "?interface=late")
		receiver.listening()
		sender := sh.start("dcp-send -i udp://127.0.0.1:8999 -o " + working + " -o " + udp + " -o dcp.ser:near -o tcp://:9002")
		sender.listening()
		source := sh.start("dcp-send -i gen:test?size=100&rate=50 -o udp://127.0.0.1:8999")
		testenv.Eventually(t, "packets by the one path", func() bool { info, err := os.Stat(sh.path("out.af")); return err == nil && info.Size() > 0 })
		receiver.says("no interface", "waiting for the serial port")

		testenv.IP(t, "link add late type veth peer name other", "address add 192.0.2.1/24 dev late", "link set other up", "link set late up")
		near, far := testenv.NewPty(t, sh.path("near")), testenv.NewPty(t, sh.path("far"))
		far.Termios(func(mode *unix.Termios) { mode.Lflag &^= unix.ECHO })
		go func() { _, _ = io.Copy(far, near) }() // ends with the ptys
		testenv.Eventually(t, "packets by every path", func() bool {
			live := testenv.FromJSON[struct{ Inputs []struct{ Whole int } }]([]byte(receiver.serves("status.json", http.StatusOK, "inputs")))
			return !slices.ContainsFunc(live.Inputs, func(in struct{ Whole int }) bool { return in.Whole == 0 })
		})
		source.interrupt().exits(0)
		sender.interrupt().exits(0)
		receiver.interrupt().exits(0).says("verified")
		if r := sh.report("r.json"); r.Packets.Lost != 0 || len(r.Inputs) != 4 {
			t.Errorf("%+v", r)
		}
	})
}
