package fault

import (
	"log/slog"
	"sync"
)

// A Log counts every fault by cause, and logs each cause as a [Lasting], so that a
// flood of bad input is not a flood of lines. It is safe for concurrent use.
type Log struct {
	// Singly is how many faults of each cause get a line each before that. Set it
	// before the first Add.
	Singly uint64

	logger *slog.Logger
	mu     sync.Mutex
	causes map[Cause]*tally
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
