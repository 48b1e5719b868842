package commands_test

import (
	"bytes"
	"os"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
)

func TestSoakIsTheMainJob(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	p := sh.run("dcp-soak --report soak.json")
	r := sh.report("soak.json")
	if r.Verdict != "pass" || r.Delivered != r.Recoverable || r.Delivered == 0 || r.Delivered == r.Sent || !strings.Contains(p.stdout.String(), "PASS") {
		t.Fatalf("%+v\n%s", r, &p.stdout)
	}
	sh.start("dcp-soak --packets 100 --fec 0 --loss 10% --max-loss 1% --report soak.json").exits(1).says("--max-loss")
	if r := sh.report("soak.json"); r.Verdict != "fail" || r.Sent != 100 {
		t.Fatalf("%+v", r)
	}
}

func TestWrongCallsExit2AndTouchNothing(t *testing.T) {
	sh := newShell(t)
	for line, cause := range map[string]string{
		"dcp-send -i gen:mdi":                            "-o",
		"dcp-recv":                                       "-i",
		"dcp-recv -i a.af b.af":                          "unexpected argument",
		"dcp-recv -i a.af --colour":                      "colour",
		"dcp-recv -i a.af --wait 250":                    "unit",
		"dcp-recv -i a.af --speed -1":                    "speed",
		"dcp-recv -i a.af --profile D":                   "A, B or C",
		"dcp-recv -i a.af --report no/r.json":            "directory",
		"dcp-send -i gen:mdi -o a.af -o b.fio?fec=2":     "dcp.file.pft",
		"dcp-send -i gen:mdi -o a.pft?fec=2 --profile b": "no FEC",
		"dcp-send -i gen:mdi -o a.pft --profile C":       "no PFT",
		"dcp-send -i gen:mdi -o a.pft?fce=2 --check":     `did you mean "fec"`,
		"dcp-send -i gen:mdi -o a.af -o ./a.af":          "same file",
		"dcp-send -i gen:test?size=2M -o a.af --check":   "--max-packet",
		"dcp-soak --loss 5":                              "%",
	} {
		sh.start(line).exits(2).says(cause)
	}
	sh.run("dcp-send -i absent.af -o a.pft?fec=2 -o tcp://127.0.0.1:1?allow=192.0.2.1,192.0.2.2 --check")
	if files := testenv.Must(os.ReadDir(sh.dir)); len(files) > 0 {
		t.Fatalf("left behind: %v", files)
	}
}

func TestFailedJobNamesTheFileAndKeepsOldOutput(t *testing.T) {
	sh := newShell(t)
	sh.write("noise.bin", testenv.Noise(testenv.Rand(1), 1<<20))
	sh.write("items.jsonl", []byte(`{"items":[]}`))
	precious := numbered(0, 100)
	sh.write("out.af", precious)
	sh.start("dcp-recv -i noise.bin -o out.af --report r.json").exits(1).says("noise.bin holds no DCP")
	sh.start("dcp-recv -i absent.af -o out.af").exits(1).says("absent.af")
	sh.start("dcp-recv -i items.jsonl -o out.af").exits(1).says("jsonl:")
	sh.start("dcp-send -i gen:mdi -o out.af -o no/such.af").exits(1).says("no/such.af")
	sh.expectFile("out.af", precious)
	if r := sh.report("r.json"); r.Inputs[0].Faults["not_dcp"] == 0 {
		t.Fatalf("%+v", r)
	}
}

func TestOutputNeverOverwritesAnInput(t *testing.T) {
	sh := newShell(t)
	sh.run("dcp-send -i gen:mdi -o in.af --count 3")
	want := sh.read("in.af")
	testenv.Check(t, os.Link(sh.path("in.af"), sh.path("hard.af")))
	testenv.Check(t, os.Symlink("in.af", sh.path("soft.af")))
	for _, output := range []string{"-o in.af", "-o ./in.af", "-o hard.af", "-o jsonl:soft.af", "-o dcp.file.pft:in.af:1:2"} {
		sh.start("dcp-recv -i in.af " + output).exits(2).says("same file")
	}
	sh.start("dcp-recv -i in.af -o b.af --report in.af").exits(2).says("left alone")
	redirected, file := sh.command("dcp-recv -i - -o in.af"), testenv.Must(os.Open(sh.path("in.af")))
	redirected.Stdin = file
	redirected.start().exits(2).says("same file")
	testenv.Check(t, file.Close())
	sh.expectFile("in.af", want)
}

func TestPipesCarryOnlyData(t *testing.T) {
	sh := newShell(t)
	lines := sh.run("dcp-send -i gen:mdi?mode=e -o jsonl:- -o sent.af --count 010").stdout.String()
	send := sh.command("dcp-send -i jsonl:- -o dcp.file.pft:-?fec=2")
	send.Stdin = strings.NewReader(lines)
	send.start().exits(0).says("10.00 packets/s", "overhead")
	receive := sh.command("dcp-recv -i -")
	receive.Stdin = strings.NewReader(send.stdout.String())
	if got := receive.start().exits(0).stdout.String(); strings.Count(lines, "\n") != 10 || !bytes.Equal([]byte(got), sh.read("sent.af")) {
		t.Fatalf("%d lines gave %d bytes", strings.Count(lines, "\n"), len(got))
	}
}

func TestProfileBReadsCompleteFECPackets(t *testing.T) {
	sh := newShell(t)
	sh.run("dcp-send -i gen:test -o sent.af -o a.pft?fec=2 --count 5")
	sh.write("cut.pft", sh.read("a.pft")[1:])
	sh.run("dcp-recv -i cut.pft -o b.af --profile B")
	sh.expectFile("b.af", sh.read("sent.af")[1000:])
	sh.run("dcp-recv -i cut.pft -o a.af --report r.json")
	sh.expectFile("a.af", sh.read("sent.af"))
	if r := sh.report("r.json"); r.Packets.Repaired != 1 {
		t.Fatalf("%+v", r)
	}
	sh.run("dcp-recv -i a.pft -o c.af --profile C").says("profile C")
	sh.expectFile("c.af", nil)
}

func TestVersionAgreesWithTheManual(t *testing.T) {
	manual := string(testenv.Must(os.ReadFile(root + "/docs/limits.md")))
	for _, name := range []string{"dcp-send", "dcp-recv", "dcp-soak"} {
		_, parameters, _ := strings.Cut(newShell(t).run(name+" --version").stdout.String(), "profile A\n")
		for line := range strings.Lines(parameters) {
			if fields := strings.Fields(line); !strings.Contains(manual, "| "+fields[0]+" | "+fields[1]+" |") {
				t.Errorf("docs/limits.md lacks %s", line)
			}
		}
		if strings.Count(parameters, "\n") != 5 {
			t.Errorf("%s states:\n%s", name, parameters)
		}
	}
}
