package advise

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/send/spread"
	"github.com/dcp/dcp/internal/soak"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/test/netem"
)

// cuts returns the ways to cut the largest packet, from few fragments to many.
// Past fec=9, only a smaller maxpaklen gives more.
func (a *adviser) cuts(chunk int) (cuts []pft.Config) {
	mtu := cmp.Or(a.Soak.MTU, soak.DefaultMTU)
	var configs []pft.Config
	for fec := range pft.MaxFEC + 1 {
		configs = append(configs, pft.Config{FEC: fec, MTU: mtu, Chunk: chunk})
	}
	configs[pft.NoFEC].Chunk = 0
	longest := cmp.Or(chunk, pft.MaxChunk)
	words, header := (a.largest+longest-1)/longest, pft.Header{FEC: true}.Size()
	smaller := []int{mtu / 2, mtu / 4, header + 4*words, header + 3*words, header + 2*words, header + words}
	for _, size := range slices.Backward(slices.Sorted(slices.Values(smaller))) {
		configs = append(configs, pft.Config{FEC: pft.MaxFEC, MTU: size, Chunk: chunk})
	}
	most := 0
	for _, config := range configs {
		layout, err := config.Layout(a.largest)
		if a.ForODR && (layout.Count == 1 || config.MTU < mtu) {
			continue // it refuses the one, and is not known to gain from the other
		}
		if err == nil && config.MTU <= mtu && layout.Count <= maxFragments && layout.Count > most {
			cuts = append(cuts, config)
			if config.FEC != pft.NoFEC {
				most = layout.Count
			}
		}
	}
	return cuts
}

// delays returns the ways to spend time that are worth trying, from the least up:
// on waiting for fragments that are sent again, or else on spreading them.
func (a *adviser) delays(config pft.Config) (settings []setting) {
	doubling := func(from, to time.Duration) (steps []time.Duration) {
		for ; from < to; from *= 2 {
			steps = append(steps, from)
		}
		return append(steps, to)
	}
	if a.Soak.Resend {
		longest := max(min(a.MaxDelay, maxResendWait), time.Millisecond)
		for _, wait := range doubling(pft.DefaultWait, longest) {
			settings = append(settings, setting{Config: config, wait: wait})
		}
		return settings
	}
	settings = []setting{a.spreadOver(config, 0)}
	if bursts := a.link.Bursts.ToBad > 0 || len(a.link.Outages) > 0; a.link.Limit > 0 || bursts && config.FEC != pft.NoFEC {
		for _, span := range doubling(a.period, min(a.MaxDelay, spread.MaxSpan, a.longestSpread())) {
			settings = append(settings, a.spreadOver(config, span))
		}
	}
	return settings
}

// longestSpread is the most that the receiver waits for.
func (a *adviser) longestSpread() time.Duration {
	const withinODRsWait = 8 // of ten packets
	if a.ForODR {
		return withinODRsWait * a.period
	}
	return spread.MaxPeriods * a.period
}

// spreadOver allows for the lead that a clean packet, which is ready before its
// last fragments, has over a damaged one before it.
func (a *adviser) spreadOver(config pft.Config, span time.Duration) setting {
	s := setting{Config: config, span: span}
	effect, _ := spread.Predict(config, a.largest, a.period, spread.Setting{Time: span}) // cuts has tried it
	const step = 50 * time.Millisecond
	if lead := effect.Outage + span/time.Duration(s.layout(a.largest).Count) + a.link.Disorder(); lead > pft.DefaultWait {
		s.wait = lead.Truncate(step) + step
	}
	return s
}

// bestDelay returns the shortest delay that meets the target. If even the longest
// does not, it returns that, unless it is hardly better than the shortest.
func (a *adviser) bestDelay(ctx context.Context, config pft.Config) (_ Option, fits bool, _ error) {
	settings := a.delays(config)
	longest := a.cost(settings[len(settings)-1])
	if a.tooWide(longest) {
		return longest, false, nil
	}
	if err := a.assess(ctx, &longest); err != nil || a.tooWide(longest) {
		return longest, false, err
	}
	for _, s := range settings[:len(settings)-1] {
		option := a.cost(s)
		if err := a.assess(ctx, &option); err != nil || option.Meets || option.Bound || !longest.Meets && worthwhile*option.Loss <= longest.lossSeen() {
			return option, true, err
		}
		if !longest.Meets && !longest.Bound {
			break
		}
	}
	return longest, true, nil
}

func (a *adviser) tooWide(o Option) bool {
	return a.MaxBandwidth > 0 && o.BitsPerSecond > a.MaxBandwidth
}

func (s setting) layout(size int) pft.Layout {
	layout, _ := s.Layout(size) // cuts has tried the largest
	return layout
}

func (a *adviser) cost(s setting) Option {
	onWire := a.mean(func(size int) float64 {
		layout := s.layout(size)
		return float64(layout.TotalSize + netem.Overhead*layout.Count)
	})
	return Option{
		setting: s, FEC: int(s.FEC), Chunk: cmp.Or(s.Chunk, pft.MaxChunk), MaxPakLen: s.MTU, SpreadSeconds: s.span.Seconds(),
		Resend: a.Soak.Resend, WaitSeconds: s.wait.Seconds(), Fragments: s.layout(a.largest).Count,
		Overhead: onWire/a.mean(func(size int) float64 { return float64(size) }) - 1, BitsPerSecond: 8 * onWire / a.period.Seconds(),
	}
}

// assess fills in an option's loss.
func (a *adviser) assess(ctx context.Context, o *Option) (err error) {
	if a.ForODR && !a.calculable(o.Fragments) {
		return command.Usage("this link needs a simulation, which --decoder odr has none of: describe it by --loss and --outage")
	}
	if !a.calculable(o.Fragments) {
		err = a.simulate(ctx, o)
	} else {
		o.Loss, o.Method = a.calculate(o.setting)
		if o.Resend {
			a.estimateResend(o)
		}
	}
	if err != nil {
		return err
	}
	o.MeanSeconds = min(a.period.Seconds()/o.Loss, forever)
	o.Meets = o.MeanSeconds >= a.Target.Seconds()
	return ctx.Err()
}

func (a *adviser) calculable(fragments int) bool {
	outages := map[bool]int{}
	for _, o := range a.link.Outages {
		outages[o.Random]++
	}
	return (!a.Soak.Resend || a.resendCalculable()) && outages[true] <= 1 && outages[false] <= 1 && a.link.Corrupt == 0 && a.link.BitErrors == 0 &&
		(a.link.Rate == 0 || fragments <= cmp.Or(a.link.Limit, netem.DefaultLimit))
}

func (a *adviser) calculate(s setting) (loss float64, method string) {
	rng, method := rand.New(rand.NewPCG(uint64(a.Soak.Seed), 0)), exact
	loss = a.mean(func(size int) float64 {
		count := s.layout(size).Count
		code := newCode(s.Config, size, count)
		if a.ForODR {
			code = odrCode(s.FEC, count)
		}
		p, bySamples := chance(code, a.link, schedule(count, a.period, s.span), rng)
		if bySamples {
			method = sampled
		}
		return p
	})
	// Each size is worked out as if its neighbours in the stream were like it.
	if a.someSizes || len(a.sizes) > 1 && a.link.Bursts.ToBad > 0 && s.span > a.period {
		method = estimated
	}
	return loss, method
}

// soakOf returns the virtual soak of a setting.
func (a *adviser) soakOf(s setting) soak.Config {
	c := a.Soak
	c.Virtual, c.MaxLoss, c.PatternFile, c.Wait = true, 1, "", s.wait
	c.Packets = cmp.Or(c.Packets, int64(min(max(simulatedBytes/a.largest, 1000), 50_000)))
	c.Paths, c.Spread = []soak.Path{{FEC: s.FEC, Link: a.link}}, spread.Setting{Time: s.span}
	c.MTU, c.Chunk = s.MTU, s.Chunk
	if c.MTU == soak.DefaultMTU {
		c.MTU = 0
	}
	return c
}

func (a *adviser) simulate(ctx context.Context, o *Option) error {
	s, err := soak.New(a.soakOf(o.setting))
	if err != nil {
		return err
	}
	r, err := s.Run(ctx)
	if err != nil {
		return err
	}
	if r.Resend != nil {
		o.addTraffic(r.Resend.Extra)
	}
	o.Method = simulated
	o.Simulated = r.Sent
	o.Bound = r.Lost == 0
	o.Loss = float64(r.Lost) / float64(r.Sent)
	if o.Bound {
		o.Loss = min(ruleOfThree/float64(r.Sent), 1)
	}
	return nil
}
