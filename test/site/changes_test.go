package site

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/relay/app"
	"github.com/dcp/dcp/internal/sim"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
)

// TestChanges lives the days of the sweep while settings change, or are refused, about once a
// second. The oracle knows nothing of that, and so excuses nothing for it.
func TestChanges(t *testing.T) {
	for _, seed := range seedsToRun(testenv.Size[uint64](15, 100)) {
		s := draw(seed, *moreFaults)
		s.ChangesIn = t.TempDir()
		r := live(t, s)
		dropExtraInput(r)
		// A day that fails without any change is for the sweep to tell.
		if v := judge(r); len(v.violations) > 0 && len(judge(live(t, draw(seed, *moreFaults))).violations) == 0 {
			t.Errorf("seed %d:\n%srepeat: go test ./test/site -run Changes -seed %[1]d -trace-day", seed, v.account(r))
		}
	}
}

// dropExtraInput is for a sample that was taken while changeAndGoBack had an input open.
func dropExtraInput(r *sim.Record) {
	inputs := len(sim.Only(r.Paths, func(p *sim.Path) bool { return !p.SharesPort }))
	for ; r != nil; r = r.Next {
		for i := range r.Samples {
			r.Samples[i].Inputs = r.Samples[i].Inputs[:inputs]
		}
	}
}

// settings are how a site differs from its scenario.
type settings struct {
	retimed, shift time.Duration
	tap, recording string
	count          int
}

func (n *station) argsWith(c settings) []string {
	s := *n.Scenario
	if s.Release {
		s.Offset += c.retimed
	} else if s.Delay != 0 {
		s.Delay += c.retimed
	}
	args := append(commandLine(&s, keyFile), "--shift", c.shift.String())
	if c.tap != "" {
		args = append(args, "--tap", c.tap)
	}
	if c.recording != "" {
		args = append(args, "-o", c.recording)
	}
	if c.count != 0 {
		args = append(args, "--count", fmt.Sprint(c.count))
	}
	return args
}

// unshifted takes back the documented effect of a shift. Any other remains for the oracle to find.
func (c settings) unshifted(wire []byte) []byte {
	if c.shift == 0 {
		return wire
	}
	packet := must(af.Parse(bytes.Clone(wire)))
	new(mdi.Mover).Shift(packet.Payload, -c.shift)
	return must(packet.Append(nil))
}

// changeSettings acts between the moments at which anything else happens.
func (n *station) changeSettings(job app.Embedded) error {
	if n.ChangesIn == "" {
		return nil
	}
	d := dice{rand.New(rand.NewPCG(n.Seed, 3))}
	for at := n.Ran.From; ; {
		at = sim.After(n.Skipped, at.Truncate(ms)+d.between(ms, 2*time.Second)) + ms/2 + 21*time.Nanosecond
		if at >= min(n.Ran.To, n.Ending) {
			return nil
		}
		n.SleepUntil(at)
		before := job.Report().Packets
		change := oneOf(d, n.changeForGood, n.changeAndGoBack, n.changeInVain)
		if err := change(d, job); err != nil {
			return fmt.Errorf("the change at %s: %w", sim.Clock(at), err)
		}
		if now := job.Report().Packets; now.Delivered < before.Delivered {
			return fmt.Errorf("the change at %s has turned %+v into %+v", sim.Clock(at), before, now)
		}
	}
}

func (n *station) drawSettings(d dice) settings {
	file := func(name string) string {
		return oneOf(d, "", filepath.Join(n.ChangesIn, name+"1.fio"), filepath.Join(n.ChangesIn, name+"2.fio"))
	}
	return settings{
		retimed: n.settings.Load().retimed, shift: oneOf(d, 0, time.Second, -time.Hour), tap: file("tap"), recording: file("air"), count: oneOf(d, 0, 1<<30),
	}
}

func (n *station) changeForGood(d dice, job app.Embedded) error {
	next := n.drawSettings(d)
	n.settings.Store(&next)
	return job.Change(n.argsWith(next)...)
}

// changeAndGoBack is for the settings that decide what goes on air. With no time between the
// two changes, only what they have disturbed can show.
func (n *station) changeAndGoBack(d dice, job app.Embedded) error {
	args := n.argsWith(*n.settings.Load())
	other := oneOf(d, []string{"--fill", "1000"}, []string{"--expect", "E1C238"}, []string{"--switch-after", "1m"}, []string{"--verify"}, []string{"-i", "udp://:999"})
	changed := slices.Concat(args, other)
	if at := slices.Index(args, other[0]); at >= 0 && other[0] != "-i" {
		changed = slices.Delete(changed, at, at+len(other))
	}
	if err := job.Change(changed...); err != nil {
		return err
	}
	return job.Change(args...)
}

// changeInVain asks for much that would show, and for one thing that cannot be had.
func (n *station) changeInVain(d dice, job app.Embedded) error {
	wanted, absent := n.drawSettings(d), filepath.Join(n.ChangesIn, "absent", "a.fio")
	wanted.retimed, wanted.shift = 400*ms, time.Minute
	var more []string
	switch d.IntN(4) {
	case 0:
		wanted.tap = absent
	case 1:
		wanted.recording = absent
	case 2:
		more = []string{"-i", "dcp.ser:" + absent}
	default:
		more = []string{"--sign", absent}
	}
	if args := slices.Concat(n.argsWith(wanted), more); job.Change(args...) == nil {
		return fmt.Errorf("%q is not refused", args)
	}
	return nil
}
