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

func TestCompareNamesAnOffsetAndNoLoss(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	sh.run("dcp-send -i gen:mdi?label=A --count 30 -o a.fio")
	sh.run("dcp-send -i gen:mdi?label=B&seq=58 --count 30 -o b.fio")
	sh.run("dcp-send -i a.fio --shift 20ms -o later.fio")
	for second, want := range map[string]string{"b.fio": "differ in", "later.fio": "its timestamps are 20ms later than those of input 1"} {
		p := sh.start("dcp-recv -i a.fio --compare -i " + second).exits(1)
		p.concludes(want)
		said := p.stdout.String() + p.stderr.String()
		if strings.Contains(said, "losing") || strings.Contains(said, "lost") || strings.Contains(said, "lacks") {
			t.Errorf("with %s it says %s", second, said)
		}
	}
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
