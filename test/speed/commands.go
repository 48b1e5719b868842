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

	"github.com/dcp/dcp/internal/testenv"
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
		{"-o", string(dir), module + "/cmd/dcp-send", module + "/cmd/dcp-recv", module + "/cmd/dcp-soak"},
		{"-o", dir.path("purego"), "-tags", "purego", module + "/test/speed"},
	} {
		if out, err := exec.Command("go", append([]string{"build"}, args...)...).CombinedOutput(); err != nil {
			return fmt.Errorf("go build: %w\n%s", err, out)
		}
	}
	return nil
}

// measureSize builds dcp-recv as packaging/build does.
func (dir workshop) measureSize() error {
	cmd := exec.Command(filepath.Join(testenv.Root(), "packaging", "compile"), dir.path("packaged"), module+"/cmd/dcp-recv")
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("packaging/compile: %w\n%s", err, out)
	}
	info, err := os.Stat(dir.path("packaged"))
	if err == nil {
		fmt.Printf("The packaged dcp-recv has %.1f MB\n\n", float64(info.Size())/1e6)
	}
	return err
}

// command runs in the directory, and keeps its messages for failure.
func (dir workshop) command(name string, args ...string) *exec.Cmd {
	if !filepath.IsAbs(name) {
		name = dir.path(name)
	}
	cmd := exec.Command(name, args...)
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

// fileGauge times a whole command from file to file, the kernel's part included.
func (dir workshop) fileGauge(size int, j job) (gauge, error) {
	w, encoder := newWorkload(size, fileBytes/size), &pft.Encoder{Config: config}
	var fragments []byte
	for seq, packet := range w.packets {
		fragments = w.appendFragments(fragments, encoder, uint16(seq), packet, j)
	}
	program, out, address := "dcp-recv", "out.af", "out.af"
	input, want := fragments, slices.Concat(w.packets...)
	if j == encode {
		program, out, address = "dcp-send", "out.pft", "dcp.file.pft:out.pft?fec=2"
		input, want = want, input
	}
	return func() (float64, error) {
		// The pages of the last output are then at hand. In a virtual machine,
		// others can cost more to get from the host than the whole job.
		if err := os.RemoveAll(dir.path(out)); err != nil {
			return 0, err
		}
		cmd := dir.command(program, "-i", "in", "-o", address)
		if err := cmd.Run(); err != nil {
			return 0, failure(cmd, err)
		}
		if got, _ := os.ReadFile(dir.path(out)); !bytes.Equal(got, want) {
			return 0, fmt.Errorf("%s wrote other bytes than it should", cmd)
		}
		return megabytesPerSecond(fileBytes/size*size, cpuTimeOf(cmd)), nil
	}, os.WriteFile(dir.path("in"), input, 0o600)
}
