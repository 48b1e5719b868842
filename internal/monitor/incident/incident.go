// Package incident keeps the last minute of each stream, and saves it when something goes wrong.
//
// An incident is NAME.json, the report, and NAME.fio, which replays as the stream was. That is
// the tap of the inputs, if the relay has only merged them. A replay cannot make its other
// decisions again, since they depend on the clock and on orders. So NAME.fio is then what the
// relay delivered, and the tap is NAME.tap.
package incident

import (
	"bytes"
	"cmp"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/reuse"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/transport"
)

const (
	before, after = time.Minute, 10 * time.Second
	// maxBytes limits one stream's memory, and so one incident. It holds the whole time of
	// two paths of a DAB multiplex with FEC, and of what they deliver.
	maxBytes = 80 << 20
	// processBytes is shared evenly by all streams.
	processBytes = 256 << 20
	// unitCost is the memory that a unit takes besides its bytes.
	unitCost = 128
	// delivered is the Input of a burst that went to the outputs. Inputs count from 1.
	delivered = 0
)

// An Archive is the directory of a process's incidents, and their memory.
type Archive struct {
	// Directory is to pass Prepare.
	Directory string
	recorders atomic.Int64
}

func (a *Archive) share() int { return min(maxBytes, processBytes/int(max(a.recorders.Load(), 1))) }

// A Recorder serves one stream. It is safe for concurrent use.
type Recorder struct {
	archive *Archive
	stream  string
	report  func() report.Stream
	log     *slog.Logger
	saving  sync.WaitGroup

	mu     sync.Mutex
	recent reuse.Queue[transport.Burst]
	bytes  int
	inputs int
	// lastPacket is when the last real one was delivered, and silence the last long wait for one.
	lastPacket time.Time
	silence    struct{ began, ended time.Time }
	open       *incident // nil unless one is under way
	closed     bool
}

type incident struct {
	name   string
	began  time.Time
	report report.Stream
	timer  *time.Timer
	// What has come since keepFrom makes no room for more. The incident is then full.
	keepFrom time.Time
	full     bool
	silence  time.Duration
}

// NewRecorder takes a function that returns the stream's present report.
func (a *Archive) NewRecorder(stream string, present func() report.Stream, log *slog.Logger) *Recorder {
	a.recorders.Add(1)
	return &Recorder{archive: a, stream: cmp.Or(stream, "default"), report: present, log: log, lastPacket: time.Now()}
}

// Add copies what an input has brought.
func (r *Recorder) Add(input int, units []transport.Unit) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	r.inputs = max(r.inputs, input+1)
	for _, unit := range units {
		r.keep(now, input+1, unit.Bytes)
	}
}

// Delivered copies a packet that is on its way to the outputs.
func (r *Recorder) Delivered(p dcp.Packet) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	if !p.Filler {
		r.noteSilence(now)
		r.lastPacket = now
	}
	r.keep(now, delivered, p.Bytes)
}

func (r *Recorder) noteSilence(now time.Time) {
	length := now.Sub(r.lastPacket)
	if length < report.SilentAfter {
		return
	}
	r.silence.began, r.silence.ended = r.lastPacket, now
	if r.open != nil {
		r.open.silence = max(r.open.silence, length)
	}
}

func (r *Recorder) keep(now time.Time, input int, unit []byte) {
	if len(unit) == 0 || r.open != nil && r.open.full {
		return
	}
	r.recent.Push(transport.Burst{Bytes: bytes.Clone(unit), Time: now, Input: input})
	r.bytes += len(unit) + unitCost
	r.forget(now)
}

func (r *Recorder) forget(now time.Time) {
	if r.open != nil {
		now = r.open.began
	}
	for share := r.archive.share(); r.recent.Len() > 0; {
		oldest := r.recent.Items()[0].Time
		if r.bytes <= share && now.Sub(oldest) <= before {
			return
		}
		if r.open != nil && !oldest.Before(r.open.keepFrom) {
			r.open.full = true
			return
		}
		r.bytes -= len(r.recent.Pop().Bytes) + unitCost
	}
}

// Begin starts an incident, unless one is under way, and returns its name. The report is
// saved beside it.
func (r *Recorder) Begin(s report.Stream) (name string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return ""
	}
	if r.open != nil {
		return r.open.name
	}
	now := time.Now()
	r.forget(now)
	r.saving.Add(1)
	r.open = &incident{name: nameOf(now, r.stream), began: now, report: s, keepFrom: now, timer: time.AfterFunc(after, r.end)}
	if held := r.recent.Items(); len(held) > 0 {
		r.open.keepFrom = held[len(held)/2].Time // so that the cause stays, however small the share
	}
	if now.Sub(r.silence.ended) < before {
		r.open.silence = r.silence.ended.Sub(r.silence.began)
	}
	return r.open.name
}

// Close saves an incident that is under way, and gives up the stream's share of the memory.
func (r *Recorder) Close() {
	r.mu.Lock()
	if !r.closed {
		defer r.archive.recorders.Add(-1)
	}
	r.closed = true
	early := r.open != nil && r.open.timer.Stop()
	r.mu.Unlock()
	if early {
		r.end()
	}
	r.saving.Wait()
}

func (r *Recorder) end() {
	defer r.saving.Done()
	r.mu.Lock()
	r.noteSilence(time.Now())
	ended, bursts, inputs := r.open, slices.Clone(r.recent.Items()), r.inputs
	r.open = nil
	r.mu.Unlock()

	r.save(ended, bursts, inputs)
	if err := r.archive.prune(r.stream); err != nil {
		r.log.Error("old incidents could not be removed: " + err.Error())
	}
}
