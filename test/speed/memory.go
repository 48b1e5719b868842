//go:build linux

package main

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/dcp/dcp/pkg/pft"
)

// batchBytes is how much one run of a trial handles.
const batchBytes = 240_000

// A trial is one contender at one job. Only run is timed.
type trial struct {
	packets      int // in one run
	prepare, run func()
	right        func() bool
}

// libfecTrial is nil without the libfec build tag.
var libfecTrial func(*workload, job) trial

func cpuTime() time.Duration {
	var t unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &t); err != nil {
		panic(err)
	}
	return time.Duration(t.Nano())
}

// A gauge takes one reading, in AF megabytes a second.
type gauge func() (float64, error)

// gauge reads the median run within the budget.
func (t trial) gauge(size int, budget time.Duration) gauge {
	return func() (float64, error) {
		var rates []float64
		for end := cpuTime() + budget; len(rates) == 0 || cpuTime() < end; {
			t.prepare()
			began := cpuTime()
			t.run()
			rates = append(rates, megabytesPerSecond(t.packets*size, cpuTime()-began))
			if !t.right() {
				return 0, fmt.Errorf("wrong result for packets of %d bytes", size)
			}
		}
		return median(rates), nil
	}
}

func median(values []float64) float64 { return slices.Sorted(slices.Values(values))[len(values)/2] }

func megabytesPerSecond(bytes int, took time.Duration) float64 {
	return float64(bytes) / 1e6 / took.Seconds()
}

func newCopyTrial(w *workload, _ job) trial {
	to := make([]byte, w.size)
	return trial{
		packets: len(w.packets),
		prepare: func() {},
		run: func() {
			for _, packet := range w.packets {
				copy(to, packet)
			}
		},
		right: func() bool { return bytes.Equal(to, w.packets[len(w.packets)-1]) },
	}
}

// A stream takes packets through all of package pft: headers, CRCs and
// interleaving too.
type stream struct {
	*workload
	encoder     pft.Encoder
	reassembler *pft.Reassembler
	wire        []byte
	ready       []pft.Packet

	sent, delivered int
	failed          bool
}

func (s *stream) cut(j job) {
	s.wire = s.wire[:0]
	for _, packet := range s.packets {
		s.wire = s.appendFragments(s.wire, &s.encoder, uint16(s.sent), packet, j)
		s.sent++
	}
}

func (s *stream) reassemble() {
	for burst := range slices.Chunk(s.wire, s.layout.TotalSize) {
		for at := 0; at < len(burst); at += s.layout.FragmentSize {
			f, err := pft.Parse(burst[at:])
			if err != nil || s.reassembler.Push(time.Time{}, 0, f) != nil {
				s.failed = true
			}
		}
		s.ready = s.reassembler.Collect(s.ready[:0], time.Time{})
		for i := range s.ready {
			packet := s.ready[i].Bytes
			s.failed = s.failed || !bytes.Equal(packet, s.packets[s.delivered%len(s.packets)])
			s.delivered++
			s.reassembler.Recycle(packet)
		}
	}
}

func newOwnTrial(w *workload, j job) trial {
	s := &stream{workload: w, encoder: pft.Encoder{Config: config}, reassembler: pft.NewReassembler(pft.ReassemblerConfig{Offline: true})}
	// A repair without spare parity waits for 64 more packets.
	keptUp := func() bool { return !s.failed && s.sent-s.delivered <= 66 }
	if j == encode {
		return trial{len(w.packets), func() {}, func() { s.cut(j) }, func() bool { s.reassemble(); return keptUp() }}
	}
	return trial{len(w.packets), func() { s.cut(j) }, s.reassemble, keptUp}
}
