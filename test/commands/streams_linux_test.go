package commands_test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"syscall"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/internal/testenv/installed"
)

// Benchmark200Streams runs 200 streams of 2 Mbit/s with fec=2 in one dcp-send, and
// all of them into one dcp-recv, each with its status server. One iteration is a second.
func Benchmark200Streams(b *testing.B) {
	const streams = 200
	binaries := installed.Dir()
	dir := b.TempDir()
	start := func(name, config string) (*exec.Cmd, *testenv.Log) {
		testenv.Check(b, os.WriteFile(filepath.Join(dir, name+".toml"), []byte("status = 0\n"+config), 0o600))
		cmd, log := exec.CommandContext(b.Context(), filepath.Join(binaries, name), "--config", name+".toml", "--report", name+".json"), &testenv.Log{}
		cmd.Dir, cmd.Stderr = dir, log
		testenv.Check(b, cmd.Start())
		return cmd, log
	}
	stop := func(name string, cmd *exec.Cmd) (delivered, kernelDrops int, seconds float64) {
		peak := residentKiB(cmd.Process.Pid, "VmHWM")
		testenv.Check(b, cmd.Process.Signal(syscall.SIGTERM))
		testenv.Check(b, cmd.Wait())
		var r struct {
			Packets struct{ Delivered int }
			Inputs  []struct {
				KernelDrops int `json:"kernel_drops"`
			}
			Seconds float64
		}
		testenv.Check(b, json.Unmarshal(testenv.Must(os.ReadFile(filepath.Join(dir, name+".json"))), &r))
		b.ReportMetric((cmd.ProcessState.UserTime()+cmd.ProcessState.SystemTime()).Seconds()/r.Seconds, name+"-cores")
		b.ReportMetric(peak/1024, name+"-MiB")
		for _, in := range r.Inputs {
			kernelDrops += in.KernelDrops
		}
		return r.Packets.Delivered, kernelDrops, r.Seconds
	}

	var config string
	for i := range streams {
		config += fmt.Sprintf("[stream.s%d]\nin = 'udp://127.0.0.1:0'\n", i)
	}
	recv, log := start("dcp-recv", config)
	var listeners [][]string
	testenv.Eventually(b, "the listeners", func() bool {
		listeners = regexp.MustCompile(`listening on (\S+) `).FindAllStringSubmatch(log.String(), -1)
		return len(listeners) == streams
	})
	config = ""
	for i, listener := range listeners {
		config += fmt.Sprintf("[stream.s%d]\nin = 'gen:test?size=6000&rate=41.667'\nout = 'dcp.udp.pft://%s?fec=2'\n", i, listener[1])
	}
	send, _ := start("dcp-send", config)
	for b.Loop() {
		time.Sleep(time.Second)
	}
	sent, _, seconds := stop("dcp-send", send)
	received, kernelDrops, _ := stop("dcp-recv", recv)
	b.ReportMetric(float64(sent)*6000*8/1e6/streams/seconds, "Mbit/s/stream")
	b.ReportMetric(float64(sent-received), "missing-packets")
	b.ReportMetric(float64(kernelDrops), "kernel-drops")
	b.ReportMetric(0, "ns/op")
}
