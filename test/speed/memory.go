//go:build linux

package main

import (
	"bytes"
	"fmt"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/dcp/dcp/internal/testenv"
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

// rate returns the AF megabytes a second of the median run within the budget.
func (t trial) rate(size int, budget time.Duration) (float64, error) {
	runtime.GC()
	var times []time.Duration
	for end := cpuTime() + budget; len(times) < 3 || cpuTime() < end; {
		t.prepare()
		began := cpuTime()
		t.run()
		times = append(times, cpuTime()-began)
		if !t.right() {
			return 0, fmt.Errorf("wrong result for packets of %d bytes", size)
		}
	}
	slices.Sort(times)
	return megabytesPerSecond(t.packets*size, times[len(times)/2]), nil
}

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

// newOwnTrial times all of package pft: headers, CRCs and interleaving too.
func newOwnTrial(w *workload, j job) trial {
	encoder, reassembler := &pft.Encoder{Config: config}, pft.NewReassembler(pft.ReassemblerConfig{Offline: true})
	var (
		stream  []byte
		pseq    uint16
		ready   []pft.Packet
		matched int
	)
	cut := func() {
		stream = stream[:0]
		for _, packet := range w.packets {
			stream = w.appendFragments(stream, encoder, pseq, packet, j)
			pseq++
		}
	}
	compare := func() {
		for _, p := range ready {
			if bytes.Equal(p.Bytes, w.packets[p.Header.Seq]) {
				matched++
			}
			reassembler.Recycle(p.Bytes)
		}
	}
	reassemble := func() {
		for rest := stream; len(rest) > 0; {
			f := testenv.Must(pft.Parse(rest))
			if err := reassembler.Push(time.Time{}, 0, f); err != nil {
				panic(err)
			}
			ready = reassembler.Collect(ready[:0], time.Time{})
			compare()
			rest = rest[f.Size():]
		}
		ready = reassembler.Flush(ready[:0])
		compare()
	}
	t := trial{packets: len(w.packets), prepare: cut, run: reassemble}
	t.right = func() bool {
		defer func() { matched = 0 }()
		if j == encode {
			reassemble()
		}
		return matched == len(w.packets)
	}
	if j == encode {
		t.prepare, t.run = func() {}, cut
	}
	return t
}
