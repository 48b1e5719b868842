package endpoint

import (
	"sync"
	"sync/atomic"

	"github.com/dcp/dcp/internal/reuse"
)

// A Lender copies bursts for several readers, and uses the memory again when the last has
// returned it. What is never returned is left to the collector. The zero value is ready.
type Lender struct {
	mu      sync.Mutex
	buffers reuse.Buffers
	loans   reuse.Objects[loan]
}

type loan struct {
	lender  *Lender
	holders atomic.Int32
}

// Lend returns a copy that has one holder.
func (l *Lender) Lend(b Burst) Burst {
	l.mu.Lock()
	defer l.mu.Unlock()
	b.Bytes, b.loan = l.buffers.Clone(b.Bytes), l.loans.Get()
	b.loan.lender = l
	b.loan.holders.Store(1)
	return b
}

// Share adds a holder to a burst from a Lender.
func Share(b Burst) Burst {
	b.loan.holders.Add(1)
	return b
}

// Return ends one holder's use of a burst from a Lender.
func Return(b Burst) {
	if b.loan.holders.Add(-1) > 0 {
		return
	}
	l := b.loan.lender
	l.mu.Lock()
	defer l.mu.Unlock()
	l.buffers.Put(b.Bytes)
	l.loans.Put(b.loan)
}
