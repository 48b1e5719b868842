package engine_test

import (
	"fmt"
	"slices"
	"testing"
	"time"
)

var periods = []time.Duration{ms, 24 * ms, 100 * ms, 400 * ms}

// paced gives the packets of a timeline another period than 24 ms, and a lag.
func (tl timeline) paced(period, lag time.Duration) timeline {
	for i := range tl {
		tl[i].at = time.Duration(tl[i].at.Milliseconds()/24)*period + lag
	}
	return tl
}

func TestAStrayJustAheadCostsNoPacket(t *testing.T) {
	for _, period := range periods {
		for _, c := range []struct{ input, ahead int }{{0, 5}, {0, 12}, {0, 40}, {0, 64}, {0, 65}, {1, 20}, {1, 64}} {
			t.Run(fmt.Sprint(period, c), func(t *testing.T) {
				r, stray := newRig(false), label{'x', uint16(20 + c.ahead)}
				r.run(append(timeline{}.add(0, 0, "a0-199").paced(period, 0), arrival{20*period + period/4, c.input, [][]byte{stray.packet()}}))
				r.pass(3 * time.Second)
				if got := slices.DeleteFunc(r.delivered(), func(l label) bool { return l == stray }); !slices.Equal(got, labels("a0-199")) || len(r.got) != 201 || r.counts() != (counts{}) {
					t.Fatalf("got %d, %+v", len(r.got), r.counts())
				}
			})
		}
	}
}

func TestAPacketOvertakenAtTheStartIsLateAfterTheWaitToo(t *testing.T) {
	r := newRig(false)
	r.play("a3-19 a2 a20-29|")
	r.expect(t, "a3-29")
}

func TestJitterMakesNoStray(t *testing.T) {
	r := newRig(false)
	r.play("a0-9 a11-19 a10 a25|a20 a26")
	r.expect(t, "a0-19 a25-26")
}

// A receiver that starts amid a stream hears both paths at once, and may hear the
// slow one first.
func TestAFasterPathThatJoinsCostsNoPacket(t *testing.T) {
	for _, period := range periods {
		for _, lead := range []time.Duration{400 * ms, 1200 * ms, 1600 * ms} {
			for _, after := range []int{1, 30} {
				t.Run(fmt.Sprint(period, lead, after), func(t *testing.T) {
					r, first := newRig(false), after+int(lead/period)
					all := fmt.Sprintf("a0-%d", first+50)
					fast := timeline{}.add(1, 0, fmt.Sprintf("a%d _0 a%d-%d", first, first+2, first+50)).paced(period, time.Duration(after)*period+period/2)
					r.run(append(timeline{}.add(0, 0, all).paced(period, 0), fast...))
					r.expect(t, all)
				})
			}
		}
	}
}
