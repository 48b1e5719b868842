package commands_test

import (
	"os"
	"strings"
	"testing"
)

func (p *process) concludes(text string) {
	p.t.Helper()
	if !strings.Contains(p.stdout.String(), text) {
		p.t.Errorf("%s does not print %q:\n%s", p, text, &p.stdout)
	}
}

func TestCompareHoldsRecordingsAgainstEachOther(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	sh.run("dcp-send -i gen:mdi?seed=1 --count 700 -o a.fio")
	sh.run("dcp-send -i gen:mdi?seed=2 --count 461 -o b.fio")
	sh.run("dcp-send --new-key key")
	sh.run("dcp-send -i a.fio --from 4s --renumber --sign key -o dcp.file.pft:signed.pft?fec=2")

	sh.run("dcp-recv -i a.fio -i signed.pft --compare").concludes("SAME in all 690 frames")
	different := sh.start("dcp-recv -i a.fio -i b.fio --compare").exits(1)
	different.concludes("inputs 1 and 2 differ in 461 frames")
	different.concludes("stream 0 (str0)")
	sh.start("dcp-recv -i a.fio -i b.fio --compare --json").exits(1).concludes(`"compared":461,"differing":461`)
	sh.start("dcp-recv -i a.fio --compare").exits(2).says("needs two inputs")
}

func TestCompareTellsOfLiveInputsAsTheyDiffer(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	receiver := sh.start("dcp-recv -i udp://127.0.0.1:0 -i udp://127.0.0.1:0 --compare")
	first, second := receiver.listening(), receiver.logged(`(?s)listening on [^\n]*input=.*listening on (\S+) `)
	// The generators follow the clock, so the first must reach well past the start of the second.
	sh.run("dcp-send -i gen:mdi?seed=1 --count 200 --speed 100 -o udp://" + first)
	sh.run("dcp-send -i gen:mdi?seed=2 --count 20 --speed 20 -o udp://" + second)
	receiver.logged("inputs 1 and 2 differ in frame")
	_ = receiver.Process.Signal(os.Interrupt) // exits shows a failure
	receiver.exits(1).concludes("differ in 20 of 20 frames")
}
