package relay

import (
	"cmp"
	"context"
	"errors"
	"io"
	"time"

	"github.com/dcp/dcp/pkg/dcp"
)

// A Stage is a place between timed release and the outputs.
type Stage int

// A packet passes the stages in this order, after the observers have seen it.
const (
	// Shift is for changes to a frame's content.
	Shift Stage = iota
	// Sign is last, since no byte may change after it.
	Sign
	stages
)

// A Source returns the next packet, which is on loan until the next call, and io.EOF
// after the last. If ctx ends first, no packet is lost.
type Source func(ctx context.Context) (dcp.Packet, error)

// A Step rewrites, adds or leaves out the packets of next. It is called as each run
// opens, before there is a packet to take.
type Step func(r *Run, next Source) (Source, error)

func (r *Run) openSteps() (err error) {
	r.source = r.receive
	for _, step := range r.Steps {
		if step == nil {
			continue
		}
		r.source, err = step(r, r.source)
		if err != nil {
			return err
		}
	}
	return nil
}

// intake is what receive keeps from one call to the next.
type intake struct {
	count    int64
	onLoan   dcp.Packet
	nextLook time.Duration // when to describe the payload again
	failed   bool          // the last call returned the error of an input
}

// receive is the first Source: what the receiver delivers, up to Count.
func (r *Run) receive(ctx context.Context) (dcp.Packet, error) {
	in := &r.intake
	if in.onLoan.Bytes != nil {
		r.receiver.Recycle(in.onLoan)
		in.onLoan = dcp.Packet{}
	}
	if r.Count != 0 && in.count >= r.Count {
		return dcp.Packet{}, io.EOF
	}
	packet, err := r.receiver.Receive(ctx)
	if errors.Is(err, io.EOF) && in.count == 0 && !r.LiveLink() {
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
		in.nextLook = now + time.Second
	}
	return packet, r.show(packet)
}
