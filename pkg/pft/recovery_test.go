package pft_test

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/pft"
)

func TestAnyMLostFragmentsAreSurvived(t *testing.T) {
	rng := testenv.Rand(1)
	sizes := []int{20, 21, 206, 207, 208, 414, 415, 1233, 8192}
	for size := 22; size < 8192; size += 1 + rng.IntN(200) {
		sizes = append(sizes, size)
	}
	for _, size := range sizes {
		for m := 1; m <= 9; m++ {
			packet := newPacket(rng, 1, size)
			fragments := cut(pft.Config{FEC: pft.FEC(m), MTU: 1400}, 1, packet)
			// Neighbours are the worst case: they share the codewords' odd bytes.
			adjacent := slices.Clone(fragments[m:])
			rng.Shuffle(len(fragments), func(i, j int) { fragments[i], fragments[j] = fragments[j], fragments[i] })
			for _, kept := range [][]pft.Fragment{adjacent, fragments[m:]} {
				l := newLink(pft.ReassemblerConfig{Offline: true})
				l.send(kept...)
				l.end()
				l.expect(t, "m lost", packet)
			}
		}
	}
}

// A tally counts 2·errors + erasures for each codeword, from the damage alone.
type tally struct {
	load     []int
	wordSize int
}

func newTally(packetSize, k int) tally {
	t := tally{load: make([]int, (packetSize+k-1)/k), wordSize: k + 48}
	for i := range t.load {
		t.load[i] = t.wordSize
	}
	return t
}

func (t tally) arrive(sent, received pft.Fragment) {
	for row := range sent.Payload {
		word := (row*sent.Count + sent.Index) / t.wordSize
		if word >= len(t.load) {
			continue
		}
		t.load[word]--
		if received.Payload[row] != sent.Payload[row] {
			t.load[word] += 2
		}
	}
}

func (t tally) spare() int { return 48 - slices.Max(t.load) }

// trial sends fragments in random order, some lost and some with wrong bytes.
// After each one the packet must be out if it is proven, and not out if it
// never was recoverable. In the end it must be out exactly if it ever was.
func trial(t *testing.T, rng *rand.Rand, packet []byte, fragments []pft.Fragment, lost int, byteErrorRate float64) (recoverable bool) {
	t.Helper()
	l, count := newLink(pft.ReassemblerConfig{}), newTally(len(packet), int(fragments[0].K))
	for _, i := range rng.Perm(len(fragments))[min(lost, len(fragments)):] {
		received := spoiled(fragments[i])
		for j := range received.Payload {
			if byteErrorRate > 0 && rng.Float64() < byteErrorRate {
				received.Payload[j] ^= byte(1 + rng.IntN(255))
			}
		}
		count.arrive(fragments[i], received)
		recoverable = recoverable || count.spare() >= 0
		l.send(received)
		if count.spare() >= 2 && len(l.got) == 0 {
			t.Fatalf("%d bytes, %+v: held back with %d spare bytes", len(packet), received.Header, count.spare())
		}
	}
	l.pass(pft.DefaultWait)
	for _, p := range l.got {
		if !bytes.Equal(p.Bytes, packet) {
			t.Fatal("delivered wrong bytes")
		}
	}
	// Wrong bytes that fall on parity alone can leave a packet whole beyond the bound.
	if delivered := len(l.got) > 0; delivered != recoverable && (recoverable || byteErrorRate == 0) {
		t.Fatalf("%d bytes, %+v, %d lost: delivered %v, recoverable %v", len(packet), fragments[0].Header, lost, delivered, recoverable)
	}
	return recoverable
}

func TestDeliveredEqualsRecoverable(t *testing.T) {
	rules := map[string]func(words, m int) int{
		"V1.4.1": func(words, m int) int { return words * (48 / m) },
		"V1.3.1": func(words, m int) int { return 48 * words / m },
		"V1.2.1": func(words, m int) int { return 48 * words / (m + 1) },
	}
	for name, largest := range rules {
		for damage, byteErrorRate := range map[string]float64{"loss": 0, "loss and wrong bytes": 0.02} {
			t.Run(name+"/"+damage, func(t *testing.T) {
				const trials = 250
				rng, recoverable := testenv.Rand(2), 0
				for range trials {
					size, m := 20+rng.IntN(8173), 1+rng.IntN(9)
					words := (size + 206) / 207
					packet := newPacket(rng, 5, size)
					fragments := cutFreely(packet, (size+words-1)/words, largest(words, m))
					if trial(t, rng, packet, fragments, rng.IntN(m+4), byteErrorRate) {
						recoverable++
					}
				}
				if recoverable < trials/5 || recoverable > trials*9/10 {
					t.Fatalf("%d of %d were recoverable: the damage does not straddle the bound", recoverable, trials)
				}
			})
		}
	}
}

func TestEveryK(t *testing.T) {
	rng := testenv.Rand(3)
	for k := 1; k <= 207; k++ {
		packet := newPacket(rng, 5, 20+rng.IntN(500))
		fragments := cutFreely(packet, k, 1+rng.IntN(60))
		trial(t, rng, packet, fragments, len(fragments)*rng.IntN(50)/(k+48), 0)
	}
}

// Here the interleaver's fill is longer than a codeword, and how many fragments
// can be lost depends on which.
func TestHugePacket(t *testing.T) {
	rng := testenv.Rand(4)
	packet := newPacket(rng, 5, 400_000)
	fragments := cut(pft.Config{FEC: 1, MTU: 1472}, 0, packet)
	outcomes := map[bool]int{}
	for _, lost := range []int{0, 40, 52, 55, 58, 63} {
		outcomes[trial(t, rng, packet, fragments, lost, 0)]++
	}
	if !trial(t, rng, packet, fragments, 20, 0.005) || outcomes[true] < 3 || outcomes[false] == 0 {
		t.Fatalf("the damage does not straddle the bound: %v", outcomes)
	}
	for adjacent, want := range map[int][][]byte{48: {packet}, 49: nil} {
		l := newLink(pft.ReassemblerConfig{})
		l.send(fragments[adjacent:]...)
		l.end()
		l.expect(t, "adjacent fragments lost", want...)
	}
}

func TestBBCParityFault(t *testing.T) {
	all := parseAll(testenv.ReadVector(t, "dream/bbc-raw-fec2.pft"))
	want := testenv.ReadVector(t, "dream/bbc.expected.af")
	// Packet 0 has the right parity, so it also survives loss.
	for _, fragments := range [][]pft.Fragment{all, all[3:]} {
		l := newLink(pft.ReassemblerConfig{Offline: true})
		l.send(fragments...)
		l.end()
		var got []byte
		for _, p := range l.got {
			got = append(got, p.Bytes...)
		}
		if !bytes.Equal(got, want) {
			t.Fatalf("%d fragments gave %d packets", len(fragments), len(l.got))
		}
	}
}
