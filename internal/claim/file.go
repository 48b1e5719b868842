package claim

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/format/series"
	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/pkg/transport"
)

// A File is the claim on a file, or the files of a pattern, that a job reads or writes.
type File struct {
	role, path string
	writes     bool
	info       os.FileInfo // nil if the file does not exist
	// full is where the file is or would be. For a pattern it is one of its names.
	full string
	// covers tells whether a pattern takes in a full path. It is nil for one file.
	covers func(string) bool
	// files are those of a pattern that exist. They are kept by their fileKey,
	// so that two long series need not be compared each with each.
	files map[int64][]os.FileInfo
}

// Path is the claim on one file, or for "-" on standard input or output. role names
// it in errors.
func Path(role, path string, side Side) File {
	writes := side == Output
	f := File{role: role, path: path, writes: writes}
	switch {
	case path != "-":
		f.info, _ = os.Stat(path)
		f.full = fullPath(path)
	case writes:
		f.info, _ = os.Stdout.Stat()
	default:
		f.info, _ = os.Stdin.Stat()
	}
	return f
}

// Address is the claim on the file of an address, or on all that its pattern covers.
func Address(role string, a transport.Address, side Side) File {
	writes := side == Output
	f := Path(role, address.Of(a).Path(), side)
	var paths []string
	switch {
	case writes && address.Of(a).Rotates():
		paths = series.NewPattern(f.path).Paths()
	case !writes && series.IsPattern(f.path):
		paths, _ = series.Find(f.path) // a bad pattern is for the input to report
	default:
		return f
	}
	f.info, f.files = nil, map[int64][]os.FileInfo{}
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil {
			key := fileKey(info)
			f.files[key] = append(f.files[key], info)
		}
	}
	if pattern := f.full; writes || series.HasTime(f.path) {
		names := series.NewPattern(pattern)
		f.full, f.covers = names.Name(time.Now(), 1), names.Matches
	} else {
		f.covers = func(path string) bool {
			match, _ := filepath.Match(pattern, path)
			return match
		}
	}
	return f
}

// takesIn reports whether a pattern has one of the other's files, or is going to.
func (f File) takesIn(other File) bool {
	has := func(info os.FileInfo) bool {
		return slices.ContainsFunc(f.files[fileKey(info)], func(own os.FileInfo) bool { return os.SameFile(own, info) })
	}
	for _, files := range other.files {
		if slices.ContainsFunc(files, has) {
			return true
		}
	}
	return f.covers != nil && f.covers(other.full) || other.info != nil && has(other.info)
}

// Collides reports whether one would overwrite or share what the other uses.
func (f File) Collides(other File) bool {
	switch {
	case f.path == "-" && other.path == "-" && f.writes == other.writes:
		return true // one stream cannot serve two
	case !f.writes && !other.writes:
		return false
	case f.covers != nil || other.covers != nil:
		return f.takesIn(other) || other.takesIn(f)
	case f.info != nil && other.info != nil:
		// Devices such as /dev/null, terminals and sockets can be shared.
		return os.SameFile(f.info, other.info) && (f.info.Mode().IsRegular() || f.info.Mode()&os.ModeNamedPipe != 0)
	default:
		return f.info == nil && other.info == nil && f.full == other.full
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

// CheckFiles compares the files themselves, so that links, other spellings and
// redirections do not hide an output that would overwrite an input.
func CheckFiles(claims []File) error {
	claims = withoutLoneFiles(claims)
	for i, later := range claims {
		for _, earlier := range claims[:i] {
			if !later.Collides(earlier) {
				continue
			}
			reason := "they are the same file"
			if later.covers != nil || earlier.covers != nil {
				reason = "the pattern takes in the same file"
			}
			return fmt.Errorf("the %s %q would overwrite or share the %s %q: %s", later.role, later.path, earlier.role, earlier.path, reason)
		}
	}
	return nil
}

// withoutLoneFiles leaves out of each pattern the files that no other claim can have,
// which as a rule are all.
func withoutLoneFiles(claims []File) []File {
	holders := map[int64]int{}
	for _, c := range claims {
		for key := range c.files {
			holders[key]++
		}
		if c.info != nil {
			holders[fileKey(c.info)]++
		}
	}
	claims = slices.Clone(claims)
	for i, c := range claims {
		claims[i].files = map[int64][]os.FileInfo{}
		for key, files := range c.files {
			if holders[key] > 1 {
				claims[i].files[key] = files
			}
		}
	}
	return claims
}
