package commands_test

import (
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
)

func TestStandbyIsRefusedWhereItCannotWork(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	sh.write("gap.af", without(testenv.ReadVector(t, "grid/main.af"), 50))
	const site = "dcp-recv -i udp://127.0.0.1:0 -o out.fio --check "
	sh.run(site + "--grid --release -1s --standby gen:mdi")
	for flags, cause := range map[string]string{
		"--release -1s --standby gen:mdi":                   "--standby needs --grid",
		"--grid --standby gen:mdi":                          "--standby needs --release",
		"--grid --release -1s --standby gap.af":             "frames are missing",
		"--grid --release -1s --standby gen:mid":            `"mid" is no generator`,
		"--grid --release -1s --standby absent.af":          "absent.af",
		"--grid --release -1s --standby gen:mdi?seed=1":     "unfit for air",
		"--grid --release -1s --standby udp://127.0.0.1:19": "neither a recording nor gen:mdi",
	} {
		p := sh.start(site + flags)
		if p.Wait() == nil {
			t.Errorf("%s passes", flags)
		}
		p.says(cause)
	}
}

func TestGridTellsOfSignaturesThatItBreaks(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	sh.write("in.af", testenv.ReadVector(t, "grid/main.af"))
	sh.run("dcp-send --new-key key")
	sh.run("dcp-send -i in.af --sign key -o signed.af")
	const hub = "dcp-recv -i signed.af --trust key.pub --grid "
	sh.run(hub + "-o broken.af").says("frames whose signature --grid has made wrong: 200")
	for _, flags := range []string{"-o stripped.af?signature=strip", "--sign key -o again.af"} {
		if said := sh.run(hub + flags).stderr.String(); strings.Contains(said, "made wrong") {
			t.Errorf("with %s it says %s", flags, said)
		}
	}
	// A site that has the grid too changes nothing, so the hub's signature holds.
	sh.run("dcp-recv -i again.af --trust key.pub --grid -o site.af")
	sh.expectFile("site.af", sh.read("again.af"))
	sh.run("dcp-recv -i in.af --grid -o plain.af")
	sh.expectFile("stripped.af", sh.read("plain.af"))
}

func TestStandbyKeepsTheFeedsUTCOOverARestart(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	var feed []byte
	for _, p := range testenv.SplitAF(testenv.ReadVector(t, "grid/main.af")) {
		packet := testenv.Must(af.Parse(p))
		frame, _ := mdi.Inspect(packet.Payload)
		testenv.Check(t, new(mdi.Mover).Place(packet.Payload, testenv.Must(frame.Slot()), 9))
		feed = testenv.Must(packet.Append(feed))
	}
	sh.write("feed.af", feed)
	sh.run("dcp-recv -i feed.af --grid --standby gen:mdi --state state -o first.af")
	sh.run("dcp-recv -i udp://127.0.0.1:0 --grid --standby gen:mdi --release -1s --state state --for 4s -o second.af").says("the standby programme goes on air")
	if frame, _ := mdi.Inspect(payloadsOf(sh.read("second.af"))[0]); frame.LeapSeconds != 9 || frame.Mark != mdi.MarkStandby {
		t.Errorf("the first frame is %+v", frame)
	}
}
