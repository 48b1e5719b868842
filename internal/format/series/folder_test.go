package series

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
)

func TestRecordersShareOneReadingOfTheirFolderUntilItChanges(t *testing.T) {
	dir := t.TempDir()
	create := func(name string) { testenv.Check(t, os.WriteFile(filepath.Join(dir, name), nil, 0o600)) }
	count := func(stream int) int {
		return len(NewPattern(filepath.Join(dir, fmt.Sprintf("s%d-%%Y.fio", stream))).Paths())
	}
	for stream := range 20 {
		create(fmt.Sprintf("s%d-2026.fio", stream))
	}
	testenv.Check(t, os.Chtimes(dir, time.Time{}, time.Now().Add(-time.Hour)))
	for stream := range 20 {
		if n := count(stream); n != 1 {
			t.Errorf("stream %d has %d files", stream, n)
		}
	}
	if n := folders.byPath[dir].readings.Load(); n != 1 {
		t.Errorf("%d readings", n)
	}
	for n := 2; n < 50; n++ {
		create(fmt.Sprintf("s1-%d.fio", 2026+n))
		if got := count(1); got != n {
			t.Fatalf("%d of %d files are seen", got, n)
		}
	}
}
