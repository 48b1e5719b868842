package reorder_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/receive/delivery"
	"github.com/dcp/dcp/internal/receive/reorder"
	"github.com/dcp/dcp/pkg/mdi"
)

// order plays a script of words such as a0-9, a packet each 24 ms. The letter is the content.
// A capital comes by input 1, and the letters from x on from another peer if there are peers.
func order(site reorder.Site, peers bool, script string) (string, reorder.Stats) {
	const period = 24 * time.Millisecond
	var words []string
	var first, last uint16
	var letter byte
	site.Wait, site.Room = 250*time.Millisecond, 1<<20
	site.Patience = func(*delivery.Arrival) time.Duration { return 0 }
	site.Overtook = func(*delivery.Arrival) bool { return false }
	site.Discard = func(*delivery.Arrival, delivery.Refusal) {}
	o := reorder.New(&site, func(a *delivery.Arrival) {
		if a.Bytes[0] != letter || a.Header.Seq != last+1 {
			words, first = append(words, ""), a.Header.Seq
		}
		letter, last = a.Bytes[0], a.Header.Seq
		words[len(words)-1] = fmt.Sprintf("%c%d-%d", letter, first, last)
	})
	now := time.Second
	for word := range strings.FieldsSeq(script) {
		var from, to uint16
		if n, _ := fmt.Sscanf(word[1:], "%d-%d", &from, &to); n == 1 {
			to = from
		}
		for seq := from; seq != to+1; seq++ {
			content := strings.ToLower(word)[0]
			a := delivery.Arrival{Digest: (uint64(content)<<16 | uint64(seq)) * 0x9E3779B97F4A7C15, Began: now, Ready: now}
			a.Bytes, a.Header.Seq, a.Frame = []byte{content}, seq, mdi.Frame{Counter: uint64(seq) % 5000, CounterModulus: 5000, Period: period}
			if word[0] != content {
				a.Input = 1
			}
			if peers {
				a.Peer = netip.AddrPortFrom(netip.IPv6Loopback(), uint16(content/'x'))
			}
			a.Guarded = true
			o.Add(&a, now)
			o.Release(now, delivery.Decided)
			now += period
		}
	}
	o.Release(now, delivery.Flushing)
	return strings.Join(words, " "), site.Stats
}

func alternate(first, second string, from, to int) (script string) {
	for n := from; n <= to; n++ {
		script += fmt.Sprintf(" "+first+" "+second, n, n)
	}
	return script + " "
}

func TestOrder(t *testing.T) {
	live, file, byCounter := reorder.Site{}, reorder.Site{Offline: true}, reorder.Site{Offline: true, ByCounter: true}
	for name, c := range map[string]struct {
		site     reorder.Site
		peers    bool
		in, out  string
		restarts uint64
	}{
		"a stray moves nothing":        {live, false, "a0-4 b40000 a5-9", "a0-4 b40000-40000 a5-9", 0},
		"a restart passes the old end": {live, false, "a0-99 b50-199", "a0-99 b50-199", 1},
		"an old run captures no new":   {live, false, "a0-99 b20000-20299 c120-139", "a0-99 b20000-20299 c120-139", 2},
		"a path brings the past":       {live, false, "a100-139 A92-100 a140-149", "a100-149", 0},
		"a path is ahead of a restart": {live, false, "a0-19 A19 B21 b17-23", "a0-19 b17-23", 1},
		"a file waits for 64 packets":  {file, false, "a0 a2-65 a1 a67-131 a66", "a0-65 a67-131", 0},
		"files follow each other":      {file, false, "a0-99 B5000-5099", "a0-99 b5000-5099", 1},
		"a capture has one sender":     {file, true, "a0-9" + alternate("a%d", "x1%d", 10, 99) + "a100-199", "a0-199", 0},
		"its port may change":          {file, true, "a0-99 x100-199", "a0-99 x100-199", 0},
		"multiplexers fill each other": {byCounter, false, "a0-4 B0-9 a7-14", "a0-4 b5-9 a10-14", 0},
		"one of them restarts":         {byCounter, false, "a0-99 b50-59", "a0-99 b50-59", 1},
	} {
		if got, stats := order(c.site, c.peers, c.in); got != c.out || stats.Restarts != c.restarts {
			t.Errorf("%s: got %s and %+v, want %s", name, got, stats, c.out)
		}
	}
}

func TestAJumpOfSEQAloneIsNoLoss(t *testing.T) {
	const period = 400 * time.Millisecond
	var lost []int
	o := reorder.New(&reorder.Site{Offline: true, Room: 1 << 20}, func(a *delivery.Arrival) { lost = append(lost, a.LostBefore) })
	for _, p := range []struct{ seq, slot int }{{0, 0}, {1, 1}, {24, 2}, {25, 3}, {60, 7}} {
		a := delivery.Arrival{Digest: uint64(p.slot+1) * 0x9E3779B97F4A7C15}
		a.Header.Seq = uint16(p.seq)
		a.Frame = mdi.Frame{Counter: uint64(p.slot), CounterModulus: 1 << 32, Period: period, Time: time.Unix(1e9, 0).Add(time.Duration(p.slot) * period)}
		o.Add(&a, 0)
	}
	o.Release(0, delivery.Flushing)
	if fmt.Sprint(lost) != "[0 0 0 0 3]" {
		t.Errorf("lost before each: %v", lost)
	}
}

func TestAFileKeepsItsOrderWhereSEQGoesBackAndTheFramesGoOn(t *testing.T) {
	const period = 400 * time.Millisecond
	type stretch struct{ seq, slot, frames int }
	for name, stretches := range map[string][]stretch{
		"a change to a spare":  {{20, 0, 13}, {13, 13, 20}},
		"a restart":            {{5, 0, 10}, {0, 13, 18}},
		"restart upon restart": {{9, 0, 6}, {0, 8, 7}, {0, 17, 12}, {0, 30, 5}},
	} {
		for _, stamped := range []bool{true, false} {
			var want, got []uint64
			lost := 0
			o := reorder.New(&reorder.Site{Offline: true, Room: 1 << 20}, func(a *delivery.Arrival) {
				got, lost = append(got, a.Frame.Counter), lost+a.LostBefore
			})
			for _, s := range stretches {
				for i := range s.frames {
					slot := s.slot + i
					a := delivery.Arrival{Digest: uint64(slot+1) * 0x9E3779B97F4A7C15}
					a.Header.Seq, a.Frame = uint16(s.seq+i), mdi.Frame{Counter: uint64(slot), CounterModulus: 1 << 32, Period: period}
					if stamped {
						a.Frame.Time = time.Unix(1e9, 0).Add(time.Duration(slot) * period)
					}
					want = append(want, a.Frame.Counter)
					o.Add(&a, 0)
					o.Release(0, delivery.Decided)
				}
			}
			o.Release(0, delivery.Flushing)
			if missing := int(want[len(want)-1]) + 1 - len(want); !slices.Equal(got, want) || stamped && lost != missing {
				t.Errorf("%s, stamped %t: got %v with %d lost, want %d lost", name, stamped, got, lost, missing)
			}
		}
	}
}
