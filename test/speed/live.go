//go:build linux

package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/dcp/dcp/internal/testenv"
)

const (
	// The commands have starting to connect. The feed then runs for warming before it is timed,
	// and for cooling afterwards.
	starting, warming, cooling = 3 * time.Second, 6 * time.Second, 2400 * time.Millisecond
	// lead is how far a frame's timestamp lies ahead.
	lead = time.Second
	// atOnce is how many cases run side by side.
	atOnce = 10
)

var (
	liveTime = flag.Duration("live", 24*time.Second, "for how long each live case is timed")
	inside   = flag.String("inside", "", "the directory of the run that has started this one in a network namespace")
)

// inNamespace runs a part again where only loopback exists, since digris listens on every
// interface. There, any port is free.
func (dir workshop) inNamespace(part string) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	flags := os.Args[1 : len(os.Args)-flag.NArg()]
	cmd := exec.Command(self, slices.Concat([]string{"-inside", string(dir)}, flags, []string{part})...)
	cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
	testenv.Isolate(cmd)
	return cmd.Run()
}

func (dir workshop) measureInside(part string) error {
	devices, err := net.Interfaces()
	if err != nil || slices.ContainsFunc(devices, func(d net.Interface) bool { return d.Flags&net.FlagUp != 0 }) {
		return errors.Join(err, errors.New("this network namespace is not new"))
	}
	if out, err := exec.Command("ip", "link", "set", "lo", "up").CombinedOutput(); err != nil {
		return fmt.Errorf("ip: %w\n%s", err, out)
	}
	if part == "digris" {
		return dir.measureContests()
	}
	return dir.measureLive()
}

func (dir workshop) measureLive() error {
	for _, f := range feeds {
		if _, err := dir.writeRecording("standby."+f.title+".fio", f, f.frames(12*time.Second)); err != nil {
			return err
		}
	}
	cases := slices.DeleteFunc(slices.Clone(liveCases), func(c liveCase) bool { return !wanted(c.title) })
	fmt.Print("Share of a core, wake-ups a second, and memory\n\n| Job | DRM | DAB |\n|---|--:|--:|\n")
	for some := range slices.Chunk(cases, atOnce) {
		var runs []*liveRun
		for _, c := range some {
			runs = append(runs, &liveRun{liveCase: c, feed: drm}, &liveRun{liveCase: c, feed: dab})
		}
		if err := dir.runSideBySide(runs); err != nil {
			return err
		}
		for i, c := range some {
			fmt.Printf("| %s | %s | %s |\n", c.title, runs[2*i].cost, runs[2*i+1].cost)
		}
	}
	fmt.Println()
	return nil
}

func (dir workshop) measureContests() error {
	var rows [][]*liveRun
	for _, c := range contests {
		theirs := c.liveCase
		theirs.commands = []string{c.theirs}
		row := []*liveRun{{liveCase: theirs, feed: dab, isPeer: true}, {liveCase: c.liveCase, feed: dab}}
		if *release != "" {
			row = append(row, &liveRun{liveCase: c.liveCase, feed: dab, programs: *release})
		}
		if wanted(c.title) {
			rows = append(rows, row)
		}
	}
	if err := dir.runSideBySide(slices.Concat(rows...)); err != nil {
		return err
	}
	fmt.Print("| Job | digris | dcp | Share |\n|---|--:|--:|--:|\n")
	for _, row := range rows {
		for _, ours := range row[1:] {
			title := strings.TrimSpace(ours.liveCase.title + " " + ours.programs)
			fmt.Printf("| %s | %s | %s | %.2f |\n", title, row[0].cost, ours.cost, ours.cost.cores/row[0].cost.cores)
		}
	}
	fmt.Println()
	return nil
}

// A liveRun is one case with one feed.
type liveRun struct {
	liveCase
	feed
	// programs is the directory of our commands, if they are another release's.
	programs      string
	isPeer        bool
	in, link, out int
	began         time.Time
	sent, came    [][]byte
	cost          cost
}

// frames returns how many frames a time holds.
func (f feed) frames(d time.Duration) int { return int(d / f.period) }

// slot returns when frame n is sent.
func (r *liveRun) slot(n int) time.Time { return r.began.Add(time.Duration(n) * r.period) }

// nextPort lies below those that the system hands out.
var nextPort = 10_000

// runSideBySide lets all meet the same load. Their frames take turns, so that none finds the
// processor awake because of another.
func (dir workshop) runSideBySide(runs []*liveRun) error {
	for i, r := range runs {
		r.in, r.link, r.out = nextPort, nextPort+1, nextPort+2
		nextPort += 3
		r.began = time.Now().Add(starting).Truncate(r.period).Add(r.period * time.Duration(i) / time.Duration(len(runs))).Truncate(time.Millisecond)
	}
	errs := make([]error, len(runs))
	var running sync.WaitGroup
	for i, r := range runs {
		running.Go(func() {
			if err := r.run(dir); err != nil {
				errs[i] = fmt.Errorf("%s, %s: %w", r.liveCase.title, r.feed.title, err)
			}
		})
	}
	running.Wait()
	return errors.Join(errs...)
}

func (r *liveRun) run(dir workshop) error {
	r.sent = r.packets(r.began.Add(lead), r.frames(warming+*liveTime+cooling))
	ctx, stop := context.WithDeadline(context.Background(), r.slot(len(r.sent)).Add(settling/2))
	defer stop()
	ends := make(chan error, 2)
	go func() { ends <- r.send(ctx) }()
	go func() { ends <- r.receive(ctx) }()

	var commands []*exec.Cmd
	var err error
	for _, line := range r.commands {
		cmd := r.command(dir, line)
		if err = cmd.Start(); err != nil {
			break
		}
		commands = append(commands, cmd)
	}
	if err == nil {
		r.cost, err = measureCost(commands, r.began.Add(warming), *liveTime)
	}
	err = errors.Join(err, <-ends, <-ends, r.check())
	for _, cmd := range commands {
		_ = cmd.Process.Kill() // Wait follows
		_ = cmd.Wait()         // it was killed
		if err != nil {
			err = failure(cmd, err)
		}
	}
	return err
}

func (r *liveRun) command(dir workshop, line string) *exec.Cmd {
	words := strings.Fields(strings.NewReplacer(
		"IN", strconv.Itoa(r.in), "LINK", strconv.Itoa(r.link), "OUT", strconv.Itoa(r.out), "OWN", fmt.Sprint("own", r.in), "FEED", r.feed.title,
	).Replace(line))
	program := filepath.Join(r.programs, words[0])
	if !strings.HasPrefix(words[0], "dcp-") {
		program, _ = exec.LookPath(words[0]) // checkPeers has found it
	}
	cmd := dir.command(program, words[1:]...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return cmd
}

// checkPeers looks for the programs of digris.
func checkPeers() error {
	for _, c := range contests {
		if _, err := exec.LookPath(strings.Fields(c.theirs)[0]); err != nil {
			return err
		}
	}
	return nil
}
