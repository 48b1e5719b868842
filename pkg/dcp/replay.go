package dcp

import (
	"cmp"
	"context"
	"io"
	"iter"

	"github.com/dcp/dcp/internal/engine"
	"github.com/dcp/dcp/internal/seqnum"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/transport"
)

// A Replay says how files and generators are played. The zero value is flat out.
type Replay struct {
	// Speed is the pace: 1 is real time, 0 is flat out.
	Speed float64
	// PacePipes applies Speed to pipes too.
	PacePipes bool
}

// play waits until a packet from a file is due. If it fails, the packet is
// offered again.
func (r *Receiver) play(ctx context.Context, p Packet, _ int) (Packet, error) {
	next := r.player.pacer
	next.step(p.Time, periodOf(p.Bytes))
	if !next.wait(ctx, r.stopped) {
		return Packet{}, cmp.Or(ctx.Err(), io.EOF)
	}
	if r.player.pacer = next; p.Time.IsZero() {
		p.Time = next.start.Add(next.elapsed)
	}
	return p, nil
}

// pusher returns what takes an input's units. Beside a live input, a file is
// paced before the engine, to which it then is one more link.
func (r *Receiver) pusher(ctx context.Context, in *input) func([]transport.Unit) bool {
	isPipe := in.Live() && in.address.Path() != ""
	if r.offline || r.config.Speed == 0 || in.Live() && (!isPipe || !r.config.PacePipes) {
		return func(units []transport.Unit) bool { return r.push(in, units) }
	}
	pace, newest := pacer{speed: r.config.Speed}, uint16(0)
	return func(units []transport.Unit) bool {
		for i, unit := range units {
			// Without times, each packet's first fragment sets the beat.
			number, valid := numberOf(unit.Bytes)
			if !unit.Time.IsZero() || valid && (pace.start.IsZero() || number != newest && !seqnum.Follows(newest, number, interleaving)) {
				r.mu.Lock()
				pace.step(unit.Time, r.period)
				r.mu.Unlock()
				newest = number
			}
			if !pace.wait(ctx, nil) || !r.push(in, units[i:i+1]) {
				return false
			}
		}
		return true
	}
}

// interleaving is how far back a fragment is taken for that of an earlier packet.
const interleaving = 64

// numberOf returns the Pseq or SEQ of a unit.
func numberOf(unit []byte) (number uint16, valid bool) {
	if h, _, err := pft.ParseHeader(unit); err == nil {
		return h.Pseq, true
	}
	h, _, err := af.ParseHeader(unit)
	return h.Seq, err == nil
}

// mergeFiles always reads on in the file that is furthest behind, so that
// recordings of two paths keep in step.
func (r *Receiver) mergeFiles(ctx context.Context, errs []error) {
	type file struct {
		next  func() ([]transport.Unit, bool)
		units []transport.Unit
	}
	files := make([]file, len(r.inputs))
	for i, in := range r.inputs {
		var stop func()
		files[i].next, stop = iter.Pull(func(yield func([]transport.Unit) bool) { errs[i] = r.run(ctx, in, yield) })
		defer stop()
	}
	for {
		behind, lowest := -1, uint16(0)
		for i := range files {
			f := &files[i]
			if len(f.units) == 0 {
				if f.units, _ = f.next(); len(f.units) == 0 {
					continue
				}
			}
			number, valid := numberOf(f.units[0].Bytes)
			if !valid {
				behind = i
				break
			}
			if behind < 0 || seqnum.Ahead(number, lowest) < 0 {
				behind, lowest = i, number
			}
		}
		if behind < 0 || !r.push(r.inputs[behind], files[behind].units[:1]) {
			return
		}
		files[behind].units = files[behind].units[1:]
	}
}

type player struct{ pacer pacer }

func (r *Receiver) preparePlayer() error {
	r.player.pacer.speed = r.config.Speed
	return nil
}

func (r *Receiver) playFiles(ctx context.Context, errs []error) {
	if len(r.inputs) == 1 {
		errs[0] = r.run(ctx, r.inputs[0], r.pusher(ctx, r.inputs[0]))
		return
	}
	r.mergeFiles(ctx, errs)
}

func (*player) edit(ready []engine.Delivery, _ int) []engine.Delivery { return ready }

func placeOf(_ *input, unit transport.Unit) string {
	if unit.Peer.IsValid() {
		return "from " + unit.Peer.String()
	}
	return ""
}
