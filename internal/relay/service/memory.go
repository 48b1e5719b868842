package service

import (
	"os"
	"runtime/debug"

	"github.com/dcp/dcp/internal/relay"
)

// limitMemory has the collector work harder near what the jobs' queues can hold.
// Left alone, it would let garbage double that.
func limitMemory(jobs ...relay.Job) {
	const base, perEndpoint, packets, pool = 144 << 20, 16 << 20, 20, 64 << 20
	limit := int64(base)
	for _, job := range jobs {
		limit += perEndpoint*int64(len(job.Inputs)+len(job.Outputs)) + packets*int64(job.PacketLimit())
		if job.Timed() {
			limit += pool
		}
		if job.Switch {
			limit += pool * int64(len(job.Inputs))
		}
	}
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(limit)
	}
	// Many streams keep much and discard little, so the collector need not let the heap double.
	const manyStreams, growthPercent = 100, 20
	if len(jobs) >= manyStreams && os.Getenv("GOGC") == "" {
		debug.SetGCPercent(growthPercent)
	}
}
