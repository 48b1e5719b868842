//go:build linux

package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"
)

// A cost is what running commands take together.
type cost struct{ cores, wakeUps, mebibytes float64 }

func (c cost) String() string {
	return fmt.Sprintf("%.2f%%; %.0f; %.1f MiB", 100*c.cores, c.wakeUps, c.mebibytes)
}

// measureCost waits for a span of time to pass.
func measureCost(commands []*exec.Cmd, from time.Time, span time.Duration) (c cost, err error) {
	time.Sleep(time.Until(from))
	ranBefore, wokeBefore, errBefore := scheduled(commands)
	time.Sleep(time.Until(from.Add(span)))
	ran, woke, err := scheduled(commands)
	c = cost{cores: (ran - ranBefore).Seconds() / span.Seconds(), wakeUps: float64(woke-wokeBefore) / span.Seconds()}
	for _, cmd := range commands {
		memory, memoryErr := mebibytes(cmd, "RssAnon")
		c.mebibytes += memory
		err = errors.Join(err, memoryErr)
	}
	return c, errors.Join(errBefore, err)
}

// scheduled returns for how long the commands' threads have run, and how often. Unlike the
// times in their stat files, these are exact.
func scheduled(commands []*exec.Cmd) (total time.Duration, turns int, err error) {
	for _, cmd := range commands {
		threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", cmd.Process.Pid)) // the pattern is sound
		for _, path := range threads {
			text, err := os.ReadFile(path)
			if err != nil {
				return 0, 0, err
			}
			var ran, waited, count int
			if _, err := fmt.Sscan(string(text), &ran, &waited, &count); err != nil {
				return 0, 0, fmt.Errorf("%s: %w", path, err)
			}
			total += time.Duration(ran)
			turns += count
		}
	}
	return total, turns, nil
}
