//go:build linux

package main

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/fio"
)

var (
	recordingEnd = time.Unix(1.8e9, 0).UTC()
	megabytes    = flag.Int("megabytes", fileBytes/1e6, "how much each file of formats and cores holds")
)

func (dir workshop) measureFormats() error {
	return dir.printConversions(conversions, func(b *bench, c conversion) (cell string, err error) {
		var took []float64
		for range rounds {
			cpu, _, err := b.convert(c, 1)
			if err != nil {
				return "", err
			}
			took = append(took, cpu.Seconds())
		}
		if c.want == firstPacket || c.want == lastPacket {
			return fmt.Sprintf("%.2f s", median(took)), nil
		}
		return fmt.Sprintf("%.0f MB/s", b.megabytes/median(took)), nil
	})
}

// measureCores goes by the clock on the wall. One core and two take turns.
func (dir workshop) measureCores() error {
	return dir.printConversions([]conversion{signing, trusting}, func(b *bench, c conversion) (cell string, err error) {
		var took [2][]float64
		for round := range 2 * rounds {
			_, wall, err := b.convert(c, 1+round%2)
			if err != nil {
				return "", err
			}
			took[round%2] = append(took[round%2], wall.Seconds())
		}
		one, two := median(took[0]), median(took[1])
		return fmt.Sprintf("%.0f MB/s on one core, %.0f on two: %.2f×", b.megabytes/one, b.megabytes/two, one/two), nil
	})
}

func (dir workshop) printConversions(all []conversion, measure func(*bench, conversion) (cell string, err error)) error {
	all = slices.DeleteFunc(slices.Clone(all), func(c conversion) bool { return !wanted(c.title) })
	cells := make([]string, len(all))
	for _, f := range feeds {
		b, err := dir.newBench(f)
		if err != nil {
			return err
		}
		for i, c := range all {
			var cell string
			if c.only == "" || c.only == f.title {
				cell, err = measure(b, c)
			}
			if err != nil {
				return fmt.Errorf("%s, %s: %w", c.title, f.title, err)
			}
			cells[i] += " " + cell + " |"
		}
	}
	fmt.Print("| Job | DRM | DAB |\n|---|--:|--:|\n")
	for i, c := range all {
		fmt.Printf("| %s |%s\n", c.title, cells[i])
	}
	fmt.Println()
	return nil
}

// A bench is a workshop with the files of one feed.
type bench struct {
	workshop
	packets   [][]byte
	megabytes float64
}

func (dir workshop) newBench(f feed) (*bench, error) {
	if err := dir.remove("in.*"); err != nil {
		return nil, err
	}
	// A recording holds whole super frames, and 24 frames are that in either system.
	const cycle = 24
	count := *megabytes * 1e6 / len(slices.Concat(f.packets(recordingEnd, cycle)...)) * cycle
	packets, err := dir.writeRecording("in.fio", f, count)
	if err != nil {
		return nil, err
	}
	transport, baseband, err := inCarriers(packets)
	b := &bench{dir, packets, float64(len(slices.Concat(packets...))) / 1e6}
	return b, errors.Join(err, os.WriteFile(dir.path("in.ts"), transport, 0o600), os.WriteFile(dir.path("in.bbf"), baseband, 0o600))
}

// writeRecording returns its packets, of which the last came at recordingEnd.
func (dir workshop) writeRecording(name string, f feed, count int) ([][]byte, error) {
	began := recordingEnd.Add(-time.Duration(count-1) * f.period)
	packets := f.packets(began.Add(lead), count)
	var records []byte
	for n, packet := range packets {
		records = testenv.Must(fio.Record{Unit: packet, Time: began.Add(time.Duration(n) * f.period)}.Append(records))
	}
	return packets, os.WriteFile(dir.path(name), records, 0o600)
}

func (dir workshop) remove(pattern string) error {
	paths, err := filepath.Glob(dir.path(pattern))
	for _, path := range paths {
		err = errors.Join(err, os.Remove(path))
	}
	return err
}

func (dir workshop) receive(programs, line string) (*exec.Cmd, error) {
	cmd := dir.command(filepath.Join(programs, "dcp-recv"), strings.Fields(line)...)
	return cmd, failure(cmd, cmd.Run())
}

// derive makes the inputs that a line lacks.
func (b *bench) derive(line string) error {
	for name, outputs := range derived {
		if _, err := os.Stat(b.path(name)); err == nil || !strings.Contains(line, name) {
			continue
		}
		if _, err := b.receive("", "-i in.fio "+outputs); err != nil {
			return err
		}
	}
	return nil
}

// convert runs a conversion once, and checks it.
func (b *bench) convert(c conversion, cores int) (cpu, wall time.Duration, err error) {
	if err := errors.Join(b.derive(c.line), b.remove("out.*")); err != nil { // see fileGauge
		return 0, 0, err
	}
	err = onCores(cores, func() error {
		began := time.Now()
		cmd, err := b.receive(*release, c.line)
		if err == nil {
			cpu, wall = cpuTimeOf(cmd), time.Since(began)
		}
		return err
	})
	if err == nil && c.check != "" {
		_, err = b.receive("", c.check)
	}
	if err != nil {
		return 0, 0, err
	}
	return cpu, wall, b.check(c.want)
}

func (b *bench) check(e expectation) error {
	written, err := os.ReadFile(b.path("out.af"))
	if err != nil {
		return err
	}
	want, same := b.packets, bytes.Equal
	switch e {
	case samePackets:
	case sameProgrammes:
		same = func(a, b []byte) bool { return bytes.Equal(programmeOf(a), programmeOf(b)) }
	case firstPacket:
		want = want[:1]
	case lastPacket:
		want = want[len(want)-1:]
	}
	if got := testenv.SplitAF(written); !slices.EqualFunc(got, want, same) {
		return fmt.Errorf("its %d packets are not the %d that it should have written", len(got), len(want))
	}
	return nil
}
