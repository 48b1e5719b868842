package observe

import (
	"os"
	"sync/atomic"

	"github.com/dcp/dcp/internal/inspect/dump"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/transport"
)

// Dump prints each packet or fragment.
func Dump(r *relay.Run, j *relay.Job) (relay.Hooks, error) {
	out := newPrinter(r.Ending.Asked, os.Stdout, j.Drops() || j.LiveLink(), r.Console.Log)
	var lines []byte
	var timed atomic.Bool // a file without times gets made-up ones, which are not shown
	packets, fragments := dump.Packets{Tags: j.Dump == "tags", JSON: j.JSON}, dump.Fragments{JSON: j.JSON, Limit: j.Count}
	live := j.LiveInput()
	return relay.Hooks{
		Units: func(input int, units []transport.Unit) {
			for _, u := range units {
				timed.Store(live || !u.Time.IsZero())
				if j.Dump != "fragments" {
					return
				}
				lines = fragments.Append(lines[:0], dump.Unit{Input: input, Time: u.Time, Peer: u.Peer, Bytes: u.Bytes})
				out.print(named(j, lines))
			}
		},
		Packet: func(p dcp.Packet) error {
			if j.Dump != "fragments" {
				shown := dump.Packet{Packet: p.Packet, Address: p.Address, LostBefore: p.LostBefore}
				if timed.Load() {
					shown.Time = p.Time
				}
				lines = packets.Append(lines[:0], shown)
				out.print(named(j, lines))
			}
			if now := r.Job(); len(now.Outputs) > 0 || now.Analyzes() || now.Compare {
				return nil // the rest of the job goes on without its dump
			}
			return out.ended()
		},
		Finish: out.close,
	}, nil
}
