package series_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/format/series"
	"github.com/dcp/dcp/internal/testenv"
)

var noon = time.Date(2026, 1, 31, 12, 4, 5, 0, time.UTC)

func create(t *testing.T, path string, size int, changed time.Time) {
	t.Helper()
	testenv.Check(t, os.MkdirAll(filepath.Dir(path), 0o700))
	testenv.Check(t, os.WriteFile(path, make([]byte, size), 0o600))
	testenv.Check(t, os.Chtimes(path, changed, changed))
}

func tree(t *testing.T) (paths []string) {
	testenv.Check(t, filepath.WalkDir(".", func(path string, _ fs.DirEntry, err error) error {
		paths = append(paths, filepath.ToSlash(path))
		return err
	}))
	return paths[1:]
}

func TestNames(t *testing.T) {
	for pattern, want := range map[string]string{
		"a.fio": "a-20260131-120405_part0002.fio", "a": "a-20260131-120405_part0002", "50%.fio": "50%-20260131-120405_part0002.fio",
		"%Y/%j/%H%M%%.fio": "2026/031/1204%_part0002.fio", "./a.%F": "a.2026-01-31_part0002", "[x]%d%q.af": "[x]31%q_part0002.af",
	} {
		p := series.NewPattern(pattern)
		if got := p.Name(noon.In(time.FixedZone("", 3600)), 2); filepath.ToSlash(got) != want || !p.Matches(got) || !p.Matches(p.Name(noon, 1)) {
			t.Errorf("%s gives %s", pattern, got)
		}
	}
}

func TestLimits(t *testing.T) {
	for text, want := range map[string]series.Limit{
		"1h30m": {Age: 90 * time.Minute}, "10MIN": {Age: 10 * time.Minute}, "10 MB": {Size: 10 << 20}, "7d, 50G": {Age: 168 * time.Hour, Size: 50 << 30},
		"10m": {}, "10M": {}, "10": {}, "0": {}, "1ms": {}, "-1h": {}, "1h,2h": {}, "1h,": {}, "5b": {},
	} {
		if got, err := series.ParseLimit(text); got != want || (err != nil) != (want == series.Limit{}) {
			t.Errorf("%q: %+v, %v", text, got, err)
		}
	}
}

func TestRotation(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, c := range []struct {
		pattern string
		every   series.Limit
		minutes []int
		want    string
	}{
		{"%H%M", series.Limit{Age: time.Hour}, []int{0, 55, 56, 55, 300, 0}, "1200 - 1300 - 1700 1200"},
		{"%d", series.Limit{Age: time.Hour}, []int{0, 60, 61, 720}, "31 31_part0002 - 01"},
		{"%H", series.Limit{}, []int{0, 55, 56, 55}, "12 - 13 -"},
		{"%H", series.Limit{Size: 250}, []int{0, 1, 2, 56}, "12 - 12_part0002 13"},
		{"%M%S", series.Limit{Size: 250}, []int{0, 1, 2, 3}, "0405 - 0605 -"},
	} {
		r, size := series.Rotation{Pattern: series.NewPattern(c.pattern), Every: c.every}, int64(0)
		var got []string
		for _, minute := range c.minutes {
			name := "-"
			if at := noon.Add(time.Duration(minute) * time.Minute); r.Due(at, size+100) {
				name, size = r.Next(at, false), 0
			}
			got, size = append(got, name), size+100
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("%s every %v: %v, want %s", c.pattern, c.every, got, c.want)
		}
	}
}

func TestRestartNeverReplacesAFile(t *testing.T) {
	t.Chdir(t.TempDir())
	create(t, "a12.fio", 10, noon)
	create(t, "a12_part0007.fio", 10, noon)
	create(t, "a12_1432.fio", 10, noon)
	create(t, "b12.fio.gz", 10, noon)
	for _, c := range []struct {
		pattern string
		size    int64
		resume  bool
		want    string
	}{{"a%H.fio", 0, true, "a12_part0007.fio"}, {"a%H.fio", 0, false, "a12_part0008.fio"}, {"a%H.fio", 10, true, "a12_part0008.fio"}, {"b%H.fio", 0, true, "b12_part0002.fio"}} {
		r := series.Rotation{Pattern: series.NewPattern(c.pattern), Every: series.Limit{Size: c.size}}
		if got := r.Next(noon, c.resume); got != c.want {
			t.Errorf("%+v: %s", c, got)
		}
	}
}

func TestKeepDeletesOnlyTheOldestOfItsOwn(t *testing.T) {
	strangers := []string{"r/28/a24.fio", "r/28/a01.fio.gz", "r/28/a1.fio", "r/28/a01_copy.fio", "r/28/a01_1432.fio", "r/28/ba01.fio", "r/28/a02.fio/x", "r/a01.fio", "r/32/a01.fio"}
	for keep, gone := range map[series.Limit][]string{
		{Age: 36 * time.Hour}:           {"r/28/a12.fio", "r/29", "r/29/a12.fio"},
		{Size: 300}:                     {"r/28/a12.fio"},
		{Size: 1, Age: 100 * time.Hour}: {"r/28/a12.fio", "r/29", "r/29/a12.fio", "r/30", "r/30/a12.fio"},
	} {
		t.Chdir(t.TempDir())
		r := series.Rotation{Pattern: series.NewPattern("r/%d/a%H.fio"), Keep: keep}
		for day := -3; day <= 0; day++ {
			at := noon.AddDate(0, 0, day)
			create(t, r.Next(at, false), 100, at)
		}
		for _, path := range strangers {
			create(t, path, 1000, noon.AddDate(-1, 0, 0))
		}
		_ = os.Symlink("a24.fio", "r/28/a03.fio") // Windows may refuse
		want := slices.DeleteFunc(tree(t), func(path string) bool { return slices.Contains(gone, path) })
		if _, err := r.Prune(noon); err != nil || !slices.Equal(tree(t), want) {
			t.Errorf("keep %v leaves %v: %v", keep, tree(t), err)
		}
	}
}

func TestFind(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, path := range []string{"a10.fio", "a10_part0002.fio", "a9.fio", "a11.fio.gz", "a12.fio", "a12.fio.gz", "a13.fio/x"} {
		create(t, path, 1, noon)
	}
	for pattern, want := range map[string]string{"a*.fio": "a9.fio a10.fio a10_part0002.fio a12.fio", "a%H.fio": "a10.fio a10_part0002.fio a11.fio.gz a12.fio"} {
		if got := testenv.Must(series.Find(pattern)); strings.Join(got, " ") != want {
			t.Errorf("%s: %v", pattern, got)
		}
	}
}

func FuzzPattern(f *testing.F) {
	f.Add("r/%Y/a%%%H.fio")
	f.Add("7d,10mb")
	f.Add("a.\xb3\xd5")
	f.Fuzz(func(t *testing.T, text string) {
		_, _ = series.ParseLimit(text)
		if p := series.NewPattern(text); p.Root() == "" || !p.Matches(p.Name(noon, 3)) {
			t.Fatalf("%q does not match %q", text, p.Name(noon, 3))
		}
	})
}
