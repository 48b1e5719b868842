package file

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/link/endpoint"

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
	out     *endpoint.OutputEnv
	encoder *encoder
	resumes bool
	trouble *fault.Lasting

	mu       sync.Mutex
	files    *fileSet
	timer    *time.Timer
	pending  []byte
	unstored endpoint.OutputStats // what pending has been counted as
	latest   time.Time            // of the last burst, stored or not
	// markNext is for the first record after a stop.
	markNext bool
	failure  error
	finished bool
}

func openRecorder(out *endpoint.OutputEnv, e *encoder) (*recorder, error) {
	r := &recorder{out: out, encoder: e, resumes: out.Append || out.Drop, trouble: fault.NewLasting(out.Log, "unable to record")}
	var err error
	r.files, err = openFileSet(out, e, r.resumes)
	if err != nil {
		return nil, err
	}
	r.markNext = r.files.continues
	r.timer = time.AfterFunc(time.Hour, r.tick)
	r.timer.Stop()
	return r, nil
}

func (r *recorder) Write(b endpoint.Burst) error {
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
	} else if r.out.Append {
		b.Time = unmarked(b.Time)
	}
	before := len(r.pending)
	all, err := r.encoder.append(r.pending, b)
	if err != nil {
		return err
	}
	if r.files.isDue(r.latest, before, len(all)) {
		r.pending = all[:before]
		if before > 0 {
			r.store()
		}
		if r.failure != nil {
			return r.refusal()
		}
		r.files.rotate(r.latest)
		all, before = slices.Delete(all, 0, before), 0
	}
	r.pending, r.markNext = all, false
	if before == 0 {
		r.timer.Reset(maxDelay)
	}
	r.unstored.Packets++
	r.unstored.Units += uint64(endpoint.UnitCount(b))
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
		return endpoint.ErrNotSent
	}
	return r.failure
}

// Flush leaves it to the timer, since a fast source empties the queue all the time.
func (r *recorder) Flush() error { return nil }

func (r *recorder) tick() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.finished && len(r.pending) > 0 && (r.failure == nil || r.resumes) {
		r.store()
	}
}

func (r *recorder) store() {
	if r.failure != nil && r.files.isDue(r.latest, 0, 0) {
		r.files.rotate(r.latest)
	}
	r.failure = endpoint.WithoutPath(r.files.add(r.pending))
	switch {
	case r.failure == nil:
		r.pending, r.unstored = r.pending[:0], endpoint.OutputStats{}
		r.out.Health.Set(endpoint.Up)
		r.trouble.End()
	case r.resumes:
		r.out.Health.Down(r.failure)
		r.trouble.Begin(r.failure.Error())
		r.timer.Reset(retryAfter)
	}
}

func (r *recorder) Finish(abandoned bool) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.pending) > 0 && (r.failure == nil || r.resumes) {
		r.store()
	}
	r.finished = true
	r.timer.Stop()
	r.trouble.Close()
	if r.failure == nil {
		return r.files.Close(abandoned)
	}
	r.out.Count(func(s *endpoint.OutputStats) {
		s.Packets, s.Units, s.Bytes = s.Packets-r.unstored.Packets, s.Units-r.unstored.Units, s.Bytes-r.unstored.Bytes
		s.Dropped += r.unstored.Packets
	})
	return errors.Join(fmt.Errorf("the recording is incomplete: %w", r.failure), r.files.Close(true))
}
