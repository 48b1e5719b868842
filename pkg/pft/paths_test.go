package pft_test

import (
	"testing"

	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/pft"
)

func TestAlignedInputsPoolAtTheirOffset(t *testing.T) {
	rng, l := testenv.Rand(1), newLink(pft.ReassemblerConfig{})
	other := pft.Config{Address: pft.Address{Present: true, Source: 7}, MTU: 518}
	halves := func(seq uint16) []byte {
		packet := newPacket(rng, seq, 2000)
		l.sendOn(0, cut(pft.Config{MTU: 514}, seq, packet)[:2]...)
		l.sendOn(1, cut(other, seq+40_000, packet)[2:]...)
		return packet
	}
	halves(1)
	l.expect(t, "before the offset is known")

	whole := newPacket(rng, 2, 2000)
	l.sendOn(1, cut(other, 40_002, whole)...)
	l.sendOn(0, cut(pft.Config{}, 2, whole)...)
	inside.Of(l).Align(l.got[0], l.got[1])
	pooled := halves(3)
	l.expect(t, "aligned", whole, whole, pooled)

	inside.Of(l).Isolate(1, true)
	halves(4)
	l.expect(t, "isolated", whole, whole, pooled)
}

func TestAnotherInputsPacketLeavesAPartialOneAlone(t *testing.T) {
	rng, l := testenv.Rand(1), newLink(pft.ReassemblerConfig{})
	a, b := newPacket(rng, 1, 2000), newPacket(rng, 2, 2000)
	slow := cut(pft.Config{MTU: 600}, 5, a)
	l.sendOn(0, slow[:2]...)
	l.sendOn(1, cut(pft.Config{MTU: 600}, 5, b)...)
	l.sendOn(0, slow[2:]...)
	l.expect(t, "one Pseq, two packets", b, a)
}

func TestPoolingHidesNoPathsOwnPacket(t *testing.T) {
	packet, l := newPacket(testenv.Rand(1), 1, 3000), newLink(pft.ReassemblerConfig{})
	fragments := cut(pft.Config{FEC: 2}, 1, packet)
	half := len(fragments) / 2
	l.sendOn(0, fragments[:half]...)
	l.sendOn(1, fragments[half:]...)
	l.sendOn(0, fragments[half:]...)
	l.end()
	l.expect(t, "pooled, then alone", packet, packet)
	if !l.got[0].Pooled || l.got[1].Pooled || l.got[1].Input != 0 || l.got[1].Outcome.Repaired() {
		t.Fatalf("got %+v and %+v", l.got[0].Pooled, l.got[1].Outcome)
	}
	if inside.Of(l).Missing(0) != 0 || inside.Of(l).Missing(1) != uint64(half) || l.Stats() != (pft.Stats{}) {
		t.Fatalf("missing %d and %d, %+v", inside.Of(l).Missing(0), inside.Of(l).Missing(1), l.Stats())
	}
}

func TestABadInputSpoilsNoPoolingOfTheOthers(t *testing.T) {
	for _, inputs := range [][3]int{{0, 1, 2}, {0, 2, 1}, {1, 0, 2}, {1, 2, 0}, {2, 0, 1}, {2, 1, 0}} {
		rng, l := testenv.Rand(1), newLink(pft.ReassemblerConfig{})
		packet := newPacket(rng, 1, 3000)
		fragments := cut(pft.Config{FEC: 2}, 1, packet)
		for _, f := range fragments {
			f.Payload = testenv.Noise(rng, len(f.Payload))
			l.sendOn(inputs[0], f)
		}
		l.sendOn(inputs[1], fragments[1:len(fragments)/2]...)
		l.sendOn(inputs[2], fragments[len(fragments)/2:]...)
		l.expect(t, "two halves beside noise", packet)
	}
}

func TestOutcomeTellsTheParityUsed(t *testing.T) {
	const k = 200
	packet := newPacket(testenv.Rand(1), 1, 15*k)
	fragments := cutFreely(packet, k, 100)
	for lost := 1; lost <= 6; lost++ {
		want := 0
		for word := range 15 {
			erased := 0
			for at := word * (k + 48); at < (word+1)*(k+48); at++ {
				if at%len(fragments) < lost {
					erased++
				}
			}
			want = max(want, erased)
		}
		l := newLink(pft.ReassemblerConfig{})
		l.send(fragments[lost:]...)
		l.end()
		if got := l.got[0].Outcome.Erased(); got != want || inside.Of(l).Missing(0) != uint64(lost) {
			t.Errorf("%d lost: erased %d, want %d; missing %d", lost, got, want, inside.Of(l).Missing(0))
		}
	}
}
