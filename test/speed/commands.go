//go:build linux

package main

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"github.com/dcp/dcp/pkg/pft"
)

const (
	module = "github.com/dcp/dcp"
	// fileBytes is the AF data in a file: 20,000 packets of 6,000 bytes.
	fileBytes = 120_000_000
)

// A workshop is a temporary directory with the built programs.
type workshop string

func (dir workshop) path(name string) string { return filepath.Join(string(dir), name) }

func (dir workshop) build() error {
	for _, args := range [][]string{
		{"-o", string(dir), module + "/cmd/dcp-send", module + "/cmd/dcp-recv"},
		{"-o", dir.path("purego"), "-tags", "purego", module + "/test/speed"},
	} {
		if out, err := exec.Command("go", append([]string{"build"}, args...)...).CombinedOutput(); err != nil {
			return fmt.Errorf("go build: %w\n%s", err, out)
		}
	}
	return nil
}

// command runs in the directory, and keeps its messages for failure.
func (dir workshop) command(name string, args ...string) *exec.Cmd {
	cmd := exec.Command(dir.path(name), args...)
	cmd.Dir, cmd.Stderr = string(dir), new(bytes.Buffer)
	return cmd
}

func failure(cmd *exec.Cmd, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w\n%s", cmd, err, cmd.Stderr)
}

func cpuTimeOf(cmd *exec.Cmd) time.Duration {
	return cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()
}

// fileRate returns the AF megabytes that a whole command turns from file to
// file in a second of CPU time, the kernel's included. It is the best of three.
func (dir workshop) fileRate(w *workload, j job) (rate float64, err error) {
	var fragments []byte
	encoder := &pft.Encoder{Config: config}
	for seq, packet := range w.packets {
		fragments = w.appendFragments(fragments, encoder, uint16(seq), packet, j)
	}
	program, in, out, address := "dcp-recv", "in.pft", "out.af", "out.af"
	input, want := fragments, slices.Concat(w.packets...)
	if j == encode {
		program, in, out, address = "dcp-send", "in.af", "out.pft", "dcp.file.pft:out.pft?fec=2"
		input, want = want, input
	}
	if err := os.WriteFile(dir.path(in), input, 0o600); err != nil {
		return 0, err
	}
	for range 3 {
		cmd := dir.command(program, "-i", in, "-o", address)
		if err := cmd.Run(); err != nil {
			return 0, failure(cmd, err)
		}
		rate = max(rate, megabytesPerSecond(len(w.packets)*w.size, cpuTimeOf(cmd)))
		if got, _ := os.ReadFile(dir.path(out)); !bytes.Equal(got, want) {
			return 0, fmt.Errorf("%s wrote other bytes than it should", cmd)
		}
		if err := os.Remove(dir.path(out)); err != nil {
			return 0, err
		}
	}
	return rate, os.Remove(dir.path(in))
}
