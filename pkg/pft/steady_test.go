package pft_test

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/pft"
)

// A flow is an endless stream from an Encoder to a Reassembler.
type flow struct {
	*link
	lost    int // fragments of each packet
	encoder pft.Encoder
	packets [][]byte
	wire    []byte

	sent, delivered int
}

func newFlow(size, lost int, offline bool) *flow {
	f := &flow{link: newLink(pft.ReassemblerConfig{Offline: offline}), lost: lost}
	f.encoder.Config.FEC = 2
	rng := testenv.Rand(5)
	for seq := range uint16(7) {
		f.packets = append(f.packets, newPacket(rng, seq, size))
	}
	return f
}

// next sends a packet, and recycles those that come out.
func (f *flow) next(tb testing.TB) {
	wire, layout, err := f.encoder.Append(f.wire[:0], uint16(f.sent), f.packets[f.sent%len(f.packets)])
	f.wire = wire
	if err != nil {
		tb.Fatal(err)
	}
	f.now = f.now.Add(24 * time.Millisecond)
	for index := range layout.Count {
		if (index+f.sent)%layout.Count >= f.lost {
			f.send(testenv.Must(pft.Parse(wire[index*layout.FragmentSize:])))
		}
	}
	f.sent++
	for _, p := range f.got {
		if !bytes.Equal(p.Bytes, f.packets[int(p.Pseq)%len(f.packets)]) {
			tb.Fatalf("Pseq %d has other bytes", p.Pseq)
		}
		clear(p.Bytes)
		f.Recycle(p.Bytes)
		f.delivered++
	}
	f.got = f.got[:0]
}

func TestSteadyStreamAllocatesNothing(t *testing.T) {
	for _, offline := range []bool{false, true} {
		for lost := range 3 {
			f := newFlow(600, lost, offline)
			thousand := func() {
				for range 1000 {
					f.next(t)
				}
			}
			thousand()
			// Outcomes come in batches, and a map now and then rebuilds itself.
			if allocations := testing.AllocsPerRun(1, thousand); allocations > 20 || f.delivered < f.sent-100 {
				t.Errorf("offline %v, %d lost: %v allocations in 1,000 packets, and %d of %d delivered",
					offline, lost, allocations, f.delivered, f.sent)
			}
		}
	}
}

func TestCleanCopyIsNotRepaired(t *testing.T) {
	packet := newPacket(testenv.Rand(1), 0, 6000)
	fragments := cut(pft.Config{FEC: 2}, 0, packet)
	l, allButLast := newLink(pft.ReassemblerConfig{}), fragments[:len(fragments)-1]
	l.sendOn(0, fragments...)
	l.sendOn(1, fragments...)
	l.expect(t, "two clean paths", packet, packet)
	if l.got[0].Outcome == nil || l.got[1].Outcome != nil {
		t.Fatal("FEC should have served the first copy early, and the second not at all")
	}
	l.sendOn(2, fragments[1:]...)
	l.expect(t, "a copy with a gap", packet, packet, packet)

	l.sendOn(3, allButLast...)
	deadline, _ := l.Deadline()
	if deadline.Sub(l.now) > 5*time.Millisecond {
		t.Fatalf("a copy without its tail waits %v", deadline.Sub(l.now))
	}
	l.pass(deadline.Sub(l.now))
	l.expect(t, "a copy without its tail", packet, packet, packet, packet)
}

// BenchmarkRoundTrip encodes and reassembles. Live, each fragment comes alone.
func BenchmarkRoundTrip(b *testing.B) {
	for _, size := range []int{600, 6000} {
		for _, offline := range []bool{true, false} {
			for _, lost := range []int{0, 2} {
				b.Run(fmt.Sprintf("size=%d/offline=%v/lost=%d", size, offline, lost), func(b *testing.B) {
					f := newFlow(size, lost, offline)
					b.SetBytes(int64(size))
					b.ReportAllocs()
					for b.Loop() {
						f.next(b)
					}
				})
			}
		}
	}
}
