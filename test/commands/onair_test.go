package commands_test

import (
	"bytes"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
)

// without returns a bare AF file that lacks some of its packets.
func without(stream []byte, lost ...int) (rest []byte) {
	for n, packet := range testenv.SplitAF(stream) {
		if !slices.Contains(lost, n) {
			rest = append(rest, packet...)
		}
	}
	return rest
}

func payloadsOf(stream []byte) (payloads [][]byte) {
	for _, packet := range testenv.SplitAF(stream) {
		payloads = append(payloads, testenv.Must(af.Parse(packet)).Payload)
	}
	return payloads
}

func TestDablinPlaysAFilledMultiplex(t *testing.T) {
	t.Parallel()
	testenv.Program(t, "dablin")
	sh := newShell(t)
	sh.write("in.af", without(testenv.ReadVector(t, "carriers/a.af"), 9, 20, 21, 22, 40))
	sh.run("dcp-recv -i in.af --fill 3 -o out.af --report r.json")
	if r := sh.read("r.json"); !regexp.MustCompile(`(?s)"lost": *5,[^}]*"filled": *5\b`).Match(r) || len(payloadsOf(sh.read("out.af"))) != 60 {
		t.Errorf("the report is %s", r)
	}
	said := sh.run("dablin -f edi -p -l Tone out.af").stderr.String()
	// Its MPEG library notes that a stream of zeros has no audio header.
	said = regexp.MustCompile(`Note: .*`).ReplaceAllString(said, "")
	if regexp.MustCompile(`(?i)crc|sync|\(FIB\)|ignored`).MatchString(said) || !regexp.MustCompile(`playing sub-channel`).MatchString(said) {
		t.Errorf("dablin says %s", said)
	}
}

func TestOnlyShortGapsAreFilledAndStampsShifted(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	whole := testenv.ReadVector(t, "odr/large.af")
	sh.write("in.af", without(whole, 5, 6, 20, 21, 22))
	sh.run("dcp-recv -i in.af --fill 2 --shift -1500ms -o out.af")
	got, want := payloadsOf(sh.read("out.af")), payloadsOf(without(whole, 20, 21, 22))
	if len(got) != len(want) {
		t.Fatalf("%d frames, want %d", len(got), len(want))
	}
	for n := range want {
		sent, _ := mdi.Inspect(want[n])
		sent.Time = sent.Time.Add(-1500 * time.Millisecond)
		if n == 5 || n == 6 {
			sent.Mark = mdi.MarkFiller
		}
		if frame, _ := mdi.Inspect(got[n]); frame != sent {
			t.Errorf("frame %d is %+v, want %+v", n, frame, sent)
		}
	}
}

func TestRestampedDABFramesKeepTheirOwnPhase(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	whole := testenv.ReadVector(t, "odr/large.af")
	sh.write("in.af", without(whole, 5, 37, 38, 39))
	sh.run("dcp-send -i in.af --loop --restamp --count 70 -o out.af")
	originals := payloadsOf(whole)
	first, _ := mdi.Inspect(originals[0])
	for n, payload := range payloadsOf(sh.read("out.af")) {
		content := payload[len(payload)/2:]
		original := slices.IndexFunc(originals, func(p []byte) bool { return bytes.HasSuffix(p, content) })
		if frame, _ := mdi.Inspect(payload); frame.Phase != (first.Phase+n)%8 || original%8 != n%8 {
			t.Fatalf("frame %d has phase %d, and was frame %d", n, frame.Phase, original)
		}
	}
}

func TestGeneratedMDIIsFitAndNotUnfitWhenFilled(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	for _, mode := range []string{"A", "B", "C", "D", "E"} {
		said := sh.run("dcp-recv -i gen:mdi?mode=" + mode + " --count 36 --fit-for-air -o whole.af").stdout.String()
		if !strings.Contains(said, " FIT for air") {
			t.Errorf("mode %s: %s", mode, said)
		}
		sh.write("in.af", without(sh.read("whole.af"), 4, 11, 12, 13, 14, 24))
		sh.run("dcp-recv -i in.af --fill 4 -o out.af")
		said = sh.run("dcp-recv -i out.af --fit-for-air --dump").stdout.String()
		if !strings.Contains(said, " FIT for air") || !strings.Contains(said, "PASS as DCP, but with 6 fillers") || strings.Count(said, " mark=filler") != 6 {
			t.Errorf("mode %s, filled: %s", mode, said)
		}
		if got := len(payloadsOf(sh.read("out.af"))); got != 36 {
			t.Errorf("mode %s: %d frames", mode, got)
		}
	}
}
