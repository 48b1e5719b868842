package series

import (
	"os"
	"path/filepath"
	"slices"
	"sort"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// maxFolders is how many listings are kept.
	maxFolders = 64
	// A listing serves while its directory has the same time of change, for maxListingAge
	// at most. A change within one tick of the file system's clock would not show.
	maxListingAge        = 10 * time.Second
	fineTick, coarseTick = 20 * time.Millisecond, 2 * time.Second
)

// folders lets the recorders in one directory share the reading of it.
var folders = struct {
	sync.Mutex
	byPath map[string]*folder
}{byPath: map[string]*folder{}}

type folder struct {
	// readings counts those that have begun.
	readings atomic.Uint64

	mu      sync.Mutex
	names   []string // sorted, and never changed
	read    time.Time
	settled os.FileInfo // nil if a change may have escaped the directory's time
}

// namesIn returns the sorted names in a directory that have a prefix, as a view.
func namesIn(dir, prefix string) []string {
	folders.Lock()
	f := folders.byPath[dir]
	if f == nil {
		if len(folders.byPath) == maxFolders {
			clear(folders.byPath)
		}
		f = new(folder)
		folders.byPath[dir] = f
	}
	folders.Unlock()

	names := f.list(dir)
	first, _ := slices.BinarySearch(names, prefix)
	names = names[first:]
	return names[:sort.Search(len(names), func(i int) bool { return !strings.HasPrefix(names[i], prefix) })]
}

func (f *folder) list(dir string) []string {
	before := f.readings.Load()
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.readings.Load() != before {
		return f.names // a reading that began after this call serves it too
	}
	info, err := os.Stat(dir)
	if err != nil || !info.IsDir() {
		return nil
	}
	if f.settled != nil && os.SameFile(f.settled, info) && f.settled.ModTime().Equal(info.ModTime()) && time.Since(f.read) < maxListingAge {
		return f.names
	}
	f.readings.Add(1)
	f.names, f.read, f.settled = nil, time.Now(), nil
	file, err := os.Open(dir)
	if err != nil {
		return nil
	}
	defer func() { _ = file.Close() }() // it was only read
	f.names, err = file.Readdirnames(0)
	slices.Sort(f.names)
	tick := fineTick
	if info.ModTime().Nanosecond() == 0 {
		tick = coarseTick
	}
	if err == nil && f.read.Sub(info.ModTime()) > tick {
		f.settled = info
	}
	return f.names
}

// glob is filepath.Glob for a pattern with only ? and *, by way of namesIn.
func glob(pattern string) (paths []string) {
	parent, base := filepath.Dir(pattern), filepath.Base(pattern)
	dirs := []string{parent}
	if strings.Contains(parent, "?") {
		dirs, _ = filepath.Glob(parent) // it has no brackets to get wrong
	}
	for _, dir := range dirs {
		for _, name := range namesIn(dir, base[:strings.IndexAny(base, "?*")]) {
			if match, _ := filepath.Match(base, name); match {
				paths = append(paths, filepath.Join(dir, name))
			}
		}
	}
	return paths
}
