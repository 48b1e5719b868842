package series

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
)

// maxStepBack is how far a record's time may lie before its file's. Packets that
// were put back in order do so; more is a clock that was set back.
const maxStepBack = time.Minute

// A Rotation says which file a record belongs in, and deletes old ones.
type Rotation struct {
	Pattern Pattern
	// Every ends a file. Without an Age, so does a change of its name, unless the
	// name has seconds and there is a Size: it then tells when the file began.
	Every Limit
	Keep  Limit
	// Spares, unless nil, tells another program's file from a recording of the same pattern.
	Spares func(path string) bool

	path    string
	period  time.Time // the start of the present file's period, or its first time
	name    string    // the present file's, as part 1
	part    int
	checked int64 // the last second that was found to have that name
}

func (r *Rotation) periodOf(at time.Time) time.Time {
	if r.Every.Age == 0 {
		return at
	}
	return time.Unix(0, at.UnixNano()-at.UnixNano()%int64(r.Every.Age))
}

// Due reports whether a record needs a new file. size is what the present one would
// have with it.
func (r *Rotation) Due(at time.Time, size int64) bool {
	switch {
	case r.path == "" || r.Every.Size != 0 && size > r.Every.Size:
		return true
	case at.Before(r.period):
		return r.period.Sub(at) > maxStepBack
	case r.Every.Age != 0:
		return at.Sub(r.period) >= r.Every.Age
	case at.Unix() == r.checked || r.Every.Size != 0 && slices.Contains(r.Pattern.stem, "%S"):
		return false
	case r.Pattern.Name(at, 1) != r.name:
		return true
	default:
		r.checked = at.Unix()
		return false
	}
}

// Next returns the file for a record of that time. It is a new one, unless resume
// is set and the last part of that name has room: nothing is ever replaced.
func (r *Rotation) Next(at time.Time, resume bool) string {
	if at.Before(r.period) && r.period.Sub(at) <= maxStepBack {
		at = r.period
	}
	r.period = r.periodOf(at)
	if name := r.Pattern.Name(r.period, 1); name != r.name {
		r.name, r.part = name, lastPart(name, r.Pattern.extension)
		r.path = r.Pattern.Name(r.period, r.part)
		if info, err := os.Lstat(r.path); resume && err == nil && info.Mode().IsRegular() && (r.Every.Size == 0 || info.Size() < r.Every.Size) {
			return r.path
		}
	}
	r.part++
	r.path = r.Pattern.Name(r.period, r.part)
	return r.path
}

// Beside returns a free name that sorts behind a file and its earlier parts.
func Beside(path string) string {
	extension := filepath.Ext(path)
	for part := max(lastPart(path, extension), 1) + 1; ; part++ {
		name := fmt.Sprintf("%s%s%04d%s", strings.TrimSuffix(path, extension), partPrefix, part, extension)
		if _, err := os.Lstat(name); err != nil {
			return name
		}
	}
}

// lastPart returns the highest part that exists of a name, compressed or not, or 0.
func lastPart(name, extension string) (last int) {
	stem := strings.TrimSuffix(filepath.Base(name), extension)
	for _, entry := range namesIn(filepath.Dir(name), stem) {
		rest := entry[len(stem):]
		part := 1
		if number, numbered := strings.CutPrefix(rest, partPrefix); numbered {
			rest = strings.TrimLeft(number, "0123456789")
			part, _ = strconv.Atoi(strings.TrimSuffix(number, rest))
		}
		if strings.HasPrefix(rest, extension) && part < 1e9 {
			last = max(last, part)
		}
	}
	return last
}

type file struct {
	path string
	os.FileInfo
}

// files returns the pattern's regular files, oldest first. Links are not its own.
func (p Pattern) files() (all []file) {
	for _, path := range p.candidates() {
		if info, err := os.Lstat(path); err == nil && info.Mode().IsRegular() && p.Matches(path) {
			all = append(all, file{path, info})
		}
	}
	slices.SortFunc(all, func(a, b file) int { return cmp.Or(a.ModTime().Compare(b.ModTime()), cmp.Compare(a.path, b.path)) })
	return all
}

// Paths returns what has been recorded under the pattern: the files that Prune may delete.
func (p Pattern) Paths() (paths []string) {
	for _, f := range p.files() {
		paths = append(paths, f.path)
	}
	return paths
}

// Prune deletes the oldest files until the rest are within Keep, and returns their
// paths. It spares the present file, and leaves room for it to reach Every.Size.
func (r *Rotation) Prune(now time.Time) (deleted []string, err error) {
	if r.Keep == (Limit{}) {
		return nil, nil
	}
	var others []file
	total, present := int64(0), r.Every.Size
	for _, f := range r.Pattern.files() {
		if f.path == r.path {
			present = max(present, f.Size())
		} else {
			others, total = append(others, f), total+f.Size()
		}
	}
	for _, f := range others {
		if (r.Keep.Size == 0 || total+present <= r.Keep.Size) && (r.Keep.Age == 0 || now.Sub(f.ModTime()) <= r.Keep.Age) {
			break
		}
		// A file that will not go is not paid for with newer ones.
		total -= f.Size()
		if r.Spares != nil && r.Spares(f.path) {
			continue
		}
		if failure := os.Remove(f.path); failure != nil && !errors.Is(failure, os.ErrNotExist) {
			err = cmp.Or(err, failure)
			continue
		}
		deleted = append(deleted, f.path)
		r.removeEmptyAbove(f.path)
	}
	return deleted, err
}

// removeEmptyAbove removes the directories that the pattern's fields have made.
func (r *Rotation) removeEmptyAbove(path string) {
	for dir := filepath.Dir(path); dir != r.Pattern.Root() && dir != filepath.Dir(r.path); dir = filepath.Dir(dir) {
		if info, err := os.Lstat(dir); err != nil || !info.IsDir() || os.Remove(dir) != nil {
			return
		}
	}
}
