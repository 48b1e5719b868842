package transport_test

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/fio"
	"github.com/dcp/dcp/pkg/transport"
)

var recordedAt = time.Date(2026, 1, 31, 23, 59, 58, 0, time.UTC)

// recordSize is that of one of packets in a fio_ file.
const recordSize = 132

// record writes packet n with a time n seconds after recordedAt.
func record(t *testing.T, address string, live bool, from, to int) {
	t.Helper()
	out := openOutput(t, address, transport.OutputOptions{Append: live})
	for n := from; n < to; n++ {
		testenv.Check(t, out.Write(t.Context(), transport.Burst{Bytes: packet(n, 100), Time: recordedAt.Add(time.Duration(n) * time.Second)}))
	}
	testenv.Check(t, out.Close(t.Context()))
}

func recording(t *testing.T, name string, count int) []byte {
	path := filepath.Join(t.TempDir(), name)
	record(t, path, false, 0, count)
	return testenv.Must(os.ReadFile(path))
}

func zip(b []byte) []byte {
	var zipped bytes.Buffer
	w := gzip.NewWriter(&zipped)
	testenv.Must(w.Write(b))
	_ = w.Close() // a buffer never fails
	return zipped.Bytes()
}

func TestRotatedFilesAreEachWholeAndPlayAsOne(t *testing.T) {
	for address, files := range map[string]int{
		"a.fio?rotate=10s": 4, "a.pcap?rotate=1kb": 5, "%d-%m/a.fio": 2, "a%Y.af?rotate=1kb": 3, "jsonl:a%M.jsonl": 2,
	} {
		t.Chdir(t.TempDir())
		record(t, address, true, 0, 30)
		scheme, pattern := "", "a*"
		if strings.HasPrefix(address, "jsonl:") {
			scheme = "jsonl:"
		} else if strings.Contains(address, "/") {
			pattern = "*/a*"
		}
		readAll(t, scheme+pattern).expect(t, packets(0, 30)...)
		paths := testenv.Must(filepath.Glob(pattern))
		for _, path := range paths {
			stats := readAll(t, scheme+path).Stats()
			if len(stats.Faults) > 0 || stats.Units == 0 || strings.HasSuffix(address, "1kb") && stats.Size > 1024 {
				t.Errorf("%s: %+v", path, stats)
			}
		}
		if len(paths) != files {
			t.Errorf("%s gives %v", address, paths)
		}
	}
}

func TestKeepBoundsTheTotalSize(t *testing.T) {
	t.Chdir(t.TempDir())
	record(t, "a.fio?rotate=1kb&keep=3kb", true, 0, 70)
	readAll(t, "*").expect(t, packets(49, 70)...)
}

func TestKeepDeletesOnlyRecordings(t *testing.T) {
	t.Chdir(t.TempDir())
	longAgo := time.Now().Add(-time.Hour)
	for name, content := range map[string][]byte{"2001": []byte("the accounts of that year"), "2002": recording(t, "a.fio", 1)} {
		testenv.Check(t, os.WriteFile(name, content, 0o600))
		testenv.Check(t, os.Chtimes(name, longAgo, longAgo))
	}
	record(t, "%Y?keep=1min", true, 0, 3)
	if left := testenv.Must(filepath.Glob("*")); !slices.Equal(left, []string{"2001", "2026"}) {
		t.Error(left)
	}
}

func TestRestartedRecorderLosesNothingStored(t *testing.T) {
	old := recording(t, "a.fio", 3)
	for cut := range recordSize {
		for _, c := range []struct {
			content []byte
			whole   [][]byte
		}{{old[:2*recordSize+cut], packets(0, 2)}, {old[1+cut:], packets(1, 3)}} {
			path := testenv.File(t, "a.fio", c.content)
			record(t, path, true, 5, 7)
			units := readAll(t, path).expect(t, slices.Concat(c.whole, packets(5, 7))...)
			if !bytes.HasPrefix(testenv.Must(os.ReadFile(path)), c.content) || !fio.Resumed(units[2].Time) || fio.Resumed(units[3].Time) {
				t.Fatalf("cut at %d: the old bytes have changed, or the wrong record is marked", cut)
			}
		}
	}
}

func TestLiveRecorderGoesBesideWhatTakesNoRecords(t *testing.T) {
	for _, old := range [][]byte{
		recording(t, "a.af", 1), recording(t, "a.af", 9), recording(t, "a.pcap", 2), zip(recording(t, "a.af", 2)),
		zip(recording(t, "a.fio", 2)), []byte("notes\n"),
	} {
		for _, address := range []string{"2026.fio", "%Y.fio"} {
			path := testenv.File(t, "2026.fio", old)
			t.Chdir(filepath.Dir(path))
			record(t, address, true, 0, 3)
			readAll(t, "2026_part0002.fio").expect(t, packets(0, 3)...)
			if !bytes.Equal(testenv.Must(os.ReadFile(path)), old) {
				t.Errorf("%s has changed %q", address, old[:4])
			}
		}
	}
}

func TestLiveRecorderKeepsWhatMayBeARecording(t *testing.T) {
	old := append(make([]byte, 3<<20), recording(t, "a.fio", 2)...)
	path := testenv.File(t, "a.fio", old)
	record(t, path, true, 2, 3)
	if !bytes.HasPrefix(testenv.Must(os.ReadFile(path)), old) {
		t.Error("a recording with a long damaged start is replaced")
	}
}

func TestOnlyAStopMarksALiveRecord(t *testing.T) {
	for _, live := range []bool{true, false} {
		path := filepath.Join(t.TempDir(), "a.fio")
		out := openOutput(t, path, transport.OutputOptions{Append: live})
		testenv.Check(t, out.Write(t.Context(), transport.Burst{Bytes: packet(0, 100), Time: fio.MarkResumed(recordedAt)}))
		testenv.Check(t, out.Close(t.Context()))
		if units := readAll(t, path).expect(t, packet(0, 100)); fio.Resumed(units[0].Time) == live {
			t.Errorf("live %v: the time is %v", live, units[0].Time)
		}
	}
}

func TestRecordReachesTheFileWithinASecondEvenIfThatIsDeleted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "a.af")
		out := openOutput(t, path, transport.OutputOptions{Append: true})
		for n := range 3 {
			write(t, out, packet(n, 100))
			time.Sleep(time.Second)
			if got := testenv.Must(os.ReadFile(path)); !bytes.Equal(got, packet(n, 100)) {
				t.Errorf("packet %d: the file has %d bytes", n, len(got))
			}
			if err := os.Remove(path); err != nil {
				t.Log("this system keeps open files:", err)
				break
			}
		}
		testenv.Check(t, out.Close(t.Context()))
	})
}

func TestDamagedMiddleIsNamedByItsOffset(t *testing.T) {
	file := recording(t, "a.fio", 9)
	clear(file[2*recordSize : 3*recordSize+5])
	in := readAll(t, testenv.File(t, "a", slices.Delete(file, 6*recordSize+50, 6*recordSize+60)))
	in.expect(t, slices.Concat(packets(0, 2), packets(4, 6), packets(7, 9))...)
	for _, offset := range []int{2 * recordSize, 6 * recordSize} {
		if !strings.Contains(in.log.String(), fmt.Sprint("at byte ", offset)) {
			t.Errorf("no byte %d in %s", offset, &in.log)
		}
	}
}

func TestGzipIsReadAsItIs(t *testing.T) {
	for _, name := range []string{"a.fio", "a.pcap", "a.af"} {
		zipped := zip(recording(t, name, 5))
		readAll(t, testenv.File(t, "whole", zipped)).expect(t, packets(0, 5)...)

		cut := readAll(t, testenv.File(t, "cut", zipped[:len(zipped)-50]))
		cut.expect(t, packets(0, 4)...)
		if cut.err != nil || cut.Stats().Faults["truncated"] == 0 {
			t.Errorf("%s, cut: %v", name, cut.err)
		}
		zipped[len(zipped)-6] ^= 1
		if in := readAll(t, testenv.File(t, "damaged", zipped)); in.err == nil || len(in.units) != 5 {
			t.Errorf("%s, with a wrong checksum: %d units, %v", name, len(in.units), in.err)
		}
	}
}

func TestFileParametersThatCannotWork(t *testing.T) {
	for address, want := range map[string]string{
		"a.fio?keep=7d": "needs rotate=", "-?rotate=1h": "regular files", "a.fio?rotate=1gb&keep=1gb": "two files", "a.fio?input=1": "an input",
	} {
		if err := parse(address).CheckOutput(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", address, err)
		}
	}
}
