package relay

import (
	"cmp"
	"context"
	"errors"
	"io"
	"time"

	"github.com/dcp/dcp/pkg/dcp"
)

// intake is what receive keeps from one call to the next.
type intake struct {
	count    int64
	onLoan   dcp.Packet
	nextLook time.Duration // when to describe the payload again
	failed   bool          // the last call returned the error of an input
}

// receive returns what the receiver delivers, on loan until the next call, and io.EOF after
// the last or at Count. If ctx ends first, no packet is lost.
func (r *Run) receive(ctx context.Context) (dcp.Packet, error) {
	in := &r.intake
	if in.onLoan.Bytes != nil {
		r.receiver.Recycle(in.onLoan)
		in.onLoan = dcp.Packet{}
	}
	if limit := r.Job().Count; limit != 0 && in.count >= limit {
		return dcp.Packet{}, io.EOF
	}
	packet, err := r.receiver.Receive(ctx)
	if errors.Is(err, io.EOF) && in.count == 0 && !r.Job().LiveLink() {
		err = cmp.Or(r.allRefused(), err)
	}
	in.failed = err != nil && unlessEnd(err) != nil && !errors.Is(err, ctx.Err())
	if err != nil {
		return dcp.Packet{}, err
	}
	in.onLoan = packet
	if packet.Filler {
		return packet, nil // it is for the outputs, and no sign of life
	}
	in.count++
	now := time.Since(r.started)
	r.lastPacket.Store(int64(now))
	if now >= in.nextLook {
		r.payload.Store(r.describe(packet))
		r.tellLeapSeconds()
		in.nextLook = now + time.Second
	}
	return packet, nil
}
