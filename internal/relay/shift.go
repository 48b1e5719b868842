package relay

import (
	"sync"

	"github.com/dcp/dcp/internal/receive/replay"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/mdi"
)

// ShiftStamps opens the part that moves every timestamp.
func ShiftStamps(r *Run, j *Job) (Hooks, error) {
	warn := sync.OnceFunc(func() { r.Console.Log.Warn("--shift leaves packets without a timestamp as they are") })
	var bytes []byte
	var mover mdi.Mover
	return Hooks{Rewrite: func(p dcp.Packet) dcp.Packet {
		bytes = append(bytes[:0], p.Bytes...)
		if p.Type != af.TypeTAG || !mover.Shift(replay.Payload(bytes), j.Shift) {
			warn()
			return p
		}
		replay.Seal(bytes, p.Header)
		p.Bytes = bytes
		p.Payload = replay.Payload(bytes)
		return p
	}}, nil
}
