package engine_test

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/send/pseq"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/test/netem"
)

// A simulation sends packets of one codeword through two paths that cut them
// differently. Whether a packet is recoverable follows from the bytes that arrive.
type simulation struct {
	seed           uint64
	packets        int
	restartEvery   int // on average
	paths          [2]string
	pseqFollowsSEQ bool // as in senders that use a Pseq again after a restart
}

const (
	simulatedPeriod = 24 * time.Millisecond
	simulatedSize   = 96
	codewordSize    = simulatedSize + 48
)

func numbered(seq uint16, n int) []byte {
	payload := bytes.Repeat(binary.BigEndian.AppendUint32(nil, uint32(n)*2654435761), (simulatedSize-af.Overhead)/4)
	binary.BigEndian.PutUint32(payload, uint32(n))
	return testenv.Must(af.New(seq, payload).Append(nil))
}

func liveHeap() uint64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return stats.HeapAlloc
}

// run returns the live heap after a fifth of the packets, and at their end.
func (s simulation) run(t *testing.T) (early, late uint64) {
	t.Helper()
	rng, r := testenv.Rand(s.seed), newRig(false)
	start := r.now
	encoders := [2]*pft.Encoder{{Config: pft.Config{FEC: 2}}, {Config: pft.Config{FEC: 5}}}
	var links [2]*netem.Link[int]
	for i, text := range s.paths {
		links[i] = netem.NewLink[int](testenv.Must(netem.Parse(text)).New(s.seed + uint64(i)))
	}
	var expected [][]byte
	check := func() {
		for _, d := range r.got {
			if len(expected) == 0 || !bytes.Equal(d.Bytes, expected[0]) {
				t.Fatalf("got %.14x, want %.14x; %+v", d.Bytes, expected[:min(1, len(expected))], r.Stats())
			}
			expected = expected[1:]
		}
		r.got = r.got[:0]
	}
	runUntil := func(end time.Duration) {
		for {
			path, at := -1, end
			for i, link := range links {
				if due, ok := link.Deadline(); ok && due <= at {
					path, at = i, due
				}
			}
			r.pass(start.Add(at).Sub(r.now))
			if path < 0 {
				check()
				return
			}
			datagram, _, _ := links[path].Receive(at)
			r.sendOn(path, datagram.Bytes)
		}
	}

	var pseqs pseq.Counter
	seq, restarts, lastRestart, recoverable, now := uint16(65000), 0, 0, 0, time.Duration(0)
	for n := range s.packets {
		if n > lastRestart+100 && rng.IntN(s.restartEvery) == 0 {
			// Anywhere, or to a number that was used a moment ago, and with or without a pause.
			seq = []uint16{uint16(rng.Uint32()), seq - 20 - uint16(rng.IntN(200))}[restarts%2]
			now += time.Duration(restarts/2%2) * time.Second
			restarts, lastRestart = restarts+1, n
		}
		runUntil(now)
		packet, number := numbered(seq, n), pseqs.Next(seq)
		if s.pseqFollowsSEQ {
			number = seq
		}
		var arrived [codewordSize]bool
		for path, encoder := range encoders {
			wire, layout, err := encoder.Append(nil, number, packet)
			for index, fragment := range slices.Collect(slices.Chunk(testenv.Must(wire, err), layout.FragmentSize)) {
				copies := links[path].Send(now, fragment, 0)
				// Until the slow path has shown its lag, gaps are not kept open for it.
				for copies == 0 && path == 0 && now < time.Second {
					copies = links[path].Send(now, fragment, 0)
				}
				if copies > 0 {
					for at := index; at < codewordSize; at += layout.Count {
						arrived[at] = true
					}
				}
			}
		}
		if len(slices.DeleteFunc(arrived[:], func(has bool) bool { return !has })) >= simulatedSize {
			expected = append(expected, packet)
			recoverable++
		}
		seq, now = seq+1, now+simulatedPeriod
		if n == s.packets/5 {
			early = liveHeap()
		}
	}
	late = liveHeap()
	runUntil(now + 5*time.Second)
	if len(expected) > 0 || recoverable == s.packets {
		t.Fatalf("%d recoverable packets are missing, and %d were unrecoverable", len(expected), s.packets-recoverable)
	}
	t.Logf("%d sent, %d recoverable and delivered, %d restarts; %+v", s.packets, recoverable, restarts, r.Stats())
	return early, late
}

func TestAMillionPacketsThroughTwoBadPaths(t *testing.T) {
	s := simulation{seed: 1, packets: 1_000_000, restartEvery: 40_000, paths: [2]string{
		"loss 25% delay 20ms 15ms duplicate 1% outage 100s at 300s",
		"loss 30% delay 420ms 30ms reorder 2% 40ms",
	}}
	if !testenv.Long() || testenv.Race {
		s.packets, s.restartEvery = 30_000, 3000
	}
	if early, late := s.run(t); late > early+1<<20 {
		t.Fatalf("the heap has grown from %d to %d bytes", early, late)
	}
}

func TestFrequentRestartsThroughTwoBadPaths(t *testing.T) {
	for seed := range uint64(8) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			skew := cmp.Or(seed/2*150, 30)
			simulation{seed: 10 * seed, packets: 6000, restartEvery: 400, pseqFollowsSEQ: seed%2 == 1, paths: [2]string{
				"loss 30% delay 20ms 15ms", fmt.Sprintf("loss 35%% delay %dms 30ms", skew),
			}}.run(t)
		})
	}
}
