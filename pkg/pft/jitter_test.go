package pft_test

import (
	"slices"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/pft"
)

// cutInFive gives fragments of which any two can be made up for by using all the parity.
func cutInFive(pseq uint16, packet []byte) []pft.Fragment {
	fragments := cutFreely(packet, 72, 24)
	for i := range fragments {
		fragments[i].Pseq = pseq
	}
	return fragments
}

// heldFor follows the deadlines until a packet comes out.
func (l *link) heldFor() time.Duration {
	start := l.now
	for len(l.got) == 0 {
		deadline, _ := l.Deadline()
		l.pass(deadline.Sub(l.now))
	}
	return l.now.Sub(start)
}

func TestUnprovenRepairWaitsAsLongAsItsPathSuggests(t *testing.T) {
	const ms = time.Millisecond
	type arrival struct {
		index int
		after time.Duration
	}
	orderly := []arrival{{0, 0}, {1, 0}, {2, 0}, {3, 0}, {4, 0}}
	spread := []arrival{{0, 0}, {1, 40 * ms}, {2, 40 * ms}, {3, 40 * ms}, {4, 40 * ms}}
	reordered := []arrival{{0, 0}, {2, 0}, {3, 0}, {4, 0}, {1, 60 * ms}}
	for _, c := range []struct {
		name          string
		serial, noCRC bool
		earlier       []arrival
		then          []int
		want          time.Duration
	}{
		{name: "first packet", then: []int{0, 2, 4}, want: 10 * ms},
		{name: "orderly", earlier: orderly, then: []int{0, 3, 4}, want: 10 * ms},
		{name: "orderly, end lost", earlier: orderly, then: []int{0, 1, 3}, want: 10 * ms},
		{name: "spread", earlier: spread, then: []int{0, 3, 4}, want: 10 * ms},
		{name: "spread, end still to come", earlier: spread, then: []int{0, 1, 3}, want: 50 * ms},
		{name: "reordered", earlier: reordered, then: []int{0, 3, 4}, want: 130 * ms},
		{name: "serial", serial: true, earlier: orderly, then: []int{0, 3, 4}, want: pft.DefaultWait},
		{name: "no CRC", noCRC: true, earlier: orderly, then: []int{0, 3, 4}, want: pft.DefaultWait},
	} {
		t.Run(c.name, func(t *testing.T) {
			rng, l := testenv.Rand(1), newLink(pft.ReassemblerConfig{})
			if !c.serial {
				inside.Of(l).NoteChecksums(0)
			}
			first := cutInFive(0, newPacket(rng, 0, 72))
			for _, a := range c.earlier {
				l.pass(a.after)
				l.send(first[a.index])
			}
			l.pass(400 * ms)
			l.got = nil
			packet := newPacket(rng, 1, 72)
			if c.noCRC {
				packet = withoutCRC(packet)
			}
			for _, index := range c.then {
				l.send(cutInFive(1, packet)[index])
			}
			if held := l.heldFor(); held != c.want {
				t.Errorf("held for %v, want %v", held, c.want)
			}
			l.expect(t, "after the wait", packet)
		})
	}
}

func TestPooledRepairIsTrustedOnlyIfEveryLinkIs(t *testing.T) {
	for want, checksummed := range map[time.Duration][]int{10 * time.Millisecond: {0, 1}, pft.DefaultWait: {1}} {
		l, packet := newLink(pft.ReassemblerConfig{}), newPacket(testenv.Rand(1), 0, 72)
		for _, input := range checksummed {
			inside.Of(l).NoteChecksums(input)
		}
		fragments := cutInFive(0, packet)
		l.sendOn(0, fragments[0])
		l.sendOn(1, fragments[3:]...)
		if held := l.heldFor(); held != want {
			t.Errorf("checksums on %v: held for %v, want %v", checksummed, held, want)
		}
		l.expect(t, "pooled", packet)
	}
}

func TestAForgottenInputLeavesNothingToItsSuccessor(t *testing.T) {
	rng, l := testenv.Rand(1), newLink(pft.ReassemblerConfig{})
	old, fresh := withoutCRC(newPacket(rng, 0, 72)), withoutCRC(newPacket(rng, 0, 72))
	l.sendOn(300, cutInFive(0, old)[:2]...)
	inside.Of(l).Forget(300)
	fragments := cutInFive(0, fresh)
	l.sendOn(300, fragments[2:4]...)
	l.pass(time.Second)
	l.expect(t, "two fragments of each sender")
	l.sendOn(300, slices.Concat(fragments[:2], fragments[4:])...)
	l.expect(t, "all of the second", fresh)
}
