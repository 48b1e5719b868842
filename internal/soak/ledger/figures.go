package ledger

import (
	"math"
	"runtime/metrics"
	"time"

	"github.com/dcp/dcp/internal/soak/report"
)

// maxIntervals keeps a timeline the same size however long the run is.
const maxIntervals = 160

// A timeline joins its intervals in pairs whenever it is full.
type timeline struct {
	width     time.Duration
	intervals []report.Interval
}

// at returns the interval of a stream time. It is valid until the next call.
func (t *timeline) at(streamTime time.Duration) *report.Interval {
	for streamTime/t.width >= maxIntervals {
		joined := make([]report.Interval, (len(t.intervals)+1)/2, maxIntervals)
		for i, half := range t.intervals {
			join(&joined[i/2], half)
		}
		t.intervals, t.width = joined, 2*t.width
	}
	i := int(streamTime / t.width)
	for len(t.intervals) <= i {
		t.intervals = append(t.intervals, report.Interval{HeapBytes: liveHeap()})
	}
	return &t.intervals[i]
}

func join(whole *report.Interval, part report.Interval) {
	whole.Datagrams += part.Datagrams
	whole.DatagramsLost += part.DatagramsLost
	whole.Packets += part.Packets
	whole.Repaired += part.Repaired
	whole.Lost += part.Lost
	whole.HeapBytes = max(whole.HeapBytes, part.HeapBytes)
}

func (t *timeline) report() []report.Interval {
	// The last packets' datagrams may spill into an interval of their own.
	if last := len(t.intervals) - 1; last > 0 && t.intervals[last].Packets == 0 {
		join(&t.intervals[last-1], t.intervals[last])
		t.intervals = t.intervals[:last]
	}
	for i := range t.intervals {
		t.intervals[i].Second = (time.Duration(i) * t.width).Seconds()
	}
	return append([]report.Interval{}, t.intervals...)
}

// liveHeap returns what the last garbage collection kept, or before the first,
// all that has been allocated.
func liveHeap() uint64 {
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(samples)
	if live := samples[0].Value.Uint64(); live > 0 {
		return live
	}
	return samples[1].Value.Uint64()
}

// delays is a histogram whose buckets are each 2% wider than the one before.
type delays struct {
	buckets [1300]struct {
		count   uint64
		longest time.Duration
	}
	count uint64
}

func (d *delays) add(delay time.Duration) {
	microseconds := float64(max(delay, 0)) / float64(time.Microsecond)
	bucket := &d.buckets[min(int(math.Log1p(microseconds)/0.02), len(d.buckets)-1)]
	bucket.count, bucket.longest = bucket.count+1, max(bucket.longest, delay)
	d.count++
}

func (d *delays) report() []report.Percentile {
	percentiles := []report.Percentile{}
	wanted, seen := []float64{10, 50, 90, 99, 99.9, 99.99, 100}, uint64(0)
	for _, bucket := range d.buckets {
		for seen += bucket.count; seen > 0 && len(wanted) > 0 && 100*float64(seen) >= wanted[0]*float64(d.count); wanted = wanted[1:] {
			percentiles = append(percentiles, report.Percentile{Percent: wanted[0], Milliseconds: float64(bucket.longest.Microseconds()) / 1000})
		}
	}
	return percentiles
}

// The buckets of headroom are under 0, then six bytes each, and last all 48.
const (
	headroomStep    = 6
	headroomBuckets = 2 + parity/headroomStep
)

func headroomBucket(headroom int) int {
	if headroom < 0 {
		return 0
	}
	return 1 + headroom/headroomStep
}

func headroomReport(counts [headroomBuckets]uint64) []report.Bucket {
	if counts == [headroomBuckets]uint64{} {
		return []report.Bucket{}
	}
	const worst = parity - wrong*255
	buckets := []report.Bucket{{From: worst, To: -1, Count: counts[0]}}
	for i, count := range counts[1:] {
		from := int64(i * headroomStep)
		buckets = append(buckets, report.Bucket{From: from, To: min(from+headroomStep-1, parity), Count: count})
	}
	return buckets
}
