package fault

import (
	"log/slog"
	"sync"
	"time"
)

const (
	// calm is how long a fault must stay away to be over, and when its first total
	// is logged. Later totals come every totalsEvery.
	calm        = 10 * time.Second
	totalsEvery = time.Minute
	// detailLife is how long a detail serves before it is asked for again.
	detailLife = time.Second
)

// A Lasting logs a fault that may go on: its start, a total after ten seconds and
// then every minute, and its end. It is safe for concurrent use.
//
//	dropping packets: the output cannot keep up
//	still dropping packets: the output cannot keep up count=410 for=10s
//	no longer dropping packets count=523 for=12.7s
type Lasting struct {
	log  *slog.Logger
	what string
	// opening, if set, words the first line.
	opening func(detail string) string

	mu     sync.Mutex
	spell  *spell // nil while all is well
	ended  time.Time
	closed bool
}

// A spell is one stretch of a fault.
type spell struct {
	began, last, nextTotal time.Time
	count, reported        uint64
	held                   bool // it lasts until End
	mended                 bool // End has come, and nothing since
	relapse                bool // it began just after the one before
	once                   bool // a single Add, whose end is no news
	detail                 string
	detailAt               time.Time
	timer                  *time.Timer
}

// NewLasting returns a Lasting for a fault. what must read well after "still" and
// "no longer", as "dropping packets" and "unable to connect" do.
func NewLasting(log *slog.Logger, what string) *Lasting { return &Lasting{log: log, what: what} }

// Add counts n events of a fault that is over once ten seconds pass without one.
// detail may be nil. It is called at most once a second, and only within Add.
func (l *Lasting) Add(n uint64, detail func() string) {
	if n > 0 {
		const lastsUntilEnd = false
		l.note(n, lastsUntilEnd, detail)
	}
}

// Begin counts one failure of something that stays broken until End.
func (l *Lasting) Begin(detail string) {
	const lastsUntilEnd = true
	l.note(1, lastsUntilEnd, func() string { return detail })
}

// End says that the fault is over, and does nothing if there is none. One that
// keeps coming back is logged as over only after ten seconds without it.
func (l *Lasting) End() {
	l.mu.Lock()
	defer l.mu.Unlock()
	s := l.spell
	if s == nil {
		return
	}
	if s.held {
		s.held, s.last = false, time.Now()
	}
	if s.relapse {
		s.mended = true
		s.timer.Reset(time.Until(s.next()))
	} else {
		s.once = false
		l.finish()
	}
}

// Close stops the logging for good, without a line.
func (l *Lasting) Close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = true
	if l.spell != nil {
		l.spell.timer.Stop()
		l.spell = nil
	}
}

func (l *Lasting) note(n uint64, held bool, detail func() string) {
	now := time.Now()
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return
	}
	s, starts := l.spell, l.spell == nil
	if starts {
		s = &spell{began: now, nextTotal: now.Add(calm), reported: n, relapse: now.Sub(l.ended) < calm}
		s.timer = time.AfterFunc(calm, func() { l.review(s) })
		l.spell = s
	}
	s.count += n
	s.last = now
	s.held = s.held || held
	s.once = starts && !held
	if detail != nil && now.Sub(s.detailAt) >= detailLife {
		s.detail, s.detailAt = detail(), now
	}
	switch {
	case starts && l.opening != nil:
		l.log.Warn(l.opening(s.detail))
	case starts:
		l.log.Warn(join(l.what, ": ", s.detail))
	case s.mended:
		s.mended = false
		l.total(now)
	}
}

func (s *spell) next() time.Time {
	if over := s.last.Add(calm); s.mended || !s.held && over.Before(s.nextTotal) {
		return over
	}
	return s.nextTotal
}

func (l *Lasting) review(s *spell) {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	switch {
	case l.spell != s:
	case !s.held && now.Sub(s.last) >= calm:
		l.finish()
	default:
		l.total(now)
	}
}

// total logs a total that is due, unless the fault is away just now, and sets the timer.
func (l *Lasting) total(now time.Time) {
	s := l.spell
	if !s.mended && !now.Before(s.nextTotal) {
		if s.held || s.count > s.reported {
			l.log.Warn("still "+join(l.what, ": ", s.detail), "count", s.count, "for", rounded(now.Sub(s.began)))
		}
		s.reported, s.nextTotal = s.count, now.Add(totalsEvery)
	}
	s.timer.Reset(s.next().Sub(now))
}

func (l *Lasting) finish() {
	s := l.spell
	s.timer.Stop()
	l.spell, l.ended = nil, time.Now()
	if !s.once {
		l.log.InfoContext(Relief(), "no longer "+l.what, "count", s.count, "for", rounded(s.last.Sub(s.began)))
	}
}

func rounded(d time.Duration) string { return d.Round(100 * time.Millisecond).String() }

func join(text, separator, detail string) string {
	if detail == "" {
		return text
	}
	return text + separator + detail
}
