package hub

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/monitor/alarm"
)

const (
	// keptFor is how far apart two sites may send a frame, and be compared.
	keptFor = 20 * time.Second
	// settleAfter gives every site the time to report on a disputed frame, so that the majority is known.
	settleAfter = reportEvery + time.Second
	// A difference stands until the next can have been settled.
	standsFor = reportEvery + settleAfter + 2*time.Second

	maxFeeds = 2 * MaxSites
	// maxKept is the memory for all runs, each of which takes runCost besides its sums.
	maxKept, runCost = 64 << 20, 128
)

// A comparison holds the sites' fingerprints against each other.
type comparison struct {
	feeds map[feedKey]*feed
	// kept is the memory that runs take, and voters how many sites have had a number.
	kept   int
	voters int32
}

type feedKey struct {
	subject string
	scale
}

// A feed is what several sites may carry.
type feed struct {
	// firsts has the first word on each recent position, against which all others are held.
	firsts [window]word
	runs   []heardRun // the oldest first
	// disputed is a position with two sums, found at disputedAt, unless that is zero.
	disputed   int64
	disputedAt time.Time
	// verdict names the sites, as found at settledAt. since dates the first of a series.
	verdict, since string
	settledAt      time.Time
	// outvoted are the sites outside the majority.
	outvoted []string
}

type word struct {
	position, unixTime int64
	sum                uint32
	voter              int32
}

type heardRun struct {
	run
	site, stream string
	at           time.Time
}

func (r *run) sumAt(position int64) uint32 {
	return binary.BigEndian.Uint32(r.Sums[(position-r.First)*sumSize:])
}

func (r *heardRun) cost() int { return runCost + cap(r.Sums) + len(r.stream) }

// compare passes over what it has no room for.
func (c *comparison) compare(s *site, from sent, now time.Time) {
	if c.feeds == nil {
		c.feeds = map[feedKey]*feed{}
	}
	for _, r := range from.Runs {
		key := feedKey{cmp.Or(from.ID, "stream "+from.Stream), r.scale}
		if c.kept >= maxKept || c.feeds[key] == nil && len(c.feeds) >= maxFeeds {
			continue
		}
		if c.feeds[key] == nil {
			c.feeds[key] = &feed{}
		}
		f, heard := c.feeds[key], heardRun{r, s.Name, from.Stream, now}
		f.runs = append(f.runs, heard)
		c.kept += heard.cost()
		f.hold(&r, s.number, now)
	}
}

func (f *feed) hold(r *run, voter int32, now time.Time) {
	seconds := now.Unix()
	for i := range r.frames() {
		w := word{r.First + i, seconds, r.sumAt(r.First + i), voter}
		switch first := &f.firsts[uint64(w.position)%window]; {
		case first.position != w.position || first.voter == voter || seconds-first.unixTime >= int64(keptFor.Seconds()):
			*first = w
		case first.sum != w.sum && f.disputedAt.IsZero():
			f.disputed, f.disputedAt = w.position, now
		}
	}
}

func (c *comparison) differences(now time.Time) (findings []alarm.Finding, outvoted map[string]bool) {
	outvoted = map[string]bool{}
	for key, f := range c.feeds {
		if !f.disputedAt.IsZero() && now.Sub(f.disputedAt) >= settleAfter {
			f.settle(key.scale, now)
		}
		if f.differs(now) {
			findings = append(findings, alarm.Finding{Kind: alarm.SitesDiffer, Subject: key.subject, Text: f.verdict + ", " + f.since})
			for _, name := range f.outvoted {
				outvoted[name] = true
			}
		}
		old := 0
		for ; old < len(f.runs) && now.Sub(f.runs[old].at) > keptFor+settleAfter+2*time.Second; old++ {
			c.kept -= f.runs[old].cost()
		}
		f.runs = slices.Delete(f.runs, 0, old)
		if len(f.runs) == 0 {
			delete(c.feeds, key)
		}
	}
	return findings, outvoted
}

func (f *feed) differs(now time.Time) bool { return now.Sub(f.settledAt) < standsFor }

// settle goes by each stream's last word on the disputed position, since a multiplexer that
// restarts may use it twice.
func (f *feed) settle(on scale, now time.Time) {
	since := "first seen at " + f.disputedAt.UTC().Format(time.DateTime) + fmt.Sprintf(" UTC, in the frame with the counter %d", f.disputed)
	if on.Stamped {
		since = "first in the frame for " + time.Unix(0, f.disputed*int64(on.Period)).UTC().Format("2006-01-02 15:04:05.000") + " UTC"
	}
	f.disputedAt = time.Time{}
	sums := map[[2]string]uint32{}
	for i := range f.runs {
		if r := &f.runs[i]; uint64(f.disputed-r.First) < uint64(r.frames()) {
			sums[[2]string{r.site, r.stream}] = r.sumAt(f.disputed)
		}
	}
	bySum := map[uint32][]string{}
	for who, sum := range sums {
		bySum[sum] = append(bySum[sum], who[0])
	}
	if len(bySum) < 2 {
		return
	}
	camps := slices.Collect(maps.Values(bySum))
	for _, names := range camps {
		slices.Sort(names)
	}
	slices.SortFunc(camps, func(a, b []string) int { return cmp.Or(len(b)-len(a), slices.Compare(a, b)) })
	f.outvoted = slices.Concat(camps[1:]...)
	if len(camps[0]) == len(camps[1]) {
		f.outvoted = slices.Concat(camps...)
	}
	if !f.differs(now) {
		f.since = since
	}
	f.verdict, f.settledAt = listOf(slices.Concat(camps[1:]...))+" sent other bytes than "+listOf(camps[0]), now
}

func listOf(names []string) string {
	const most = 5
	slices.Sort(names)
	names = slices.Compact(names)
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return strings.Join(names, ", ")
}
