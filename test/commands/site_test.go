package commands_test

import (
	"bytes"
	"encoding/json"
	"os"
	"regexp"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
)

// listeningTwice returns the addresses that a process has bound for two inputs.
func (p *process) listeningTwice() (first, second string) {
	p.t.Helper()
	var matches [][]string
	testenv.Eventually(p.t, "two listeners", func() bool {
		matches = regexp.MustCompile(`listening on (\S+) `).FindAllStringSubmatch(p.stderr.String(), -1)
		return len(matches) == 2
	})
	return matches[0][1], matches[1][1]
}

func (s shell) awaitBytes(name string, size int) {
	s.t.Helper()
	testenv.Eventually(s.t, "packets in "+name, func() bool {
		info, err := os.Stat(s.path(name))
		return err == nil && info.Size() >= int64(size)
	})
}

// The studio feeds a main and a spare, which has a SEQ of its own. The main's path
// loses fragments, and another ensemble is sent to the port at its end.
func TestARealMultiplexSurvivesABadDayAtTheSite(t *testing.T) {
	t.Parallel()
	const frames, frameSize = 200, 5201
	sh := newShell(t)
	sh.write("ours.af", testenv.ReadVector(t, "odr/large.af"))
	sh.write("theirs.af", testenv.ReadVector(t, "odr/mid.af"))

	site := sh.start("dcp-recv " + twoInputs + " --switch --release -500ms --late drop --count 200 -o air.af --report site.json")
	mainPort, sparePort := site.listeningTwice()
	path := sh.start("dcp-soak proxy -i udp://127.0.0.1:0 -o udp://" + mainPort + " --loss 3% --seed 1")
	studio := sh.start("dcp-send -i ours.af --loop --restamp=3s -o tcp://127.0.0.1:0 -o studio.af")
	main := sh.start("dcp-send -i tcp://" + studio.listening() + " -o dcp.udp.pft://" + path.listening() + "?fec=5")
	sh.awaitBytes("studio.af", 20*frameSize)
	spare := sh.start("dcp-send -i tcp://" + studio.listening() + " --renumber -o dcp.udp.pft://" + sparePort + "?fec=2 -o spare.af")
	sh.awaitBytes("spare.af", 10*frameSize)
	intruder := sh.start("dcp-send -i theirs.af --loop --restamp=3s -o dcp.udp.pft://" + mainPort + "?fec=2 -o intruder.af")
	sh.awaitBytes("intruder.af", len(sh.read("theirs.af")))
	testenv.Check(t, main.Process.Kill())
	_ = main.Wait() // it was killed
	killedAt := len(sh.read("studio.af")) / frameSize

	site.exits(0)
	for _, p := range []*process{intruder, spare, studio, path} {
		_ = p.Process.Kill() // they have no more to tell
		_ = p.Wait()
	}
	if killedAt >= frames {
		t.Fatalf("the main was killed only at frame %d", killedAt)
	}
	sent, aired := testenv.SplitAF(sh.read("studio.af")[:frames*frameSize]), testenv.SplitAF(sh.read("air.af"))
	for n, packet := range aired {
		if !bytes.Equal(testenv.Must(af.Parse(packet)).Payload, testenv.Must(af.Parse(sent[n])).Payload) {
			t.Fatalf("frame %d on air is not the studio's; the main was killed at %d\n%s", n, killedAt, &site.stderr)
		}
	}
	var r struct {
		Packets  struct{ Repaired, Lost, Foreign int }
		Release  struct{ Timed, Dropped int }
		Switches int
	}
	testenv.Check(t, json.Unmarshal(sh.read("site.json"), &r))
	if len(aired) != frames || r.Release.Timed < frames || r.Release.Dropped+r.Packets.Lost > 0 ||
		r.Packets.Repaired == 0 || r.Packets.Foreign == 0 || r.Switches != 1 {
		t.Errorf("%d frames went on air: %+v\n%s", len(aired), r, &site.stderr)
	}
}
