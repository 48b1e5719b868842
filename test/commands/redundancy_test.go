package commands_test

import (
	"bytes"
	"net"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
)

const twoInputs = "-i udp://127.0.0.1:0 -i udp://127.0.0.1:0?rcvbuf=200000"

// dialBoth connects to the two inputs of a process.
func dialBoth(t *testing.T, p *process) (conns []net.Conn) {
	t.Helper()
	var matches [][]string
	testenv.Eventually(t, "two listeners", func() bool {
		matches = regexp.MustCompile(`listening on (\S+) `).FindAllStringSubmatch(p.stderr.String(), -1)
		return len(matches) == 2
	})
	for _, match := range matches {
		conn := testenv.Must(net.Dial("udp", match[1]))
		t.Cleanup(func() { testenv.Check(t, conn.Close()) })
		conns = append(conns, conn)
	}
	return conns
}

// mdiFrame is a frame of one of several aligned multiplexers, each with its own SEQ.
func mdiFrame(multiplexer, n int) []byte {
	payload := testenv.Must(mdi.Signal{Seed: uint64(multiplexer)}.Frame(uint64(n)).Append(nil))
	return testenv.Must(af.New(uint16(20_000*multiplexer+n), payload).Append(nil))
}

func TestTwoMultiplexersGiveEveryFrameOnce(t *testing.T) {
	for _, flags := range []string{"--switch --switch-after 20ms --hold 1h", "--key counter --wait 5s"} {
		t.Run(flags, func(t *testing.T) {
			const frames, mainEnds = 40, 10
			s := newShell(t)
			p := s.start("dcp-recv " + twoInputs + " -o out.af --renumber --count 40 " + flags)
			conns := dialBoth(t, p)
			for n := range frames {
				if n < mainEnds {
					testenv.Must(conns[0].Write(mdiFrame(0, n)))
				}
				testenv.Must(conns[1].Write(mdiFrame(1, n)))
				time.Sleep(20 * time.Millisecond)
			}
			p.exits(0)
			for n, packet := range testenv.SplitAF(s.read("out.af")) {
				parsed := testenv.Must(af.Parse(packet))
				if frame, _ := mdi.Inspect(parsed.Payload); frame.Counter != uint64(n) || parsed.Seq != uint16(n) {
					t.Fatalf("packet %d has the counter %d and SEQ %d", n, frame.Counter, parsed.Seq)
				}
			}
			if strings.HasPrefix(flags, "--switch") {
				p.says("switched to", "fallen silent")
			}
		})
	}
}

func TestTwoRelaysOfOneStreamEmitTheSameFragments(t *testing.T) {
	s := newShell(t)
	var stream []byte
	for n := range 50 {
		stream = append(stream, mdiFrame(1, n)...)
	}
	s.write("early.af", stream)
	s.write("late.af", stream[len(mdiFrame(1, 0))+len(mdiFrame(1, 1)):])
	s.run("dcp-send -i early.af -o early.pft?fec=2")
	s.run("dcp-send -i late.af -o late.pft?fec=2")
	if late := s.read("late.pft"); len(late) == 0 || !bytes.HasSuffix(s.read("early.pft"), late) {
		t.Fatal("a relay that starts later emits other fragments")
	}
}

func TestReleaseHoldsFramesUntilTheirStamps(t *testing.T) {
	s := newShell(t)
	s.run("dcp-send -i gen:mdi?mode=e&offset=1500ms --release -500ms --count 3 -o out.af")
	packets := testenv.SplitAF(s.read("out.af"))
	last, _ := mdi.Inspect(testenv.Must(af.Parse(packets[2])).Payload)
	// File times are coarse, but a second more exact than an unheld frame would be.
	written := testenv.Must(os.Stat(s.path("out.af"))).ModTime()
	if early := last.Time.Add(-500 * time.Millisecond).Sub(written); early > 50*time.Millisecond {
		t.Fatalf("the last frame was written %v early", early)
	}
}

func TestRedundancyFlagsAreChecked(t *testing.T) {
	s := newShell(t)
	for flags, message := range map[string]string{
		"--hold 5s": "needs --switch", "--late drop": "needs --release", "--key dlfc": "seq or counter", "--release 5": "unit",
		"--switch-on loss": "needs --switch", "--switch --switch-on loss,lag": `"lag" is not silence, late, loss, audio or unfit`, "--switch --switch-on ,": "one or more",
	} {
		s.start("dcp-recv -i udp://127.0.0.1:0 -o out.af --check " + flags).exits(2).says(message)
	}
	s.run("dcp-recv --check -o out.af --key COUNTER --release 0 --late Drop " + twoInputs)
	s.run("dcp-recv --check -o out.af --switch --switch-on Silence,LOSS, " + twoInputs)
	for _, causes := range []string{`"silence, late"`, `["silence", "loss"]`} {
		s.write("site.toml", []byte("[stream.a]\nin = [\"udp://127.0.0.1:0\"]\nout = [\"out.af\"]\nswitch = true\nswitch-on = "+causes+"\n"))
		s.run("dcp-recv --check --config site.toml")
	}
}
