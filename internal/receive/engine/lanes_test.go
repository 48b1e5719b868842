package engine_test

import (
	"slices"
	"testing"
	"time"

	"github.com/dcp/dcp/pkg/pft"
)

func TestEachSourceKeepsItsOwnOrder(t *testing.T) {
	one, two := pft.Address{Present: true, Source: 1}, pft.Address{Present: true, Source: 2}
	for filter, want := range map[pft.Filter]string{
		{}:                          "a0 b0 b1 a1 a2 b2",
		{BySource: true, Source: 2}: "b0-2",
	} {
		r := newRig(false, filter)
		for _, l := range labels("a0 b0 a2 b1 a1 b2") {
			r.sendOn(0, l.fragments(map[byte]pft.Address{'a': one, 'b': two}[l.run])...)
		}
		r.expect(t, want)
		if got := r.counts(); got != (counts{}) {
			t.Fatalf("%+v", got)
		}
	}
}

func TestTwoPathsGiveOneStream(t *testing.T) {
	r := newRig(false)
	for _, l := range labels("a10-19") {
		r.sendOn(0, l.packet())
		r.sendOn(1, label{'a', l.seq - 3}.fragments(pft.Address{Present: true, Source: 5})...)
	}
	r.expect(t, "a10-19")
}

func liveAndFile(t *testing.T, test func(*testing.T, *rig)) {
	t.Helper()
	t.Run("live", func(t *testing.T) { test(t, newRig(false)) })
	t.Run("file", func(t *testing.T) { test(t, newRig(true)) })
}

func TestOneSenderMayMixHeaderForms(t *testing.T) {
	forms := []pft.Address{{Present: true, Source: 1, Dest: 2}, {}, {}, {Present: true, Source: 1, Dest: pft.Broadcast}}
	liveAndFile(t, func(t *testing.T, r *rig) {
		const script = "a0 a2-299 b0-99"
		for _, l := range labels(script) {
			r.sendOn(0, l.fragments(forms[int(l.seq)%len(forms)])...)
			r.pass(24 * time.Millisecond)
		}
		r.got = r.Flush(r.got)
		r.expect(t, script)
		if got := r.counts(); got != (counts{lost: 1, restarts: 1}) {
			t.Fatalf("%+v", got)
		}
	})
}

func TestUnaddressedStreamBesideAnother(t *testing.T) {
	for _, period := range []time.Duration{24 * time.Millisecond, 400 * time.Millisecond} {
		for lead := range uint16(12) {
			liveAndFile(t, func(t *testing.T, r *rig) {
				want := map[byte][]label{}
				for _, a := range labels("a100-199") {
					b := label{'b', a.seq + lead - 1}
					r.sendOn(0, a.fragments(pft.Address{Present: true, Source: 1})...)
					r.sendOn(0, b.packet())
					r.pass(period)
					want['a'], want['b'] = append(want['a'], a), append(want['b'], b)
				}
				r.got = r.Flush(r.got)
				for run, want := range want {
					if got := slices.DeleteFunc(r.delivered(), func(l label) bool { return l.run != run }); !slices.Equal(got, want) {
						t.Fatalf("%d ahead, every %v: got %v", int(lead)-1, period, got)
					}
				}
			})
		}
	}
}

func TestBroadcastStreamBesideTheChosenOne(t *testing.T) {
	r := newRig(false, pft.Filter{ByDest: true, Dest: 2})
	var script []label
	for _, a := range labels("a0-99") {
		b := label{'b', 1000 + a.seq}
		r.sendOn(0, a.fragments(pft.Address{Present: true, Source: 1, Dest: 2})...)
		r.sendOn(0, b.fragments(pft.Address{Present: true, Source: 1, Dest: pft.Broadcast})...)
		r.pass(24 * time.Millisecond)
		script = append(script, a, b)
	}
	r.expectLabels(t, script)
}

func TestStreamThatEndsKeepsItsPlaceInAFile(t *testing.T) {
	const script = "a0-9 a11 b0-199 c5-9"
	r := newRig(true)
	for _, l := range labels(script) {
		r.sendOn(0, l.fragments(pft.Address{Present: true, Source: uint16(l.run)})...)
	}
	r.got = r.Flush(r.got)
	r.expect(t, script)
}

func TestManyStreamsLoseNothing(t *testing.T) {
	liveAndFile(t, func(t *testing.T, r *rig) {
		for n := range uint16(300) {
			r.sendOn(0, label{byte(n % 100), n / 100}.fragments(pft.Address{Present: true, Source: n % 100})...)
		}
		seen := map[label]bool{}
		r.got = r.Flush(r.got)
		for _, l := range r.delivered() {
			seen[l] = true
		}
		if len(seen) != 300 || len(r.got) != 300 {
			t.Fatalf("%d deliveries of %d of the 300 packets", len(r.got), len(seen))
		}
	})
}
