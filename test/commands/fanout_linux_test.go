package commands_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/internal/testenv/installed"
)

const fanOutPacket = 6000

// An audience is many clients of one stream.
type audience struct {
	mu    sync.Mutex
	first map[uint16]time.Time // when each packet reached its first client
	skew  time.Duration        // the longest from then to another
	ends  []uint16
	errs  error
}

// follow fails at a gap, a torn packet or a connection that is cut.
func (a *audience) follow(conn net.Conn) {
	packet := make([]byte, fanOutPacket)
	var last uint16
	_, err := io.ReadFull(conn, packet)
	for n := 0; err == nil; n++ {
		seq, now := binary.BigEndian.Uint16(packet[6:]), time.Now()
		if string(packet[:2]) != "AF" || n > 0 && seq != last+1 {
			err = fmt.Errorf("SEQ %d follows %d", seq, last)
			break
		}
		last = seq
		a.mu.Lock()
		if first, seen := a.first[seq]; seen {
			a.skew = max(a.skew, now.Sub(first))
		} else {
			a.first[seq] = now
		}
		a.mu.Unlock()
		_, err = io.ReadFull(conn, packet)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.ends = append(a.ends, last)
	if !errors.Is(err, io.EOF) {
		a.errs = errors.Join(a.errs, err)
	}
}

func residentKiB(pid int, field string) float64 {
	status := testenv.Must(os.ReadFile(fmt.Sprintf("/proc/%d/status", pid)))
	return testenv.Must(strconv.ParseFloat(string(regexp.MustCompile(field + `:\s*(\d+)`).FindSubmatch(status)[1]), 64))
}

// BenchmarkThousandTCPClients has dcp-send feed 2 Mbit/s to each, for as long as
// -benchtime says.
func BenchmarkThousandTCPClients(b *testing.B) {
	const clients, period = 1000, 24 * time.Millisecond
	binaries := installed.Dir()
	var log testenv.Log
	sender := exec.CommandContext(b.Context(), filepath.Join(binaries, "dcp-send"),
		"-i", fmt.Sprintf("gen:test?size=%d&rate=%v", fanOutPacket, 1/period.Seconds()), "-o", "tcp://127.0.0.1:0")
	sender.Stderr = &log
	testenv.Check(b, sender.Start())
	var address []string
	testenv.Eventually(b, "a listener", func() bool {
		address = regexp.MustCompile(`listening on (\S+) `).FindStringSubmatch(log.String())
		return address != nil
	})

	all, began := audience{first: map[uint16]time.Time{}}, time.Now()
	var following sync.WaitGroup
	var withOne float64
	for n := range clients {
		conn := testenv.Must(net.Dial("tcp", address[1]))
		following.Go(func() { all.follow(conn); _ = conn.Close() })
		if n == 0 {
			time.Sleep(time.Second)
			withOne = residentKiB(sender.Process.Pid, "VmRSS")
		}
	}
	full := time.Now()
	for b.Loop() {
		time.Sleep(period)
	}
	peak, fed, lasted := residentKiB(sender.Process.Pid, "VmHWM"), time.Since(full), time.Since(began)
	testenv.Check(b, errors.Join(sender.Process.Signal(syscall.SIGTERM), sender.Wait()))
	following.Wait()
	if all.errs != nil || slices.Min(all.ends) != slices.Max(all.ends) {
		b.Fatalf("the streams end at SEQ %d to %d: %v\n%s", slices.Min(all.ends), slices.Max(all.ends), all.errs, &log)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(len(all.first))*fanOutPacket*8/1e6/lasted.Seconds(), "Mbit/s/client")
	b.ReportMetric((peak-withOne)/(clients-1), "KiB/client")
	b.ReportMetric(100*(sender.ProcessState.UserTime()+sender.ProcessState.SystemTime()).Seconds()/fed.Seconds(), "%core")
	b.ReportMetric(float64(all.skew.Milliseconds()), "ms-worst-skew")
}
