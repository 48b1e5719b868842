// Package advise works out which fec, maxpaklen and spread a link needs.
//
// Each setting gets the shortest delay that meets the target. The search ends after three that
// do, and leaves out those with over 300 fragments a packet. If none does, the cheapest that
// loses at most a third more than the best is named. The methods are:
//
//   - exact, for random and burst loss with one random and one periodic outage: the chance of
//     every fatal pattern of fragments, on the sender's own schedule.
//   - sampled, past 50,000 patterns: the chance of each number of lost fragments is exact, and
//     how often that number is fatal is sampled.
//   - estimated, for resends under random loss of up to 25%, by a formula that errs on the safe
//     side; and for a recording of many packet sizes, from eight of them.
//   - simulated, for the rest: a virtual soak, which gives a 95% bound if it loses nothing.
//
// A recorded pattern is fitted as random loss, with random outages for the bursts that chance
// cannot explain.
package advise

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/soak"
	"github.com/dcp/dcp/internal/soak/recording"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/test/netem"
)

const (
	// maxFragments bounds the work, which grows with its square.
	maxFragments = 300
	// maxMeeting is how many settings that meet the target are listed.
	maxMeeting = 3
	// maxSizes is the most packet sizes of a recording that are worked out.
	maxSizes = 8
	// simulatedBytes is the length of a simulation, unless Packets gives one.
	simulatedBytes = 50 << 20
)

// How a figure was found, from the best to the weakest.
const (
	exact     = "exact"
	sampled   = "sampled"
	estimated = "estimated"
	simulated = "simulated"
)

// A Question is a stream, a link and what is wanted of them.
type Question struct {
	// Soak has the stream, the largest fragment, the seed, and the link as its only
	// path. Its Packets is the length of a simulation, or 0.
	Soak soak.Config
	// Pattern, if there is one, adds the losses of a real link.
	Pattern *recording.Pattern
	// Target is the least mean time between lost packets.
	Target time.Duration
	// MaxBandwidth is in bits a second, or 0 for no limit.
	MaxBandwidth float64
	MaxDelay     time.Duration
	// To is the HOST:PORT of the address to paste.
	To string
	// ForODR says that the receiver is the PFT decoder of ODR-mmbTools.
	ForODR bool
}

// A setting is one way to send.
type setting struct {
	pft.Config
	span time.Duration
	wait time.Duration // of the receiver, or 0 if the default suffices
}

// An adviser answers one Question.
type adviser struct {
	Question
	link   netem.Config
	period time.Duration
	// sizes gives the share of the packets that has each size.
	sizes     map[int]float64
	largest   int
	someSizes bool // not all of a recording's
}

// Answer tries the settings within the limits, and picks the cheapest that meets
// the target, or else the one that comes nearest.
func Answer(ctx context.Context, q Question) (Advice, error) {
	a, notes, err := newAdviser(q)
	if err != nil {
		return Advice{}, err
	}
	advice := Advice{
		Link: a.link.String(), Size: a.largest, PeriodSeconds: a.period.Seconds(), TargetSeconds: q.Target.Seconds(), Notes: notes,
	}
	advice.Options, err = a.options(ctx)
	if err != nil {
		return Advice{}, err
	}
	if len(advice.Options) == 0 {
		return Advice{}, command.Usage(fmt.Sprintf("no setting fits: the stream takes %s before any header, and a packet may have %d fragments at most",
			formatRate(8*a.mean(func(size int) float64 { return float64(size) })/a.period.Seconds()), maxFragments))
	}
	best := choose(advice.Options)
	advice.Notes = append(advice.Notes, a.notesOn(best)...)
	advice.Meets, advice.Address, advice.Proof = best.Meets, best.address(q.To), a.soakOf(best.setting).Command()
	advice.WaitSeconds, advice.Resend = best.WaitSeconds, best.Resend
	advice.Options[slices.Index(advice.Options, best)].Chosen = true
	if q.ForODR {
		advice.Address += "&pseq=count"
	}
	return advice, nil
}

func newAdviser(q Question) (a *adviser, notes []string, err error) {
	a = &adviser{Question: q, link: q.Soak.Paths[0].Link, period: q.Soak.FramePeriod(), sizes: map[int]float64{}}
	if len(a.link.Drop) > 0 || slices.ContainsFunc(a.link.Outages, func(o netem.Outage) bool { return o.Every == 0 }) {
		return nil, nil, command.Usage("a mean time between losses needs faults that recur: give --outage with every or random, and no --drop")
	}
	if q.ForODR && (q.Soak.Resend || q.Soak.Chunk != 0) {
		return nil, nil, command.Usage("ODR's decoder asks for no resends, and is not known to repair short chunks: leave out --resend and --chunk")
	}
	notes = []string{}
	if q.Pattern != nil {
		fitted, note := fit(q.Pattern.Lost, cmp.Or(q.Pattern.Spacing, time.Duration(float64(a.period)/q.Pattern.PerPacket)))
		a.link.Pattern, a.link.Outages = nil, slices.Concat(a.link.Outages, fitted.Outages)
		a.link.Loss += (1 - a.link.Loss) * fitted.Loss
		notes = append(notes, note)
	}
	if a.link.Rate > 0 {
		a.MaxBandwidth = min(cmp.Or(a.MaxBandwidth, a.link.Rate), a.link.Rate)
	}

	all := []int{q.Soak.Size}
	if q.Soak.Recording != nil {
		all = nil
		for _, p := range q.Soak.Recording.Packets {
			all = append(all, p.Size())
		}
		slices.Sort(all)
	}
	a.someSizes = len(slices.Compact(slices.Clone(all))) > maxSizes
	if a.someSizes {
		for i := range maxSizes {
			all[i] = all[(i+1)*len(all)/maxSizes-1]
		}
		all = all[:maxSizes]
	}
	for _, size := range all {
		a.sizes[size] += 1 / float64(len(all))
	}
	a.largest = all[len(all)-1]
	return a, notes, nil
}

func (a *adviser) mean(of func(size int) float64) (sum float64) {
	for _, size := range slices.Sorted(maps.Keys(a.sizes)) {
		sum += a.sizes[size] * of(size)
	}
	return sum
}
