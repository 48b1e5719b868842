package observe

import (
	"os"
	"sync/atomic"

	"github.com/dcp/dcp/internal/inspect/dump"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/transport"
)

func (o *Inspection) openDump(r *relay.Run) error {
	out := newPrinter(r.Ending.Asked, os.Stdout, r.Drops() || r.LiveLink(), r.Console.Log)
	var lines []byte
	var timed atomic.Bool // a file without times gets made-up ones, which are not shown
	packets, fragments := dump.Packets{Tags: o.dump == dumpTags, JSON: o.asJSON}, dump.Fragments{JSON: o.asJSON, Limit: r.Count}
	live := r.LiveInput()
	r.Observe(relay.Observer{
		Units: func(input int, units []transport.Unit) {
			for _, u := range units {
				timed.Store(live || !u.Time.IsZero())
				if o.dump != dumpFragments {
					return
				}
				lines = fragments.Append(lines[:0], dump.Unit{Input: input, Time: u.Time, Peer: u.Peer, Bytes: u.Bytes})
				out.print(o.named(r.Name, lines))
			}
		},
		Packet: func(p dcp.Packet) error {
			if o.dump != dumpFragments {
				shown := dump.Packet{Packet: p.Packet, Address: p.Address, LostBefore: p.LostBefore}
				if timed.Load() {
					shown.Time = p.Time
				}
				lines = packets.Append(lines[:0], shown)
				out.print(o.named(r.Name, lines))
			}
			if len(r.Outputs) > 0 || o.analyzes() {
				return nil // the rest of the job goes on without its dump
			}
			return out.ended()
		},
		Finish: out.close,
	})
	return nil
}
