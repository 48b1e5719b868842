package observe

import (
	"slices"
	"sync"

	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/pkg/dcp"
)

// maxSigners is how many keys the report lists. Past it, the first goes.
const maxSigners = 16

// Signers notes which keys have signed the delivered packets, and when.
func Signers(*relay.Run, *relay.Job) (relay.Hooks, error) {
	var mu sync.Mutex
	var signers []report.Signer
	return relay.Hooks{
		Packet: func(p dcp.Packet) error {
			signed, _ := p.Signature() // the receiver delivers no others
			mu.Lock()
			defer mu.Unlock()
			i := slices.IndexFunc(signers, func(s report.Signer) bool { return s.Key == signed.KeyID })
			if i < 0 {
				signers = append(signers[max(len(signers)+1-maxSigners, 0):], report.Signer{Key: signed.KeyID, First: signed.Time})
				i = len(signers) - 1
			}
			signers[i].Packets++
			signers[i].Last = signed.Time
			return nil
		},
		Report: func(s *report.Stream) {
			mu.Lock()
			defer mu.Unlock()
			s.Signers = slices.Clone(signers)
		},
	}, nil
}
