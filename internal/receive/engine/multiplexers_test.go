package engine_test

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/receive/engine"
	"github.com/dcp/dcp/internal/receive/playout"
	"github.com/dcp/dcp/internal/receive/release"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/tag"
)

var onAir = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// ediPacket is frame l.seq of the multiplexer l.run, each of which has its own
// SEQ. With a stamp, frame 0 goes on air at that time.
func ediPacket(l label, stamp time.Time) []byte {
	counter := l.seq % 5000
	deti := []byte{byte(counter / 250), byte(counter % 250), 0xFF, 0x40 | byte(counter%8)<<3, 0, 0}
	if !stamp.IsZero() {
		const leapSeconds, ticksPerMillisecond = 5, 16384
		since2000 := stamp.Add(time.Duration(l.seq) * 24 * ms).Sub(time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC))
		deti[0] |= 0x80
		deti = binary.BigEndian.AppendUint64(deti, leapSeconds<<56|uint64(since2000/time.Second+leapSeconds)<<24|uint64(since2000%time.Second/ms)*ticksPerMillisecond)
	}
	payload := testenv.Must(tag.Packet{Items: []tag.Item{
		tag.New("*ptr", []byte("DETI\x00\x00\x00\x00")), tag.New("deti", deti), tag.New("info", []byte{l.run, byte(l.seq >> 8), byte(l.seq)}),
	}}.Append(nil))
	return testenv.Must(af.New(l.seq+uint16(l.run)*777, payload).Append(nil))
}

func (tl timeline) addEDI(input int, from time.Duration, script string, stamp time.Time) timeline {
	for i, l := range labels(script) {
		if l.run != '_' {
			tl = append(tl, arrival{from + time.Duration(i)*24*ms, input, [][]byte{ediPacket(l, stamp)}})
		}
	}
	return tl
}

// frames sums up EDI deliveries as a script.
func (r *rig) frames() string {
	var runs []string
	var first, last label
	for _, d := range r.got {
		info, _ := tag.Find(d.Bytes[af.HeaderSize:], "info")
		l := label{info.Value[0], binary.BigEndian.Uint16(info.Value[1:])}
		if l != (label{last.run, last.seq + 1}) {
			first, runs = l, append(runs, "")
		}
		last, runs[len(runs)-1] = l, fmt.Sprintf("%c%d-%d", l.run, first.seq, l.seq)
	}
	return strings.Join(runs, " ")
}

func rigWith(config engine.Config) *rig {
	config.Filters = make([]pft.Filter, 2)
	return &rig{Engine: engine.New(config, onAir), now: onAir}
}

func TestSwitch(t *testing.T) {
	for name, c := range map[string]struct {
		main, spare string
		spareLag    time.Duration
		out         string
		switches    uint64
	}{
		"both work":                   {"m0-99", "s0-99", -5 * ms, "m0-99", 0},
		"the spare outlives by lag":   {"m0-99", "s0-99", time.Second, "m0-99", 1},
		"one frame is lost":           {"m0-49 _0 m51-99", "s0-99", ms, "m0-49 s50-50 m51-99", 0},
		"both pause":                  {"m0-49 _0-99 m150-199", "s0-49 _0-99 s150-199", -5 * ms, "m0-49 m150-199", 0},
		"no main":                     {"", "s0-99", 0, "s0-99", 0},
		"main dies":                   {"m0-49", "s0-99", ms, "m0-49 s50-99", 1},
		"main dies, spare leads":      {"m0-49", "s0-99", -200 * ms, "m0-49 s50-99", 1},
		"main dies, spare lags":       {"m0-49", "s0-99", 900 * ms, "m0-49 s50-99", 1},
		"main dies at the very end":   {"m0-96", "s0-99", ms, "m0-96 s97-99", 0},
		"main dies at the wrap":       {"m4950-4998", "s4950-5049", ms, "m4950-4998 s4999-5049", 1},
		"not aligned":                 {"m0-49", "s2000-2099", -ms, "m0-49 s2050-2099", 1},
		"main returns":                {"m0-49 _0-49 m100-299", "s0-299", -100 * ms, "m0-49 s50-191 m192-299", 2},
		"main returns, and leads":     {"m0-49 _0-49 m100-299", "s0-299", 100 * ms, "m0-49 s50-183 m184-299", 2},
		"both die, the spare is back": {"m0-49", "s0-44 _0-154 s200-299", 900 * ms, "m0-49 s200-299", 1},
		"main flaps":                  {"m0-49 _0-29 m80-139 _0-29 m170-229 _0-29 m260-299", "s0-299", ms, "m0-49 s50-299", 1},
		"the spare dies in the hold":  {"m0-49 _0-29 m80-149", "s0-99", ms, "m0-49 s50-99 m100-149", 2},
	} {
		t.Run(name, func(t *testing.T) {
			r := rigWith(engine.Config{Policy: switching(playout.Policy{Hold: 2 * time.Second})})
			r.run(timeline{}.addEDI(0, time.Second, c.main, time.Time{}).addEDI(1, time.Second+c.spareLag, c.spare, time.Time{}))
			r.got = r.Flush(r.got)
			if got := r.frames(); got != c.out || r.Stats().Switches != c.switches {
				t.Fatalf("got %s after %d switches, want %s", got, r.Stats().Switches, c.out)
			}
		})
	}
}

func TestSwitchLeavesAMultiplexerThatStaysLate(t *testing.T) {
	for name, stamp := range map[string]time.Time{"for its timestamps": onAir.Add(100 * ms), "beside the other": {}} {
		t.Run(name, func(t *testing.T) {
			r := rigWith(engine.Config{Policy: switching(playout.Policy{})})
			// It falls behind in steps that are too short to be silence.
			r.run(timeline{}.addEDI(0, 0, "m0-49 _0-5 m50-59 _0-5 m60-179", stamp).addEDI(1, ms, "s0-199", stamp))
			var lastMain, firstSpare int
			if n, _ := fmt.Sscanf(r.frames(), "m0-%d s%d-199", &lastMain, &firstSpare); n != 2 || firstSpare != lastMain+1 || r.Stats().SwitchCause != playout.Lateness {
				t.Fatalf("got %s, since %s", r.frames(), r.Stats().SwitchCause)
			}
		})
	}
}

func TestSwitchLeavesAMultiplexerThatRepeatsOnePacket(t *testing.T) {
	r := rigWith(engine.Config{Policy: switching(playout.Policy{})})
	r.run(timeline{}.addEDI(0, 0, "m0-49"+strings.Repeat(" m49", 50), time.Time{}).addEDI(1, ms, "s0-99", time.Time{}))
	if got := r.frames(); got != "m0-49 s50-99" {
		t.Fatalf("got %s", got)
	}
}

func TestTimestampsAlignASpareThatIsSecondsBehind(t *testing.T) {
	r, stamp := rigWith(engine.Config{Policy: switching(playout.Policy{})}), onAir.Add(6*time.Second)
	r.run(timeline{}.addEDI(0, 0, "m0-299", stamp).addEDI(1, 5*time.Second, "s0-399", stamp))
	if got := r.frames(); got != "m0-299 s300-399" {
		t.Fatalf("got %s", got)
	}
}

func TestSwitchBetweenTwoPathsWithoutACounter(t *testing.T) {
	for _, lag := range []time.Duration{-100 * ms, 700 * ms} {
		r := rigWith(engine.Config{Policy: switching(playout.Policy{})})
		r.run(timeline{}.add(0, time.Second, "a0-49").add(1, time.Second+lag, "a0-99"))
		r.expect(t, "a0-99")
	}
}

func TestMergeByCounter(t *testing.T) {
	for name, c := range map[string]struct{ main, spare, out string }{
		"gaps are filled":       {"m0-9 _0-4 m15-29", "s0-19 _0-4 s25-29", "m0-9 s10-14 m15-29"},
		"the counter wraps":     {"m4990-4998 _0-1 m5001-5009", "s4990-5009", "m4990-4998 s4999-5000 m5001-5009"},
		"both restart":          {"m0-49 n10-29 _0 n31-39", "s0-49 t10-39", "m0-49 n10-29 t30-30 n31-39"},
		"only the spare starts": {"m0-99", "s0-49 t10-59", "m0-99"},
	} {
		t.Run(name, func(t *testing.T) {
			r := rigWith(engine.Config{Policy: playout.Policy{Mode: playout.ByCounter}})
			r.run(timeline{}.addEDI(0, 0, c.main, time.Time{}).addEDI(1, 60*ms, c.spare, time.Time{}))
			r.pass(time.Second)
			if got := r.frames(); got != c.out {
				t.Fatalf("got %s, want %s", got, c.out)
			}
		})
	}
}

func TestUnderTimedReleaseAGapIsOpenUntilTheNextPacketIsDue(t *testing.T) {
	for _, margin := range []time.Duration{100 * ms, 3 * time.Second} {
		r := rigWith(engine.Config{Release: release.Rule{Stamps: true}})
		r.run(timeline{}.addEDI(0, 0, "m0 _0 m2-3", onAir.Add(margin)))
		r.pass(margin - 24*ms - 1)
		if got := r.frames(); got != "m0-0" {
			t.Fatalf("before it is due: %s", got)
		}
		r.pass(1)
		if r.frames() != "m0-0 m2-2" {
			t.Fatalf("when it is due: %s", r.frames())
		}
	}
}

func TestUnderADelayAGapIsOpenForThreeQuartersOfIt(t *testing.T) {
	for _, delay := range []time.Duration{100 * ms, 2 * time.Second} {
		for late, want := range map[time.Duration]string{-1: "a0-2", 1: "a0 a2"} {
			r := rigWith(engine.Config{Release: release.Rule{Delay: delay}})
			r.run(timeline{}.add(0, 0, "a0 _0 a2").add(0, 48*ms+delay*3/4+late, "a1"))
			r.pass(time.Minute)
			r.expect(t, want)
		}
	}
}

func TestUnprovenRepairLeavesInTimeForItsRelease(t *testing.T) {
	r := rigWith(engine.Config{Release: release.Rule{Stamps: true}})
	payload := testenv.Must(mdi.Signal{Start: onAir.Add(100 * ms)}.Frame(0).Append(nil))
	packet := testenv.Must(af.New(0, append(payload, make([]byte, 10*192-af.Overhead-len(payload))...)).Append(nil))
	r.sendOn(0, cutWith(pft.Config{FEC: 2}, 0, packet)[2:]...)
	r.pass(90 * ms)
	if len(r.got) != 0 {
		t.Fatal("the repair did not wait for proof")
	}
	r.pass(10 * ms)
	if len(r.got) != 1 {
		t.Fatal("the repair is not out in time")
	}
}

func switching(p playout.Policy) playout.Policy {
	p.Mode, p.On = playout.Switch, cmp.Or(p.On, playout.Faults{Silence: true, Lateness: true, Loss: true})
	return p
}
