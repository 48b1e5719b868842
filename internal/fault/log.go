package fault

import (
	"log/slog"
	"net/netip"
	"slices"
	"sync"
)

// A Log counts every fault by cause, and logs each cause as a [Lasting], so that a
// flood of bad input is not a flood of lines. It is safe for concurrent use.
type Log struct {
	// Singly is how many faults of each cause get a line each before that. Set it
	// before the first Add.
	Singly uint64

	logger  *slog.Logger
	mu      sync.Mutex
	causes  map[Cause]*tally
	refused netip.AddrPort
}

type tally struct {
	count uint64
	*Lasting
}

// NewLog returns a Log that writes to logger.
func NewLog(logger *slog.Logger) *Log { return &Log{logger: logger, causes: map[Cause]*tally{}} }

// Add counts a fault. where is seldom called, and returns the end of the
// sentence, such as "at byte 12".
func (l *Log) Add(cause Cause, where func() string) {
	l.mu.Lock()
	t := l.causes[cause]
	if t == nil {
		t = &tally{Lasting: NewLasting(l.logger, "skipping "+cause.Error())}
		t.opening = func(place string) string { return join("skipped "+cause.Error(), ", ", place) }
		l.causes[cause] = t
	}
	t.count++
	single := t.count < l.Singly
	l.mu.Unlock()
	if single {
		l.logger.Warn(t.opening(where()))
	} else {
		t.Add(1, where)
	}
}

// AddFrom counts a fault of a peer, which may be zero.
func (l *Log) AddFrom(cause Cause, peer netip.AddrPort) {
	if !peer.IsValid() {
		l.Add(cause, func() string { return "" })
		return
	}
	if cause == NotAllowed || slices.Contains(TrustCauses, cause) {
		l.mu.Lock()
		l.refused = peer
		l.mu.Unlock()
	}
	l.Add(cause, func() string { return "from " + peer.String() })
}

// Refused returns the last peer that was shut out for its address or its signature.
func (l *Log) Refused() netip.AddrPort {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.refused
}

// Close stops the totals of the faults that last. The counts stay.
func (l *Log) Close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, t := range l.causes {
		t.Close()
	}
}

// AddTo adds the counts so far to a map by cause.
func (l *Log) AddTo(counts map[string]uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for cause, t := range l.causes {
		counts[string(cause)] += t.count
	}
}
