package dcp

import (
	"time"

	"github.com/dcp/dcp/internal/cores"
	"github.com/dcp/dcp/internal/format/signature"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/pkg/transport"
)

// A trustAhead checks the signatures in a file's units on all cores, as the engine takes
// them one by one. What it does not find, such as a packet that needs repair, the engine checks itself.
type trustAhead struct {
	signatures *signature.Ahead
	pool       *pft.Reassembler
	whole      []pft.Packet
}

// newTrustAhead returns nil where it would not help.
func (r *Receiver) newTrustAhead(t *Trust) *trustAhead {
	if t == nil || !r.offline || cores.Count() == 1 {
		return nil
	}
	return &trustAhead{
		signatures: signature.NewAhead(t.Feed, t.Keys),
		pool:       pft.NewReassembler(pft.ReassemblerConfig{MaxPacket: r.config.MaxPacket, Offline: true, NoRepair: true}),
	}
}

// check leaves all faults for the engine to find.
func (t *trustAhead) check(units []transport.Unit) {
	for _, unit := range units {
		if fragment, err := pft.Parse(unit.Bytes); err == nil {
			_ = t.pool.Push(time.Time{}, 0, fragment)
		} else {
			_, _ = t.pool.PushPacket(time.Time{}, 0, unit.Bytes)
		}
		t.whole = t.pool.Collect(t.whole[:0], time.Time{})
		for _, p := range t.whole {
			t.signatures.Add(p.Header, p.Bytes)
			t.pool.Recycle(p.Bytes)
		}
	}
	t.signatures.Check()
}
