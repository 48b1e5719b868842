package commands_test

import (
	"bufio"
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/internal/testenv/installed"
	"github.com/dcp/dcp/pkg/fio"
)

// A limit on the size of files fails a write as a full disk does, in mid-record too,
// and needs no privileges.
func (p *process) limitFiles(size uint64) {
	var limit unix.Rlimit
	testenv.Check(p.t, unix.Prlimit(p.Process.Pid, unix.RLIMIT_FSIZE, nil, &limit))
	limit.Cur = min(size, limit.Max)
	testenv.Check(p.t, unix.Prlimit(p.Process.Pid, unix.RLIMIT_FSIZE, &limit, nil))
}

func TestFullDiskLeavesLiveOutputsRunningAndRecordingResumes(t *testing.T) {
	sh, modulator := newShell(t), udpSink(t)
	p := sh.start("dcp-recv -i udp://127.0.0.1:0 -o a.fio --report r.json --status 127.0.0.1:0 -o udp://" + modulator.LocalAddr().String())
	link, sent := p.udpInputs(1)[0], 0
	relayUntil := func(what string, done func() bool) {
		testenv.Eventually(t, what, func() bool {
			testenv.Must(link.Write(numbered(sent, 968)))
			if !bytes.Equal(nextDatagram(modulator), numbered(sent, 968)) {
				t.Fatalf("packet %d did not reach the live output", sent)
			}
			sent++
			return done()
		})
	}
	relayUntil("a record", func() bool { return len(sh.records("a.fio")) > 0 })
	p.limitFiles(uint64(sent*1000 + 2500))
	relayUntil("the alarm", func() bool { return strings.Contains(p.stderr.String(), "unable to record: file too large") })
	relayUntil("the alarm in the status", func() bool {
		_, status := p.request("GET", "status.json")
		return strings.Contains(status, `"recording_failed"`)
	})
	failedAt := sent
	relayUntil("more packets", func() bool { return sent > failedAt+10 })
	p.limitFiles(unix.RLIM_INFINITY)
	relayUntil("the recording to resume", func() bool {
		return slices.ContainsFunc(sh.records("a.fio"), func(r fio.Record) bool { return fio.Resumed(r.Time) })
	})
	testenv.Check(t, p.Process.Signal(syscall.SIGTERM))
	p.exits(0).says("no longer unable to record")

	records := sh.records("a.fio")
	if len(sh.read("a.fio")) != 1000*len(records) || len(records) >= sent || !bytes.Equal(records[len(records)-1].Unit, numbered(sent-1, 968)) {
		t.Errorf("%d records of %d packets, in %d bytes", len(records), sent, len(sh.read("a.fio")))
	}
	for _, want := range []string{fmt.Sprintf(`"dropped": %d`, sent-len(records)), `"failures": 1`, `"last_error": "file too large"`} {
		if !bytes.Contains(sh.read("r.json"), []byte(want)) {
			t.Errorf("no %s in %s", want, sh.read("r.json"))
		}
	}
}

func TestFullDiskFailsACopy(t *testing.T) {
	sh := newShell(t)
	p := sh.start("dcp-send -i gen:test?size=968&rate=2000 --speed 1 -o a.fio")
	sh.awaitRecords("a.fio", 1)
	p.limitFiles(uint64(len(sh.read("a.fio")) + 500))
	p.exits(1).says("file too large")
	if len(sh.read("a.fio"))%1000 != 0 {
		t.Errorf("the file ends in mid-record, at byte %d", len(sh.read("a.fio")))
	}
}

func writeRecording(b *testing.B, records, size int, step time.Duration) string {
	path := filepath.Join(b.TempDir(), "a.fio")
	file := testenv.Must(os.Create(path))
	w, start := bufio.NewWriterSize(file, 1<<20), time.Now()
	for n := range records {
		testenv.Must(w.Write(testenv.Must(fio.Record{Unit: numbered(n, size), Time: start.Add(time.Duration(n) * step)}.Append(w.AvailableBuffer()))))
	}
	testenv.Check(b, w.Flush())
	testenv.Check(b, file.Close())
	return path
}

// peakMiB follows a child until it ends. The figure of wait4 includes the parent's memory.
func peakMiB(pid int) (peak float64) {
	for ; ; time.Sleep(10 * time.Millisecond) {
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
		_, figure, running := strings.Cut(string(status), "VmHWM:")
		if !running {
			return peak / 1024
		}
		testenv.Must(fmt.Sscan(figure, &peak))
	}
}

// BenchmarkLongRecording copies DAB-sized records from one fio_ file to another.
func BenchmarkLongRecording(b *testing.B) {
	const packetSize, recordSize = 5201, 5233
	binaries := installed.Dir()
	for _, megabytes := range []int{200, 2000} {
		b.Run(fmt.Sprint(megabytes, "MB"), func(b *testing.B) {
			records := megabytes * 1e6 / recordSize
			path := writeRecording(b, records, packetSize, 24*time.Millisecond)
			b.SetBytes(int64(records * recordSize))
			for b.Loop() {
				relay := exec.CommandContext(b.Context(), filepath.Join(binaries, "dcp-recv"), "-q", "-i", path, "-o", path+".copy")
				testenv.Check(b, relay.Start())
				peak := peakMiB(relay.Process.Pid)
				testenv.Check(b, relay.Wait())
				if size := testenv.Must(os.Stat(path + ".copy")).Size(); size != int64(records*recordSize) {
					b.Fatalf("the copy has %d bytes", size)
				}
				b.ReportMetric(float64(relay.ProcessState.UserTime())/float64(records*recordSize), "user-s/GB")
				b.ReportMetric(float64(relay.ProcessState.SystemTime())/float64(records*recordSize), "system-s/GB")
				b.ReportMetric(peak, "peak-MiB")
			}
		})
	}
}

// BenchmarkReplayOfAMinute times the arrival of 60 s of DAB frames on loopback,
// counting from the first.
func BenchmarkReplayOfAMinute(b *testing.B) {
	const frames, period = 2501, 24 * time.Millisecond
	binaries := installed.Dir()
	path := writeRecording(b, frames, 1000, period)
	for b.Loop() {
		sink := udpSink(b)
		sender := exec.CommandContext(b.Context(), filepath.Join(binaries, "dcp-send"), "-q", "-i", path, "-o", "udp://"+sink.LocalAddr().String())
		testenv.Check(b, sender.Start())
		var first time.Time
		var errs []float64
		for n := range frames {
			nextDatagram(sink)
			if n == 0 {
				first = time.Now()
			}
			errs = append(errs, (time.Since(first)-time.Duration(n)*period).Abs().Seconds()*1000)
		}
		testenv.Check(b, sender.Wait())
		b.ReportMetric(errs[frames-1], "ms-off-at-end")
		slices.Sort(errs)
		b.ReportMetric(errs[frames/2], "ms-off-median")
		b.ReportMetric(errs[frames*99/100], "ms-off-p99")
	}
}
