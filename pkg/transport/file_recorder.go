package transport

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/pkg/fio"
)

const (
	// A recorder stores what it has after writeSize bytes or maxDelay.
	writeSize = 256 << 10
	maxDelay  = 100 * time.Millisecond
	// retryAfter is the pause between attempts on a full disk.
	retryAfter = 500 * time.Millisecond
)

// A recorder gathers whole records, and stores them in large writes. If its source
// cannot wait, it outlasts a full disk: it keeps what it has gathered, drops what
// comes meanwhile, and tries again.
type recorder struct {
	out     *Output
	encoder *encoder
	resumes bool
	trouble *fault.Lasting

	mu       sync.Mutex
	shelf    *shelf
	timer    *time.Timer
	pending  []byte
	unstored OutputStats // what pending has been counted as
	latest   time.Time   // of the last burst, stored or not
	// markNext is for the first record after a stop.
	markNext bool
	failure  error
	finished bool
}

func openRecorder(out *Output, e *encoder) (*recorder, error) {
	r := &recorder{out: out, encoder: e, resumes: out.options.Append || out.options.Drop, trouble: fault.NewLasting(out.log, "unable to record")}
	var err error
	r.shelf, err = openShelf(out, e, r.resumes)
	if err != nil {
		return nil, err
	}
	r.markNext = r.shelf.continues
	r.timer = time.AfterFunc(time.Hour, r.tick)
	r.timer.Stop()
	return r, nil
}

func (r *recorder) write(b Burst) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.latest = b.Time
	if b.Time.IsZero() {
		r.latest = time.Now()
	}
	if r.failure == nil && len(r.pending) >= writeSize {
		r.store()
	}
	if r.failure != nil {
		return r.refusal()
	}
	if r.markNext && r.encoder.writesRecords() && !b.Time.IsZero() {
		b.Time = fio.MarkResumed(b.Time)
	} else if r.out.options.Append {
		b.Time = unmarked(b.Time)
	}
	before := len(r.pending)
	all, err := r.encoder.append(r.pending, b)
	if err != nil {
		return err
	}
	if r.shelf.isDue(r.latest, before, len(all)) {
		r.pending = all[:before]
		if before > 0 {
			r.store()
		}
		if r.failure != nil {
			return r.refusal()
		}
		r.shelf.rotate(r.latest)
		all, before = slices.Delete(all, 0, before), 0
	}
	r.pending, r.markNext = all, false
	if before == 0 {
		r.timer.Reset(maxDelay)
	}
	r.unstored.Packets++
	r.unstored.Units += uint64(cmp.Or(b.framedUnits, (len(b.Bytes)+b.unitSize()-1)/b.unitSize()))
	r.unstored.Bytes += uint64(len(b.Bytes))
	return nil
}

// unmarked is for a time read from a clock, of which one in a million would pass
// for the end of a recorder's pause.
func unmarked(t time.Time) time.Time {
	if fio.Resumed(t) {
		return t.Add(time.Nanosecond)
	}
	return t
}

func (r *recorder) refusal() error {
	if r.resumes {
		r.markNext = true
		return errNotSent
	}
	return r.failure
}

// flush leaves it to the timer, since a fast source empties the queue all the time.
func (r *recorder) flush() error { return nil }

func (r *recorder) tick() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.finished && len(r.pending) > 0 && (r.failure == nil || r.resumes) {
		r.store()
	}
}

func (r *recorder) store() {
	if r.failure != nil && r.shelf.isDue(r.latest, 0, 0) {
		r.shelf.rotate(r.latest)
	}
	r.failure = pathless(r.shelf.add(r.pending))
	switch {
	case r.failure == nil:
		r.pending, r.unstored = r.pending[:0], OutputStats{}
		r.out.health.set(Up)
		r.trouble.End()
	case r.resumes:
		r.out.health.down(r.failure)
		r.trouble.Begin(r.failure.Error())
		r.timer.Reset(retryAfter)
	}
}

func (r *recorder) finish(abandoned bool) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.pending) > 0 && (r.failure == nil || r.resumes) {
		r.store()
	}
	r.finished = true
	r.timer.Stop()
	r.trouble.Close()
	if r.failure == nil {
		return r.shelf.close(abandoned)
	}
	r.out.count(func(s *OutputStats) {
		s.Packets, s.Units, s.Bytes = s.Packets-r.unstored.Packets, s.Units-r.unstored.Units, s.Bytes-r.unstored.Bytes
		s.Dropped += r.unstored.Packets
	})
	return errors.Join(fmt.Errorf("the recording is incomplete: %w", r.failure), r.shelf.close(true))
}
