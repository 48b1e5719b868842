package netem

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"time"
)

const (
	// DefaultLimit is the default for [Config.Limit], as in tc-netem.
	DefaultLimit = 1000
	// DefaultHold is the default for [Config.Hold].
	DefaultHold = 10 * time.Millisecond
)

// A Config describes a link. The zero value is a perfect one. Shares are from 0
// to 1, and the impairments apply in the order of the fields.
type Config struct {
	// Drop and Pattern count every datagram that is sent.
	Drop    []Range
	Pattern []bool
	Bursts  GilbertElliott
	Loss    float64
	Outages []Outage
	// Rate is in bits a second, and Limit the length of its queue in datagrams.
	Rate  float64
	Limit int

	Duplicate float64
	// Corrupt is a share of datagrams, and BitErrors one of bits.
	Corrupt, BitErrors float64
	Delay, Jitter      time.Duration
	// Reorder is the share of datagrams that are held back by Hold.
	Reorder float64
	Hold    time.Duration
}

// New returns the impairments that c describes.
func (c Config) New(seed uint64) Impairment {
	impairment, _ := c.NewWatched(seed)
	return impairment
}

// NewWatched is New with a function that names the outages and drops which have met no datagram so far.
func (c Config) NewWatched(seed uint64) (_ Impairment, unmet func() []Setting) {
	var losses, chain Chain
	var events []*event
	watch := func(alone Config, loss Impairment) {
		e := &event{Impairment: loss, setting: alone.Settings()[0]}
		events, losses = append(events, e), append(losses, e)
	}
	add := func(to *Chain, wanted bool, impairment Impairment) {
		if wanted {
			*to = append(*to, impairment)
		}
	}
	for _, drop := range c.Drop {
		watch(Config{Drop: []Range{drop}}, NewDropList(drop))
	}
	add(&losses, len(c.Pattern) > 0, NewPattern(c.Pattern))
	add(&losses, c.Bursts != GilbertElliott{}, NewBurstLoss(c.Bursts, seed))
	add(&losses, c.Loss > 0, NewRandomLoss(c.Loss, seed))
	for i, outage := range c.Outages {
		watch(Config{Outages: []Outage{outage}}, NewOutage(outage, seed+uint64(i)<<32))
	}
	add(&chain, len(losses) > 0, anyLoss(losses))
	add(&chain, c.Rate > 0, NewRateLimit(c.Rate, cmp.Or(c.Limit, DefaultLimit)))
	add(&chain, c.Duplicate > 0, NewDuplicate(c.Duplicate, seed))
	add(&chain, c.Corrupt > 0, NewCorrupt(c.Corrupt, seed))
	add(&chain, c.BitErrors > 0, NewBitErrors(c.BitErrors, seed))
	add(&chain, c.Delay > 0 || c.Jitter > 0, NewDelay(c.Delay, c.Jitter, seed))
	add(&chain, c.Reorder > 0, NewReorder(c.Reorder, cmp.Or(c.Hold, DefaultHold), seed))
	return chain, func() (settings []Setting) {
		for _, e := range events {
			if !e.happened {
				settings = append(settings, e.setting)
			}
		}
		return settings
	}
}

// An event is a loss that knows whether it has struck.
type event struct {
	Impairment
	setting  Setting
	happened bool
}

func (e *event) Apply(dst []Datagram, d Datagram) []Datagram {
	before := len(dst)
	dst = e.Impairment.Apply(dst, d)
	e.happened = e.happened || len(dst) == before
	return dst
}

// anyLoss shows every datagram to every model, so that they stay independent.
type anyLoss []Impairment

func (a anyLoss) Apply(dst []Datagram, d Datagram) []Datagram {
	start := len(dst)
	for _, loss := range a {
		dst = loss.Apply(dst, d)
	}
	return keep(dst[:start], d, len(dst)-start == len(a))
}

// Disorder returns the most by which one datagram can overtake another.
func (c Config) Disorder() time.Duration {
	if c.Reorder > 0 {
		return 2*c.Jitter + cmp.Or(c.Hold, DefaultHold)
	}
	return 2 * c.Jitter
}

// A Setting is one keyword of the text form, with its arguments.
type Setting struct{ Name, Value string }

// Settings returns what [Config.Set] needs to make c again, apart from Pattern.
func (c Config) Settings() []Setting {
	var list []Setting
	add := func(wanted bool, name string, values ...string) {
		if wanted {
			list = append(list, Setting{name, strings.Join(values, " ")})
		}
	}
	g := c.Bursts
	add(c.Loss > 0, "loss", percent(c.Loss))
	add(g != GilbertElliott{}, "loss", "gemodel", percent(g.ToBad), percent(g.ToGood), percent(g.BadLoss), percent(g.GoodLoss))
	for _, o := range c.Outages {
		add(o.Random, "outage", o.Length.String(), "random", o.Every.String())
		add(!o.Random && o.Every == 0, "outage", o.Length.String(), "at", o.Start.String())
		add(!o.Random && o.Every > 0 && o.Start == o.Every, "outage", o.Length.String(), "every", o.Every.String())
		add(!o.Random && o.Every > 0 && o.Start != o.Every, "outage", o.Length.String(), "at", o.Start.String(), "every", o.Every.String())
	}
	add(len(c.Drop) > 0, "drop", formatRanges(c.Drop))
	add(c.Rate > 0, "rate", number(c.Rate/1000)+"kbit")
	add(c.Limit > 0, "limit", strconv.Itoa(c.Limit))
	add(c.Duplicate > 0, "duplicate", percent(c.Duplicate))
	add(c.Corrupt > 0, "corrupt", percent(c.Corrupt))
	add(c.BitErrors > 0, "ber", number(c.BitErrors))
	add(c.Delay > 0 && c.Jitter == 0, "delay", c.Delay.String())
	add(c.Jitter > 0, "delay", c.Delay.String(), c.Jitter.String())
	add(c.Reorder > 0, "reorder", percent(c.Reorder), cmp.Or(c.Hold, DefaultHold).String())
	return list
}

// String returns the text that [Parse] reads, apart from Pattern.
func (c Config) String() string {
	var words []string
	for _, s := range c.Settings() {
		words = append(words, s.Name, s.Value)
	}
	return cmp.Or(strings.Join(words, " "), "loss 0%")
}

func number(x float64) string  { return strconv.FormatFloat(x, 'g', 12, 64) }
func percent(x float64) string { return number(100*x) + "%" }

func formatRanges(ranges []Range) string {
	var parts []string
	for _, r := range ranges {
		part := strconv.FormatUint(r.First, 10)
		if r.Last != r.First {
			part += fmt.Sprint("-", r.Last)
		}
		parts = append(parts, part)
	}
	return strings.Join(parts, ",")
}

// Presets returns named links, each as text for [Parse]. They are illustrations,
// not measurements: qualify a real link with its own figures.
func Presets() []Setting {
	return []Setting{
		{"lan", "loss 0.001% delay 200us 50us"},
		{"microwave", "loss 0.01% outage 30ms random 1m delay 2ms 200us"},
		{"satellite", "loss gemodel 0.1% 25% 100% 0.05% delay 280ms 5ms"},
		{"cellular", "loss gemodel 0.3% 30% 80% 0.2% outage 150ms random 2m duplicate 0.05% delay 45ms 20ms"},
	}
}
