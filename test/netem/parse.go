package netem

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/text/quantity"
)

// maxDelay keeps sums of times far from overflow.
const maxDelay = time.Hour

// forms gives the arguments of each keyword.
var forms = map[string]string{
	"preset":    "lan, microwave, satellite or cellular",
	"loss":      "5%, or 2% burst 4, or gemodel P R [1-H [1-K]] with percentages",
	"outage":    "300ms at 10s, 300ms every 1m, 300ms at 5s every 1m, or 300ms random 1m",
	"drop":      "numbers from 1, such as 3,7,10-12",
	"rate":      "a rate such as 512kbit or 2mbit",
	"limit":     "a number of datagrams from 1 to 100000",
	"duplicate": "a percentage such as 1%",
	"corrupt":   "a percentage such as 0.1%",
	"ber":       "a share of bits from 0 to 0.5, such as 1e-6",
	"delay":     "a time of up to 1h and perhaps a jitter, such as 50ms 10ms",
	"reorder":   "a percentage and perhaps a time to hold back, such as 5% 20ms",
}

func fields(text string) []string {
	return strings.Fields(quantity.Plain(text))
}

// Parse reads a link from keywords and their arguments, in any letter case:
//
//	preset NAME
//	loss [random] 5%
//	loss 2% burst 4                  (the mean loss, and the mean length of a burst)
//	loss gemodel P [R [1-H [1-K]]]   (percentages; see GilbertElliott)
//	outage 300ms at 10s              (also "every 1m", both, or "random 1m")
//	drop 3,7,10-12
//	rate 2mbit
//	limit 100
//	duplicate 1%
//	corrupt 0.1%
//	ber 1e-6
//	delay 50ms [10ms]
//	reorder 5% [20ms]
//
// Outages and drops add up, and so do random and burst loss; "loss 0%" clears
// both. Otherwise a later keyword replaces an earlier one, and a preset all.
func Parse(text string) (Config, error) {
	var c Config
	for words := fields(text); len(words) > 0; {
		end := 1
		for end < len(words) && forms[words[end]] == "" {
			end++
		}
		if err := c.Set(words[0], strings.Join(words[1:end], " ")); err != nil {
			return Config{}, err
		}
		words = words[end:]
	}
	return c, nil
}

// Set applies one keyword of [Parse]. After an error, c is unchanged.
func (c *Config) Set(name, value string) error {
	if forms[name] == "" {
		return fmt.Errorf("%q is not one of preset, loss, outage, drop, rate, limit, duplicate, corrupt, ber, delay and reorder", name)
	}
	changed, a := *c, &arguments{words: fields(strings.ReplaceAll(quantity.Plain(value), " %", "%"))}
	changed.set(name, a)
	if a.bad || len(a.words) > 0 {
		return fmt.Errorf("%s takes %s, not %q", name, forms[name], value)
	}
	*c = changed
	return nil
}

func (c *Config) set(name string, a *arguments) {
	switch name {
	case "preset":
		presets, wanted := Presets(), a.next()
		i := slices.IndexFunc(presets, func(p Setting) bool { return p.Name == wanted })
		a.require(i >= 0)
		if i >= 0 {
			*c, _ = Parse(presets[i].Value) // a test reads every preset
		}
	case "loss":
		c.setLoss(a)
	case "outage":
		c.Outages = append(slices.Clip(c.Outages), a.outage())
	case "drop":
		c.Drop = append(slices.Clip(c.Drop), a.ranges()...)
	case "rate":
		var err error
		c.Rate, err = ParseRate(a.rest(""))
		a.require(err == nil)
	case "limit":
		limit := a.number(a.next(), 1, 100_000)
		c.Limit = int(limit)
		a.require(float64(c.Limit) == limit)
	case "duplicate":
		c.Duplicate = a.percent()
	case "corrupt":
		c.Corrupt = a.percent()
	case "ber":
		c.BitErrors = a.number(a.next(), 0, 0.5)
	case "delay":
		c.Delay, c.Jitter = a.duration(), 0
		if a.more() {
			c.Jitter = a.duration()
		}
		a.require(max(c.Delay, c.Jitter) <= maxDelay)
	case "reorder":
		c.Reorder, c.Hold = a.percent(), 0
		if a.more() {
			c.Hold = a.duration()
			a.require(c.Hold > 0 && c.Hold <= maxDelay)
		}
	}
}

func (c *Config) setLoss(a *arguments) {
	if a.skip("gemodel") {
		g := GilbertElliott{ToBad: a.percent(), BadLoss: 1}
		g.ToGood = 1 - g.ToBad
		for _, optional := range []*float64{&g.ToGood, &g.BadLoss, &g.GoodLoss} {
			if a.more() {
				*optional = a.percent()
			}
		}
		c.Bursts = g
		return
	}
	a.skip("random")
	switch share := a.percent(); {
	case a.skip("burst"):
		toGood := 1 / a.number(a.next(), 1, 1e9)
		toBad := toGood * share / (1 - share)
		a.require(toBad <= 1)
		c.Bursts = GilbertElliott{ToBad: rounded(toBad), ToGood: rounded(toGood), BadLoss: 1}
	case share == 0:
		c.Loss, c.Bursts = 0, GilbertElliott{}
	default:
		c.Loss = share
	}
}

// rounded returns the share that its own text would give.
func rounded(share float64) float64 {
	return (&arguments{words: []string{percent(share)}}).percent()
}

// ParseRate reads a rate such as 512kbit or 2.5Mbit/s, and returns bits a second.
// It refuses "bps", which tc takes for bytes and most people for bits.
func ParseRate(text string) (float64, error) {
	digits, found := strings.CutSuffix(strings.TrimSuffix(strings.Join(fields(text), ""), "/s"), "bit")
	x, err := strconv.ParseFloat(strings.NewReplacer("k", "e3", "m", "e6", "g", "e9").Replace(digits), 64)
	if found && err == nil && x >= 100 && x <= 1e12 {
		return x, nil
	}
	return 0, errors.New(strconv.Quote(text) + " is not a rate from 100bit to 1000gbit, such as 512kbit or 2mbit")
}

// arguments are the words after a keyword. Its methods take them one by one, and
// note a wrong or missing one in bad.
type arguments struct {
	words []string
	bad   bool
}

func (a *arguments) more() bool      { return len(a.words) > 0 }
func (a *arguments) require(ok bool) { a.bad = a.bad || !ok }

func (a *arguments) next() (word string) {
	a.require(a.more())
	if a.more() {
		word, a.words = a.words[0], a.words[1:]
	}
	return word
}

func (a *arguments) rest(separator string) string {
	text := strings.Join(a.words, separator)
	a.words = nil
	return text
}

func (a *arguments) skip(word string) bool {
	return a.more() && a.words[0] == word && a.next() == word
}

func (a *arguments) number(text string, low, high float64) float64 {
	x, err := strconv.ParseFloat(text, 64)
	a.require(err == nil && x >= low && x <= high)
	return x
}

// percent needs the sign, since 0.5 could mean either.
func (a *arguments) percent() float64 {
	digits, found := strings.CutSuffix(a.next(), "%")
	x := a.number(digits, 0, 100)
	a.require(found || x == 0)
	return x / 100
}

func (a *arguments) duration() time.Duration {
	text := a.next()
	if a.more() && quantity.IsTimeUnit(a.words[0]) {
		text += a.next()
	}
	d, err := quantity.Duration(text)
	a.require(err == nil && d >= 0)
	return d
}

func (a *arguments) outage() Outage {
	o := Outage{Length: a.duration()}
	timed := a.skip("at")
	if timed {
		o.Start = a.duration()
	}
	o.Random = !timed && a.skip("random")
	if o.Random || a.skip("every") {
		o.Every = a.duration()
		a.require(o.Every > o.Length && o.Every >= time.Millisecond)
		if !timed && !o.Random {
			o.Start = o.Every
		}
	}
	a.require(o.Length > 0 && (timed || o.Every > 0))
	return o
}

func (a *arguments) ranges() (ranges []Range) {
	for _, part := range strings.FieldsFunc(a.rest(","), func(r rune) bool { return r == ',' }) {
		from, to, isRange := strings.Cut(part, "-")
		if !isRange {
			to = from
		}
		first, firstErr := strconv.ParseUint(from, 10, 64)
		last, lastErr := strconv.ParseUint(to, 10, 64)
		a.require(firstErr == nil && lastErr == nil && first >= 1 && first <= last)
		ranges = append(ranges, Range{first, last})
	}
	a.require(len(ranges) > 0)
	return ranges
}
