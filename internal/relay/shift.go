package relay

import (
	"context"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/receive/replay"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/mdi"
)

// ShiftStamps returns the Step that moves every timestamp.
func ShiftStamps(by time.Duration) Step {
	return func(r *Run, next Source) (Source, error) {
		warn := sync.OnceFunc(func() { r.Console.Log.Warn("--shift leaves packets without a timestamp as they are") })
		var bytes []byte
		var mover mdi.Mover
		return func(ctx context.Context) (dcp.Packet, error) {
			p, err := next(ctx)
			if err != nil {
				return p, err
			}
			// The packet is only on loan, and an observer may still be reading it.
			bytes = append(bytes[:0], p.Bytes...)
			if p.Type != af.TypeTAG || !mover.Shift(replay.Payload(bytes), by) {
				warn()
				return p, nil
			}
			replay.Seal(bytes, p.Header)
			p.Bytes = bytes
			p.Payload = replay.Payload(bytes)
			return p, nil
		}, nil
	}
}
