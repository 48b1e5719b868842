package incident

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/claim"
	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/format/series"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/pkg/transport"
)

const (
	// maxIncidents is how many each stream keeps.
	maxIncidents = 50
	// LogKey is the log attribute that names a saved incident.
	LogKey = "incident"

	replayExt, tapExt, reportExt = ".fio", ".tap", ".json"
)

// extensions has the report last, since it is written last and stands for the rest.
var extensions = []string{replayExt, tapExt, reportExt}

// namePattern's group is the stream.
var namePattern = regexp.MustCompile(`^incident-\d{8}T\d{6}Z-([^/\\]+)$`)

func nameOf(began time.Time, stream string) string {
	return began.UTC().Format("incident-20060102T150405Z-") + stream
}

// A record is an incident's report, with what a recording cannot say of itself.
type record struct {
	report.Stream
	// SilentSeconds is the longest time without a packet, if that was a silence.
	SilentSeconds float64 `json:"silent_seconds,omitempty"`
}

// Prepare makes the directory, and reports why incidents could not be saved there.
func Prepare(directory string) error {
	if err := os.MkdirAll(directory, 0o750); err != nil {
		return err
	}
	return claim.CheckDirectory(directory)
}

// onlyMerged reports whether a stream has delivered all that its inputs have brought, and no more.
func onlyMerged(s report.Stream) bool {
	steered := slices.ContainsFunc(s.Inputs, func(in report.Input) bool {
		refused := slices.ContainsFunc(fault.TrustCauses, func(c fault.Cause) bool { return in.Faults[string(c)] > 0 })
		return refused || in.Active || in.Disabled
	})
	p := s.Packets
	return !steered && s.Missed() == p.Lost && p.Late+p.Foreign+p.Fillers+p.Standby == 0
}

func (r *Recorder) save(ended *incident, bursts []transport.Burst, inputs int) {
	var brought, sent []transport.Burst
	for _, burst := range bursts {
		if burst.Input == delivered {
			sent = append(sent, burst)
		} else {
			brought = append(brought, burst)
		}
	}
	path := filepath.Join(r.archive.Directory, ended.name)
	var err error
	var saved string
	switch {
	case len(bursts) == 0:
		saved = reportExt + "; the inputs had brought nothing"
	case len(sent) == 0 || onlyMerged(ended.report) && onlyMerged(r.report()):
		saved = replayExt
		err = saveBursts(path+replayExt, brought, inputs)
	default:
		saved = replayExt
		err = errors.Join(saveBursts(path+replayExt, sent, 1), saveBursts(path+tapExt, brought, inputs))
	}
	err = errors.Join(err, command.WriteReport(context.Background(), path+reportExt, record{ended.report, ended.silence.Seconds()}))
	if err != nil {
		r.log.Error("an incident could not be saved: " + err.Error())
		return
	}
	r.log.Warn("incident saved as "+path+saved, LogKey, ended.name)
}

func saveBursts(path string, bursts []transport.Burst, inputs int) error {
	if len(bursts) == 0 {
		return nil
	}
	address, err := transport.ParseAddress("dcp.file:" + path)
	if err != nil {
		return err
	}
	file, err := transport.OpenOutput(address, transport.OutputOptions{})
	if err != nil {
		return err
	}
	for _, burst := range bursts {
		burst.Inputs = inputs
		if inputs == 1 {
			burst.Input, burst.Inputs = 0, 0
		}
		err = cmp.Or(err, file.Write(context.Background(), burst))
	}
	return cmp.Or(err, file.Close(context.Background()))
}

// prune removes a stream's oldest incidents, which their names put first.
func (a *Archive) prune(stream string) error {
	entries, errs := os.ReadDir(a.Directory)
	var names []string
	for _, entry := range entries {
		name, isReport := strings.CutSuffix(entry.Name(), reportExt)
		if match := namePattern.FindStringSubmatch(name); isReport && match != nil && match[1] == stream {
			names = append(names, name)
		}
	}
	for _, name := range names[:max(len(names)-maxIncidents, 0)] {
		for _, extension := range extensions {
			if err := os.Remove(filepath.Join(a.Directory, name+extension)); !errors.Is(err, os.ErrNotExist) {
				errs = errors.Join(errs, err)
			}
		}
	}
	return errs
}

// Silence returns the longest silence of the incidents that an input reads, or zero. A
// recording simply ends with its last packet, so this comes from the report beside it.
func Silence(input transport.Address) (longest time.Duration) {
	paths := []string{address.Of(input).Path()}
	if series.IsPattern(address.Of(input).Path()) {
		paths, _ = series.Find(address.Of(input).Path()) // the input has reported that
	}
	for _, path := range paths {
		name := strings.TrimSuffix(path, filepath.Ext(path))
		if !namePattern.MatchString(filepath.Base(name)) {
			continue
		}
		var saved record
		if text, err := os.ReadFile(name + reportExt); err == nil && json.Unmarshal(text, &saved) == nil {
			longest = max(longest, time.Duration(saved.SilentSeconds*float64(time.Second)))
		}
	}
	return longest
}
