package commands_test

import (
	"strings"
	"testing"
)

func TestTheIncidentOfASilenceFails(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	receiver := sh.start("dcp-recv -i udp://127.0.0.1:0 -o air.fio --incidents evidence")
	sh.run("dcp-send -i gen:mdi?mode=E --count 10 -o udp://" + receiver.listening())
	receiver.logged("alarm raised: no packet")
	receiver.terminate()
	sh.start("dcp-recv -i evidence/*.fio --analyze").exits(1).says("the feed was silent for")
}

func TestTheIncidentOfASwitchIsWhatWentOut(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	receiver := sh.start("dcp-recv -i udp://127.0.0.1:0 -i udp://127.0.0.1:0 --switch -o air.af --incidents evidence")
	main, spare := receiver.listening(), receiver.logged(`(?s)listening on [^\n]*input=.*listening on (\S+) `)
	first := sh.start("dcp-send -i gen:mdi?mode=E&seed=1 --count 15 -o udp://" + main)
	sh.run("dcp-send -i gen:mdi?mode=E&seed=2&offset=9s --count 30 -o udp://" + spare)
	first.exits(0)
	receiver.logged("alarm raised: no packet")
	receiver.terminate()

	sh.run("dcp-recv -i evidence/*.fio -o replayed.af")
	sh.expectFile("replayed.af", sh.read("air.af"))
	if inputs := sh.start("dcp-recv -i evidence/*.tap --compare").exits(1).stdout.String(); !strings.Contains(inputs, "15 frames") || !strings.Contains(inputs, "30 frames") {
		t.Errorf("the tap has\n%s", inputs)
	}
}
