package app

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
)

func TestNoOutputTouchesTheFilesOfAnInputPattern(t *testing.T) {
	// The directory's own name must not be read as a pattern.
	dir := filepath.Join(t.TempDir(), "[x]%d")
	testenv.Check(t, os.Mkdir(dir, 0o700))
	t.Chdir(dir)
	for _, name := range []string{"feed-19990131.fio", "old-19990131.fio.gz"} {
		testenv.Check(t, os.WriteFile(name, nil, 0o600))
	}
	testenv.Check(t, os.Link("feed-19990131.fio", "link1.fio"))
	for _, c := range []struct {
		in, out string
		refused bool
	}{
		{"feed-1999*.fio", "feed-%Y%m%d.fio?keep=1d", true},
		{"feed-1999%m%d.fio", "feed-%Y%m%d.fio?keep=1d", true},
		{"link1.fio", "feed-%Y%m%d.fio?keep=1d", true},
		{"link*.fio", "feed-19990131.fio", true},
		{"*.fio", "feed-19990131.fio", true},
		{"old-%Y%m%d.fio", "old-19990131.fio.gz", true},
		{"feed-*.fio", "minute.fio", false},
		{"feed-*.fio", "copy-%Y%m%d.fio?keep=1d", false},
	} {
		j := job(c.in, c.out)
		if err := checkOverlap(j.Files()); (err != nil) != c.refused {
			t.Errorf("-i %s -o %s: %v", c.in, c.out, err)
		}
	}
}
