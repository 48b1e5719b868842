package analyze

import (
	"slices"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/pft"
)

const period = 400 * time.Millisecond

var (
	start  = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	signal = mdi.Signal{Audio: mdi.AudioTone, Start: start.Add(2 * time.Second)}
)

func timeOf(n int) time.Time { return start.Add(time.Duration(n) * period) }

// frame returns packet n of a sound MDI stream.
func frame(n int) af.Packet {
	return af.New(uint16(n), testenv.Must(signal.Frame(uint64(n)).Append(nil)))
}

func encode(p af.Packet) []byte { return testenv.Must(p.Append(nil)) }

func cutUp(config pft.Config, pseq int, packet []byte) (fragments []pft.Fragment) {
	stream, layout, err := (&pft.Encoder{Config: config}).Append(nil, uint16(pseq), packet)
	for b := range slices.Chunk(testenv.Must(stream, err), layout.FragmentSize) {
		fragments = append(fragments, testenv.Must(pft.Parse(b)))
	}
	return fragments
}

// A bench feeds an Analyzer of one input.
type bench struct {
	*Analyzer
	t *testing.T
}

func newBench(t *testing.T) bench { return bench{New([]Input{{Address: "in"}}, 0), t} }

func (b bench) send(at time.Time, fragments ...pft.Fragment) {
	for _, f := range fragments {
		b.Unit(0, Unit{Bytes: testenv.Must(f.Append(nil)), Time: at})
	}
}

func (b bench) deliver(n, lostBefore int) {
	b.Packet(Packet{Packet: frame(n), Time: timeOf(n), LostBefore: lostBefore})
}

// play sends and delivers the first packets of the stream. The link gets what
// change makes of each one's fragments.
func (b bench) play(packets int, config pft.Config, change func(n int, fragments []pft.Fragment) []pft.Fragment) *Report {
	for n := range packets {
		b.send(timeOf(n), change(n, cutUp(config, n, encode(frame(n))))...)
		b.deliver(n, 0)
	}
	return b.finish()
}

func (b bench) finish() *Report {
	r := b.Finish(Totals{})
	checkScreen(b.t, r)
	return r
}

func checkScreen(t *testing.T, r *Report) {
	t.Helper()
	lines := strings.Split(strings.TrimSuffix(r.Text(), "\n"), "\n")
	unfit := func(line string) bool {
		return utf8.RuneCountInString(line) > 79 || strings.ContainsFunc(line, func(r rune) bool { return !unicode.IsPrint(r) })
	}
	if len(lines) > 21 || slices.ContainsFunc(lines, unfit) || !strings.Contains(r.Text(), "Verdict   "+strings.ToUpper(r.Verdict)) {
		t.Fatalf("this is not one screen with a verdict:\n%s", r.Text())
	}
}

func breaches(r *Report) string {
	var ids []string
	for _, f := range r.Breaches {
		ids = append(ids, f.ID)
	}
	return strings.Join(ids, " ")
}

func without(fragments []pft.Fragment, indexes ...int) []pft.Fragment {
	return slices.DeleteFunc(fragments, func(f pft.Fragment) bool { return slices.Contains(indexes, f.Index) })
}

// blockByte returns byte j of the RS block that the fragments hold.
func blockByte(fragments []pft.Fragment, j int) *byte {
	return &fragments[j%len(fragments)].Payload[j/len(fragments)]
}

func expect[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}
