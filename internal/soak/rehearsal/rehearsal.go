// Package rehearsal runs the streams of a config file through bad days, in the world of
// package sim, and says what their modulators saw. It opens none of their endpoints.
package rehearsal

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/internal/soak/recording"
	"github.com/dcp/dcp/internal/soak/report"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/test/netem"
)

// A Config has the streams, and what their file does not say of the world.
type Config struct {
	Jobs []relay.Job
	// HasHub means that the streams are those of one site in a network.
	HasHub bool
	// Days has names from [ParseDay], or none for all.
	Days []string
	Feed *recording.Stream
	// Link is that of each path. Back is nil if the way back is like it.
	Link netem.Config
	Back *netem.Config
	Seed uint64
	// FEC is that of the senders on UDP.
	FEC int
	// Lead is how far the timestamps are ahead, or zero for what suits each stream.
	Lead time.Duration
	// Aligned gives all multiplexers the same counters and timestamps.
	Aligned bool
}

type rehearsal struct {
	Config
	feed      *feed
	programme func() (*dcp.Standby, error)
}

// A trial is one day of one stream.
type trial struct {
	site site
	day  day
	seen report.Scenario
	err  error
	// searched means that all remedies were tried in vain.
	searched bool
}

// Run lives all days, and then looks for remedies. When ctx ends it reports what it has.
func Run(ctx context.Context, c Config) (result report.Rehearsal, err error) {
	r := &rehearsal{Config: c, programme: sync.OnceValues(func() (*dcp.Standby, error) { return dcp.LoadStandby(c.Feed.Name) })}
	r.feed, err = newFeed(c.Feed)
	if err != nil {
		return result, command.Wrong(err)
	}
	trials, notes := r.plan()
	if len(trials) == 0 {
		return result, command.Wrong(errors.New(strings.Join(append([]string{"there is nothing to rehearse"}, notes...), "; ")))
	}
	advance(ctx, trials, r.try)
	advance(ctx, trials, func(t trial) trial { return r.findRemedy(ctx, t) })
	for _, t := range trials {
		if t.err != nil {
			return result, fmt.Errorf("stream %s, day %s: %w", t.site.job.Name, t.day.name, t.err)
		}
		t.seen.Stream, t.seen.Name = t.site.job.Name, t.day.name
		switch {
		case !t.seen.Failed() || t.seen.Remedy != "":
		case t.searched:
			t.seen.Reason += "; none of the settings that were tried helps"
		default:
			t.seen.Reason += "; there was no time to try other settings"
		}
		result.Scenarios = append(result.Scenarios, t.seen)
	}
	result.Notes = notes
	result.Judge()
	return result, nil
}

func (r *rehearsal) plan() (trials []trial, notes []string) {
	var chosen []day
	for _, d := range days {
		switch {
		case len(r.Days) > 0 && !slices.Contains(r.Days, d.name):
		case d.name == deadAudio && !r.feed.canDie():
			notes = append(notes, deadAudio+" is left out, since the feed has no live audio that dcp can judge")
		default:
			chosen = append(chosen, d)
		}
	}
	for _, job := range r.Jobs {
		if !job.OnlyLinksIn() {
			notes = append(notes, job.Name+": it is left out, since it plays a file, a pipe or a generator")
			continue
		}
		s, assumed := r.newSite(job)
		if s.isOpen() && slices.ContainsFunc(chosen, func(d day) bool { return d.name == intruder }) {
			assumed = append(assumed, "input 1 is unguarded: even if the intruder day passes, a stranger can get the air once the feed stops; set trust, or allow= on the input")
		}
		for _, note := range assumed {
			notes = append(notes, job.Name+": "+note)
		}
		for _, d := range chosen {
			t := trial{site: s, day: d}
			t.seen.Doubt("the rehearsal ended before this day")
			trials = append(trials, t)
		}
	}
	return trials, notes
}

// advance takes each trial through a step, on all cores. It does not wait for a step once ctx
// has ended, since nothing outside a fake clock can stop a day.
func advance(ctx context.Context, trials []trial, step func(trial) trial) {
	type numbered struct {
		index int
		trial trial
	}
	waiting, done := make(chan numbered, len(trials)), make(chan numbered, len(trials))
	for i, t := range trials {
		waiting <- numbered{i, t}
	}
	close(waiting)
	for range runtime.GOMAXPROCS(0) {
		go func() {
			for next := range waiting {
				if ctx.Err() == nil {
					done <- numbered{next.index, step(next.trial)}
				}
			}
		}()
	}
	for range trials {
		select {
		case result := <-done:
			trials[result.index] = result.trial
		case <-ctx.Done():
			return
		}
	}
}

func (r *rehearsal) try(t trial) trial {
	t.seen, t.err = r.live(t.site, t.day)
	return t
}

// findRemedy lives a failed day again with other settings until it passes, and then drops
// each of them that is not needed.
func (r *rehearsal) findRemedy(ctx context.Context, t trial) trial {
	if t.err != nil || !t.seen.Failed() {
		return t
	}
	passed := map[string]bool{"": false}
	helps := func(changes []change) bool {
		changed, words := t.site.with(changes)
		if _, tried := passed[words]; !tried && ctx.Err() == nil {
			seen, err := r.live(changed, t.day)
			passed[words] = err == nil && !seen.Failed()
		}
		return passed[words]
	}
	remedies := r.remedies()
	found := slices.IndexFunc(remedies, helps)
	if found < 0 {
		t.searched = ctx.Err() == nil
		return t
	}
	remedy := remedies[found]
	for i := range slices.Backward(remedies[found]) {
		if fewer := slices.Concat(remedy[:i], remedy[i+1:]); helps(fewer) {
			remedy = fewer
		}
	}
	changed, words := t.site.with(remedy)
	if r.HasHub && changed.makesOtherFrames(&t.site) {
		words += " (set grid, fill and standby once, at the hub: a site that does so alone sends other bytes than its neighbours)"
	}
	t.seen.Remedy = words
	return t
}
