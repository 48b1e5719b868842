package soak

import (
	"context"
	"net/netip"
	"time"

	"github.com/dcp/dcp/internal/receive/engine"
	"github.com/dcp/dcp/internal/twoway/resend"
	"github.com/dcp/dcp/pkg/pft"
)

// virtual is the receiver's engine on the stream's clock. Its sender is the plan.
// What a state machine refuses goes unremarked here, and shows in the verdict.
type virtual struct {
	config Config
	engine *engine.Engine
	clock  time.Duration
	ready  []engine.Delivery
	// stepwise has the engine look at every datagram on its own. A packet that is
	// recoverable can cease to be when more wrong bytes arrive.
	stepwise bool
	// resenders has one for each path, or none.
	resenders []*resender
}

// A resender is both ends of resend=1 on one path.
type resender struct {
	history   *resend.History
	responder *resend.Responder
	requester *resend.Requester
	answers   [][]byte
}

func (r *resender) restart(seed uint32) {
	r.history = resend.NewHistory(seed)
	r.responder = resend.NewResponder(resend.ResponderConfig{}, r.history)
}

func newVirtual(c Config) *virtual {
	v := &virtual{config: c}
	v.engine = engine.New(engine.Config{
		ReassemblerConfig: pft.ReassemblerConfig{Wait: c.Wait}, Filters: make([]pft.Filter, len(c.Paths)), OnWhole: v.noteWhole,
	}, epoch)
	for _, path := range c.Paths {
		v.stepwise = v.stepwise || path.Link.Corrupt > 0 || path.Link.BitErrors > 0
		if c.Resend {
			r := &resender{requester: resend.NewRequester(resend.RequesterConfig{Wait: c.Wait}, epoch)}
			r.restart(0)
			v.resenders = append(v.resenders, r)
		}
	}
	return v
}

// overUDP has the engine treat the paths as a Receiver treats UDP.
func (v *virtual) overUDP() *virtual {
	for path := range v.config.Paths {
		v.engine.SetRules(path, engine.InputRules{Checksums: true})
	}
	return v
}

func (v *virtual) noteWhole(p pft.Packet) {
	for _, r := range v.resenders {
		r.requester.Completed(v.time(), p.Header.Seq, v.engine.Wait())
	}
}

func (v *virtual) advance(_ context.Context, streamTime time.Duration) { v.clock = streamTime }

func (v *virtual) now() time.Duration   { return v.clock }
func (v *virtual) awake() time.Duration { return v.clock }
func (v *virtual) overflows() uint64    { return 0 }
func (v *virtual) time() time.Time      { return epoch.Add(v.clock) }

// close does not flush: a live receiver has only its deadlines.
func (v *virtual) close() (uint64, error) { return 0, nil }

func (v *virtual) send(n int64, _ []byte) error {
	for _, r := range v.resenders {
		if v.config.restartsAt(n) {
			r.restart(uint32(n))
		}
	}
	return nil
}

func (v *virtual) departed(path int, planned []byte) []byte {
	if v.config.Resend {
		v.resenders[path].history.Add(v.time(), planned)
		v.resenders[path].responder.Sent(v.time(), len(planned))
	}
	return planned
}

func (v *virtual) arrive(path int, datagram []byte) error {
	units := []resend.Datagram{{Bytes: datagram}}
	if v.config.Resend {
		units, _ = v.resenders[path].requester.Push(units[:0], v.time(), units[0])
	}
	v.push(path, units)
	return nil
}

func (v *virtual) push(path int, units []resend.Datagram) {
	for _, unit := range units {
		_ = v.engine.Push(v.time(), path, unit.Bytes)
	}
	if v.stepwise {
		v.ready = v.engine.Collect(v.ready, v.time())
	}
}

func (v *virtual) request(path int, datagram []byte) error {
	r := v.resenders[path]
	units, response, _ := r.responder.Handle(v.time(), netip.AddrPort{}, datagram)
	r.answers = append(r.answers, units...)
	if response != nil {
		r.answers = append(r.answers, response)
	}
	return nil
}

func (v *virtual) talk(path int) (answers, requests [][]byte) {
	r := v.resenders[path]
	if due, ok := r.requester.Deadline(); ok && !due.After(v.time()) {
		var units []resend.Datagram
		units, requests = r.requester.Poll(nil, v.time())
		v.push(path, units)
	}
	answers = r.answers
	r.answers = nil
	return answers, requests
}

func (v *virtual) collect(dst []delivery) []delivery {
	v.ready = v.engine.Collect(v.ready, v.time())
	for _, d := range v.ready {
		dst = append(dst, delivery{d.Header.Seq, d.Bytes, v.clock})
	}
	clear(v.ready)
	v.ready = v.ready[:0]
	return dst
}

func (v *virtual) deadline(asking bool) time.Duration {
	next := never
	consider := func(due time.Time, ok bool) {
		if ok {
			next = min(next, max(due.Sub(epoch), v.clock+1))
		}
	}
	consider(v.engine.Deadline())
	for _, r := range v.resenders {
		if asking {
			consider(r.requester.Deadline())
		}
	}
	return next
}
