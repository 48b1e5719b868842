package relay

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/format/series"
	"github.com/dcp/dcp/pkg/transport"
)

// A use is a file, or the files of a pattern, that a job reads or writes.
type use struct {
	role, path string
	writes     bool
	info       os.FileInfo // nil if the file does not exist
	// full is where the file is or would be. For a pattern it is one of its names.
	full string
	// covers tells whether a pattern takes in a full path. It is nil for one file.
	covers func(string) bool
	// files are those of a pattern that exist. They are kept by the time of their last
	// change, so that two long series need not be compared each with each.
	files map[int64][]os.FileInfo
}

func newUse(role, path string, writes bool) use {
	u := use{role: role, path: path, writes: writes}
	switch {
	case path != "-":
		u.info, _ = os.Stat(path)
		u.full = fullPath(path)
	case writes:
		u.info, _ = os.Stdout.Stat()
	default:
		u.info, _ = os.Stdin.Stat()
	}
	return u
}

func useOf(role string, a transport.Address, writes bool) use {
	u := newUse(role, a.Path(), writes)
	var paths []string
	switch {
	case writes && a.Rotates():
		paths = series.NewPattern(u.path).Paths()
	case !writes && series.IsPattern(u.path):
		paths, _ = series.Find(u.path) // a bad pattern is for the input to report
	default:
		return u
	}
	u.info, u.files = nil, map[int64][]os.FileInfo{}
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil {
			changed := info.ModTime().UnixNano()
			u.files[changed] = append(u.files[changed], info)
		}
	}
	if pattern := u.full; writes || series.HasTime(u.path) {
		names := series.NewPattern(pattern)
		u.full, u.covers = names.Name(time.Now(), 1), names.Matches
	} else {
		u.covers = func(path string) bool {
			match, _ := filepath.Match(pattern, path)
			return match
		}
	}
	return u
}

// takesIn reports whether a pattern has one of the other's files, or is going to.
func (u use) takesIn(other use) bool {
	has := func(info os.FileInfo) bool {
		return slices.ContainsFunc(u.files[info.ModTime().UnixNano()], func(own os.FileInfo) bool { return os.SameFile(own, info) })
	}
	for _, files := range other.files {
		if slices.ContainsFunc(files, has) {
			return true
		}
	}
	return u.covers != nil && u.covers(other.full) || other.info != nil && has(other.info)
}

func (u use) collides(other use) bool {
	switch {
	case u.path == "-" && other.path == "-" && u.writes == other.writes:
		return true // one stream cannot serve two
	case !u.writes && !other.writes:
		return false
	case u.covers != nil || other.covers != nil:
		return u.takesIn(other) || other.takesIn(u)
	case u.info != nil && other.info != nil:
		// Devices such as /dev/null, terminals and sockets can be shared.
		return os.SameFile(u.info, other.info) && (u.info.Mode().IsRegular() || u.info.Mode()&os.ModeNamedPipe != 0)
	default:
		return u.info == nil && other.info == nil && u.full == other.full
	}
}

// fullPath resolves the links in as much of a path as exists.
func fullPath(path string) string {
	path, _ = filepath.Abs(path)
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	if dir := filepath.Dir(path); dir != path {
		return filepath.Join(fullPath(dir), filepath.Base(path))
	}
	return path
}

func (j Job) uses() (all []use) {
	for _, a := range j.Inputs {
		if a.Path() != "" {
			all = append(all, useOf("input", a, false))
		}
	}
	for _, a := range j.Outputs {
		if a.Path() != "" {
			all = append(all, useOf("output", a, true))
		}
	}
	all = append(all, useOf("tap", j.Tap, true), newUse("report", j.Report, true))
	return slices.DeleteFunc(all, func(u use) bool { return u.path == "" })
}

func (j Job) checkOverlap() error { return checkOverlap(j.uses()) }

// checkOverlap compares the files themselves, so that links, other spellings and
// redirections do not hide an output that would overwrite an input.
func checkOverlap(uses []use) error {
	for i, later := range uses {
		for _, earlier := range uses[:i] {
			if !later.collides(earlier) {
				continue
			}
			reason := "they are the same file"
			if later.covers != nil || earlier.covers != nil {
				reason = "the pattern takes in the same file"
			}
			return command.Usage(fmt.Sprintf("the %s %q would overwrite or share the %s %q: %s", later.role, later.path, earlier.role, earlier.path, reason))
		}
	}
	return nil
}
