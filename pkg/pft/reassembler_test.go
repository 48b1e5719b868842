package pft_test

import (
	"bytes"
	"errors"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/inside"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
)

// exact returns a packet whose six fragments each hold 24 bytes of its one
// codeword, so that four of them decode with nothing to spare.
func exact(seq uint16, crc bool) ([]byte, []pft.Fragment) {
	packet := newPacket(testenv.Rand(uint64(seq)), seq, 96)
	if !crc {
		packet = withoutCRC(packet)
	}
	return packet, cut(pft.Config{FEC: 2}, 9, packet)
}

func TestUnprovenRepairWaits(t *testing.T) {
	packet, fragments := exact(1, true)
	for name, release := range map[string]func(*link){
		"a further fragment": func(l *link) { l.send(fragments[4]) },
		"the end":            (*link).end,
		"the wait":           func(l *link) { l.pass(time.Nanosecond) },
		"a gap given up":     func(l *link) { inside.Of(l).Concede(func(pft.Packet) bool { return true }); l.pass(0) },
	} {
		l := newLink(pft.ReassemblerConfig{})
		l.send(fragments[:4]...)
		if deadline, _ := l.Deadline(); deadline != l.now.Add(pft.DefaultWait) {
			t.Fatalf("deadline is %v from now", deadline.Sub(l.now))
		}
		l.pass(pft.DefaultWait - time.Nanosecond)
		l.expect(t, "before "+name)
		release(l)
		l.expect(t, "after "+name, packet)
	}
}

func TestWrongUnprovenRepairNeverLeaves(t *testing.T) {
	packet, fragments := exact(1, false)
	bothModes(t, func(t *testing.T, l *link) {
		l.send(spoiled(fragments[0], 10))
		l.send(fragments[1:]...)
		l.end()
		l.expect(t, "corrected by later fragments", packet)
	})
	bothModes(t, func(t *testing.T, l *link) {
		l.send(spoiled(fragments[0], 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14))
		l.send(fragments[1:5]...)
		l.end()
		l.expect(t, "contradicted by a later fragment")
	})
}

func TestFECGuardsAPacketWithoutCRC(t *testing.T) {
	packet := withoutCRC(newPacket(testenv.Rand(1), 1, 1000))
	l := newLink(pft.ReassemblerConfig{})
	l.send(spoiled(cut(pft.Config{FEC: pft.SinglePacketFEC}, 0, packet)[0], 30, 500))
	l.expect(t, "wrong data bytes", packet)
}

func TestWrongParityBesideARepair(t *testing.T) {
	packet := newPacket(testenv.Rand(1), 1, 414)
	wrong := []int{300} // a data byte of the second codeword
	for i := 207; i < 255; i++ {
		wrong = append(wrong, i)
	}
	l := newLink(pft.ReassemblerConfig{})
	l.send(spoiled(cut(pft.Config{FEC: pft.SinglePacketFEC}, 0, packet)[0], wrong...))
	l.expect(t, "first codeword's parity wrong", packet)
}

func TestOutcome(t *testing.T) {
	_, fragments := exact(1, true)
	var twice []pft.Fragment
	for _, f := range fragments {
		twice = append(twice, f, f)
	}
	for name, c := range map[string]struct {
		fragments []pft.Fragment
		repaired  bool
	}{
		"clean":             {fragments, false},
		"everything twice":  {twice, false},
		"wrong parity byte": {append(fragments[:5:5], spoiled(fragments[5], 23)), false},
		"one never came":    {fragments[1:], true},
		"wrong data byte":   {append([]pft.Fragment{spoiled(fragments[0], 3)}, fragments[1:]...), true},
	} {
		t.Run(name, func(t *testing.T) {
			bothModes(t, func(t *testing.T, l *link) {
				l.send(c.fragments...)
				l.pass(pft.DefaultWait)
				l.end()
				if o := l.got[0].Outcome; !o.Settled() || o.Repaired() != c.repaired || l.Stats() != (pft.Stats{}) {
					t.Fatalf("outcome %+v, %+v", o, l.Stats())
				}
			})
		})
	}
}

func TestProfileBReadsOnlyCompletePackets(t *testing.T) {
	packet, fragments := exact(1, true)
	l := newLink(pft.ReassemblerConfig{NoRepair: true})
	l.send(fragments[1:]...)
	l.pass(time.Second)
	l.expect(t, "one missing")
	l.send(fragments[0])
	l.expect(t, "complete", packet)
}

func TestAddressesKeepStreamsApart(t *testing.T) {
	rng, l := testenv.Rand(1), newLink(pft.ReassemblerConfig{})
	var packets [][]byte
	var second []pft.Fragment
	for _, address := range []pft.Address{{}, {Present: true}, {Present: true, Source: 1}, {Present: true, Dest: 1}} {
		packet := withoutCRC(newPacket(rng, 0, 100))
		fragments := cut(pft.Config{MTU: 80, Address: address}, 0, packet)
		l.send(fragments[0])
		packets, second = append(packets, packet), append(second, fragments[1])
	}
	l.send(second...)
	l.expect(t, "four streams with one Pseq", packets...)
}

func TestConflictsCostNoGoodPacket(t *testing.T) {
	packet := newPacket(testenv.Rand(1), 1, 600)
	for _, config := range []pft.Config{{MTU: 200}, {FEC: 1}} {
		good := cut(config, 3, packet)
		otherCount, otherSize, otherK, otherBytes := good[1], good[1], good[1], good[1]
		otherCount.Count++
		otherSize.Payload = otherSize.Payload[:50]
		otherK.FEC, otherK.K = true, 100
		otherBytes.Payload = make([]byte, len(good[1].Payload))
		for _, bad := range []pft.Fragment{otherCount, otherSize, otherK, otherBytes} {
			for at := range len(good) - 1 {
				l := newLink(pft.ReassemblerConfig{})
				l.send(slices.Insert(slices.Clone(good), at, bad)...)
				l.end()
				l.expect(t, "one conflicting fragment", packet)
				if l.Stats().Conflicts == 0 {
					t.Fatalf("%+v at %d was not counted", bad.Header, at)
				}
			}
		}
	}
}

func TestEndlessConflictsPushOutNothing(t *testing.T) {
	rng, l := testenv.Rand(1), newLink(pft.ReassemblerConfig{})
	packet := newPacket(rng, 1, 48_000)
	good := cut(pft.Config{}, 0, packet)
	l.send(good[:2]...)
	for n := range 6000 { // more bytes than the pool holds
		l.send(spoiled(good[1], n))
	}
	l.send(good[2])
	l.expect(t, "the first copies", packet)
}

func TestPseqUsedAgain(t *testing.T) {
	bothModes(t, func(t *testing.T, l *link) {
		var want [][]byte
		for seq, kept := range [][2]int{{0, 6}, {0, 5}, {0, 4}, {0, 6}, {0, 2}, {0, 6}, {1, 6}, {0, 6}} {
			packet, fragments := exact(uint16(seq), true)
			l.send(fragments[kept[0]:kept[1]]...)
			if kept[1]-kept[0] >= 4 {
				want = append(want, packet)
			}
		}
		l.end()
		l.expect(t, "every packet under one Pseq", want...)
	})
}

func TestStaleFragmentsNeverJoinAPacketWithoutCRC(t *testing.T) {
	rng := testenv.Rand(1)
	old, anew := withoutCRC(newPacket(rng, 1, 90)), withoutCRC(newPacket(rng, 2, 90))
	bothModes(t, func(t *testing.T, l *link) {
		l.send(cut(pft.Config{MTU: 44}, 0, old)[:2]...)
		l.send(cut(pft.Config{MTU: 44}, 0, anew)...)
		l.end()
		l.expect(t, "after a restart in mid-packet", anew)
	})
}

func TestRestartNeverFillsAnOldGapInAPacketWithoutCRC(t *testing.T) {
	for lost := range 3 {
		bothModes(t, func(t *testing.T, l *link) {
			rng := testenv.Rand(1)
			var want [][]byte
			for n := range 30 {
				packet := withoutCRC(newPacket(rng, uint16(n%10), 90))
				fragments := cut(pft.Config{MTU: 44}, uint16(n%10), packet)
				if n == 5 || n == 17 {
					fragments = slices.Delete(fragments, lost, lost+1)
				} else {
					want = append(want, packet)
				}
				l.send(fragments...)
			}
			l.end()
			l.expect(t, "three runs", want...)
		})
	}
}

func TestInputsPool(t *testing.T) {
	packet := newPacket(testenv.Rand(1), 1, 3000)
	weak, strong := cut(pft.Config{FEC: 2}, 0, packet), cut(pft.Config{FEC: 5}, 0, packet)
	l := newLink(pft.ReassemblerConfig{})
	l.sendOn(0, weak[len(weak)/3:]...)
	l.pass(pft.DefaultWait)
	l.expect(t, "one path alone")
	l.sendOn(1, strong[:len(strong)*2/3]...)
	l.expect(t, "both paths", packet)
}

func TestBadInputSpoilsNothing(t *testing.T) {
	rng := testenv.Rand(1)
	packet, fragments := exact(1, true)
	l := newLink(pft.ReassemblerConfig{})
	for _, f := range fragments[1:] {
		noise := f
		noise.Payload = testenv.Noise(rng, len(f.Payload))
		l.sendOn(0, noise)
		l.sendOn(1, f)
	}
	l.expect(t, "beside a path of noise", packet)
}

func TestFECFragmentsWithoutTheirFillByte(t *testing.T) {
	fragments := parseAll(workedFEC)
	fragments[3].Payload = fragments[3].Payload[:21]
	l := newLink(pft.ReassemblerConfig{})
	l.send(fragments[3], fragments[0])
	l.expect(t, "two of four", workedPacket)
}

func TestMaxPacket(t *testing.T) {
	const limit = 2000
	for _, config := range []pft.Config{{}, {MTU: 15}, {MTU: 1400}, {FEC: 9}, {FEC: 1, MTU: 17}} {
		for _, size := range []int{limit, limit + 1} {
			l := newLink(pft.ReassemblerConfig{MaxPacket: limit, Offline: true})
			refused := false
			for _, f := range cut(config, 0, newPacket(testenv.Rand(1), 0, size)) {
				refused = errors.Is(l.Push(l.now, 0, f), pft.ErrTooLarge) || refused
			}
			l.end()
			if fits := size <= limit; (len(l.got) == 1) != fits || (refused || l.Stats().TooLarge == 1) == fits {
				t.Errorf("%+v, %d bytes: %d packets, refused %v, %+v", config, size, len(l.got), refused, l.Stats())
			}
		}
	}
}

func heapInUse() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

func TestHeaderAloneAllocatesLittle(t *testing.T) {
	l, before := newLink(pft.ReassemblerConfig{}), heapInUse()
	for pseq := range uint16(1000) {
		l.send(pft.Fragment{Header: pft.Header{Pseq: pseq, Index: 999_999, Count: 1_000_000}, Payload: []byte{1}})
	}
	if grown := heapInUse() - before; grown > 2<<20 {
		t.Fatalf("1,000 claims of a megabyte took %d bytes", grown)
	}
	err := l.Push(l.now, 0, pft.Fragment{Header: pft.Header{Count: 1<<24 - 1}})
	if !errors.Is(err, pft.ErrTooLarge) {
		t.Fatalf("Fcount 2^24-1: %v", err)
	}
}

func TestFloodOfPartialPacketsCostsNoGoodOne(t *testing.T) {
	for _, junkSize := range []int{1, 8000} {
		rng, l, before := testenv.Rand(1), newLink(pft.ReassemblerConfig{}), heapInUse()
		first, second := newPacket(rng, 0, 100), newPacket(rng, 1, 100)
		l.send(cut(pft.Config{MTU: 70}, 0, first)...)
		halves := cut(pft.Config{MTU: 70}, 1, second)
		l.send(halves[0])
		junk := pft.Fragment{Header: pft.Header{Count: 100}, Payload: make([]byte, junkSize)}
		for i := range 3 * pft.MaxPending {
			junk.Pseq = uint16(i)
			l.send(junk)
		}
		if grown := heapInUse() - before; grown > 72<<20 || l.Stats().Evicted == 0 {
			t.Fatalf("heap grew by %d bytes; %+v", grown, l.Stats())
		}
		l.send(halves[1])
		l.expect(t, "around the flood", first, second)
	}
}

func TestPartialPacketsExpireWithoutTraffic(t *testing.T) {
	_, fragments := exact(1, true)
	l := newLink(pft.ReassemblerConfig{})
	l.send(fragments[0])
	for end := l.now.Add(75 * time.Second); l.now.Before(end); {
		deadline, waiting := l.Deadline()
		if !waiting {
			break
		}
		l.pass(deadline.Sub(l.now))
	}
	if _, waiting := l.Deadline(); waiting || l.Stats().Incomplete != 1 {
		t.Fatalf("still waiting: %v; %+v", waiting, l.Stats())
	}
}

// FuzzReassembler reads its input as a script: which fragment of which packet
// comes next, on which input, with what damage and after what pause.
func FuzzReassembler(f *testing.F) {
	f.Add([]byte{0, 0, 0, 4, 0, 0, 8, 0, 0, 12, 0, 0, 1, 0, 0}, false)
	f.Add(testenv.Noise(testenv.Rand(1), 600), true)
	f.Add(testenv.Noise(testenv.Rand(2), 600), false)
	var streams [4][]pft.Fragment
	_, streams[0] = exact(0, true)
	_, streams[1] = exact(1, false)
	streams[2] = cut(pft.Config{MTU: 30}, 9, workedPacket)
	streams[3] = cut(pft.Config{FEC: 3}, 10, workedPacket)
	f.Fuzz(func(t *testing.T, script []byte, offline bool) {
		l := newLink(pft.ReassemblerConfig{Offline: offline, MaxPacket: 1000})
		for ; len(script) >= 3; script = script[3:] {
			stream, action, value := streams[script[0]%4], script[1], script[2]
			fragment := stream[int(script[0]/4)%len(stream)]
			switch action >> 1 % 16 {
			case 1:
				fragment = spoiled(fragment, int(value)%len(fragment.Payload))
			case 2:
				fragment.Count = int(value)
			case 3:
				fragment.FEC, fragment.K = true, value
			case 4:
				fragment.Payload = fragment.Payload[:int(value)%len(fragment.Payload)]
			case 5:
				l.pass(time.Duration(value) * 50 * time.Millisecond)
			case 6:
				inside.Of(l).Concede(func(pft.Packet) bool { return true })
			}
			if l.Push(l.now, int(action&1), fragment) == nil && value%2 == 0 {
				l.pass(0)
			}
		}
		l.end()
		for _, p := range l.got {
			parsed, err := af.Parse(p.Bytes)
			if err != nil || !bytes.Equal(testenv.Must(parsed.Append(nil)), p.Bytes) || !p.Outcome.Settled() {
				t.Fatalf("delivered %x: %v, outcome %+v", p.Bytes, err, p.Outcome)
			}
		}
		if _, waiting := l.Deadline(); waiting {
			t.Fatal("something waits after Flush")
		}
	})
}
