// Package incident keeps the last minute of a stream's inputs, and saves it as a tap when
// something goes wrong.
package incident

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/claim"
	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/reuse"
	"github.com/dcp/dcp/pkg/transport"
)

const (
	before, after = time.Minute, 10 * time.Second
	// maxBytes limits one stream's memory, and so one file. It holds the whole time of
	// two paths of a DAB multiplex with FEC. Past it, the oldest units go.
	maxBytes = 64 << 20
	// unitCost is the memory that a unit takes besides its bytes.
	unitCost = 128
	// maxFiles is how many incidents a directory keeps.
	maxFiles = 50
	prefix   = "incident-"
)

// Prepare makes the directory, and reports why incidents could not be saved there.
func Prepare(directory string) error {
	if err := os.MkdirAll(directory, 0o750); err != nil {
		return err
	}
	return claim.CheckDirectory(directory)
}

// A Recorder serves one stream. It is safe for concurrent use.
type Recorder struct {
	directory, stream string
	log               *slog.Logger
	saving            sync.WaitGroup

	mu     sync.Mutex
	recent reuse.Queue[transport.Burst]
	bytes  int
	inputs int
	open   *incident // nil unless one is under way
	closed bool
}

type incident struct {
	began  time.Time
	report report.Stream
	timer  *time.Timer
}

// NewRecorder takes a directory that is to pass Prepare.
func NewRecorder(directory, stream string, log *slog.Logger) *Recorder {
	return &Recorder{directory: directory, stream: cmp.Or(stream, "default"), log: log}
}

// Add copies what an input has brought.
func (r *Recorder) Add(input int, units []transport.Unit) {
	now := time.Now()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.inputs = max(r.inputs, input+1)
	for _, unit := range units {
		if len(unit.Bytes) > 0 {
			r.recent.Push(transport.Burst{Bytes: bytes.Clone(unit.Bytes), Time: now, Input: input + 1})
			r.bytes += len(unit.Bytes) + unitCost
		}
	}
	r.forget(now)
}

func (r *Recorder) forget(now time.Time) {
	if r.open != nil {
		now = r.open.began
	}
	for r.recent.Len() > 0 && (r.bytes > maxBytes || now.Sub(r.recent.Items()[0].Time) > before) {
		r.bytes -= len(r.recent.Pop().Bytes) + unitCost
	}
}

// Begin starts an incident, unless one is under way. The report is saved beside it.
func (r *Recorder) Begin(s report.Stream) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.open != nil || r.closed {
		return
	}
	r.saving.Add(1)
	r.open = &incident{began: time.Now(), report: s, timer: time.AfterFunc(after, r.end)}
}

// Close saves an incident that is under way.
func (r *Recorder) Close() {
	r.mu.Lock()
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
	r.forget(time.Now())
	ended, bursts, inputs := r.open, slices.Clone(r.recent.Items()), r.inputs
	r.open = nil
	r.mu.Unlock()

	name := filepath.Join(r.directory, prefix+ended.began.UTC().Format("20060102T150405Z-")+r.stream)
	err := errors.Join(saveTap(name+".fio", bursts, inputs), command.WriteReport(context.Background(), name+".json", ended.report))
	switch {
	case err != nil:
		r.log.Error("an incident could not be saved: " + err.Error())
	case len(bursts) == 0:
		r.log.Warn("incident saved as " + name + ".json; the inputs had brought nothing")
	default:
		r.log.Warn("incident saved as " + name + ".fio")
	}
	if err := prune(r.directory); err != nil {
		r.log.Error("old incidents could not be removed: " + err.Error())
	}
}

func saveTap(path string, bursts []transport.Burst, inputs int) error {
	if len(bursts) == 0 {
		return nil
	}
	address, err := transport.ParseAddress("dcp.file:" + path)
	if err != nil {
		return err
	}
	tap, err := transport.OpenOutput(address, transport.OutputOptions{})
	if err != nil {
		return err
	}
	for _, burst := range bursts {
		burst.Inputs = inputs
		if inputs == 1 {
			burst.Input, burst.Inputs = 0, 0
		}
		err = cmp.Or(err, tap.Write(context.Background(), burst))
	}
	return cmp.Or(err, tap.Close(context.Background()))
}

// prune removes the oldest incidents, which their names put first.
func prune(directory string) error {
	entries, err := os.ReadDir(directory)
	var names []string
	for _, entry := range entries {
		if name, isReport := strings.CutSuffix(entry.Name(), ".json"); isReport && strings.HasPrefix(name, prefix) {
			names = append(names, filepath.Join(directory, name))
		}
	}
	for _, name := range names[:max(len(names)-maxFiles, 0)] {
		for _, path := range []string{name + ".fio", name + ".json"} {
			// Another stream may be pruning too.
			if failure := os.Remove(path); failure != nil && !errors.Is(failure, os.ErrNotExist) {
				err = fmt.Errorf("pruning: %w", failure)
			}
		}
	}
	return err
}
