package soak

import (
	"cmp"
	"fmt"
	"strconv"
	"time"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/send/spread"
	"github.com/dcp/dcp/internal/soak/recording"
	"github.com/dcp/dcp/internal/soak/report"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/test/netem"
)

const (
	// DefaultPeriod is that of DAB.
	DefaultPeriod = 24 * time.Millisecond
	// DefaultMTU is the default of maxpaklen on UDP.
	DefaultMTU = 1400
	// maxUnderWay is the most packets between the sender and their delivery. A
	// receiver holds twice as many behind a gap.
	maxUnderWay = 8000
	// maxQueued keeps a packet in a slow link's queue within a wrap of SEQ of the sender.
	maxQueued = 50_000
	// maxStream keeps stream times far from overflow.
	maxStream = 100 * 365 * 24 * time.Hour
)

// A Path is one way from the sender to the receiver.
type Path struct {
	FEC  pft.FEC
	Link netem.Config
}

// A Config is one soak. Zero durations and sizes get their defaults.
type Config struct {
	Packets int64
	// Size is that of each whole AF packet, unless there is a Recording.
	Size      int
	Recording *recording.Stream
	Period    time.Duration
	// RestartEvery is the number of packets in each run of the sender.
	RestartEvery int64

	// Paths has one or two.
	Paths []Path
	// PatternFile is where the first path's loss pattern came from.
	PatternFile string
	MTU         int
	Chunk       int
	Spread      spread.Setting
	Wait        time.Duration
	Resend      bool
	// Back is the way back of every path, if it is not like the way there.
	Back *netem.Config

	Virtual bool
	Seed    int64
	// MaxLoss is the share of packets that may be lost without failing.
	MaxLoss float64
}

// FramePeriod returns the time from one packet to the next.
func (c Config) FramePeriod() time.Duration {
	if c.Recording != nil {
		return cmp.Or(c.Period, c.Recording.Period, DefaultPeriod)
	}
	return cmp.Or(c.Period, DefaultPeriod)
}

func (c Config) wait() time.Duration { return cmp.Or(c.Wait, pft.DefaultWait) }
func (c Config) span() time.Duration { return c.Spread.Span(c.FramePeriod()) }

func (c Config) fragmenting(path int) pft.Config {
	return pft.Config{FEC: c.Paths[path].FEC, MTU: cmp.Or(c.MTU, DefaultMTU), Chunk: c.Chunk}
}

// transit returns how long a packet can take to arrive, queues apart.
func (c Config) transit() (longest time.Duration) {
	for _, path := range c.Paths {
		longest = max(longest, path.Link.Delay+path.Link.Disorder())
	}
	return c.span() + longest
}

// downtime is how long a restart takes: long enough for the old run to end.
func (c Config) downtime() time.Duration { return c.transit() + 2*c.wait() + c.linger() }

// linger is the longest that a sender goes on answering after its last packet.
func (c Config) linger() time.Duration {
	if c.Resend {
		return 3 * time.Second
	}
	return 0
}

// WayBack returns back, or if that is nil, a link like forward. The datagrams that
// forward names one by one are not lost on the way back.
func WayBack(forward netem.Config, back *netem.Config) netem.Config {
	if back != nil {
		return *back
	}
	forward.Drop = nil
	return forward
}

// paced reports whether a soak on loopback has to keep to the clock.
func (c Config) paced() bool {
	paced := c.Period != 0 || c.transit() > 0 || c.Resend
	for _, path := range c.Paths {
		paced = paced || path.Link.Rate > 0
	}
	return paced
}

// RealTime returns how long the soak waits for the clock.
func (c Config) RealTime() time.Duration {
	switch restarts, _ := c.run(c.Packets - 1); {
	case c.Virtual:
		return 0
	case c.paced():
		return c.streamTime(c.Packets - 1)
	default:
		return time.Duration(restarts) * c.downtime()
	}
}

func (c Config) validate() error {
	period := c.FramePeriod()
	if underWay := (c.transit() + c.wait()) / period; underWay > maxUnderWay {
		return command.Usage(fmt.Sprintf("delay, spread and wait hold %d packets at a --period of %v, and the limit is %d", underWay, period, maxUnderWay))
	}
	if c.RestartEvery > 0 {
		period += c.downtime() / time.Duration(c.RestartEvery)
	}
	if c.Packets > int64(maxStream/period) {
		return command.Usage("the stream would last over 100 years")
	}
	largest := c.Size
	if c.Recording != nil {
		largest = c.Recording.Largest()
	}
	for path := range c.Paths {
		layout, err := c.fragmenting(path).Layout(largest)
		if err != nil {
			return command.Usage(err.Error())
		}
		link := c.Paths[path].Link
		queuedBits := 8 * float64(cmp.Or(link.Limit, netem.DefaultLimit)) * float64(layout.FragmentSize+netem.Overhead)
		if link.Rate > 0 && queuedBits/link.Rate > maxQueued*period.Seconds() {
			return command.Usage(fmt.Sprintf("the queue of --rate takes longer than %d packets to drain: lower --limit", maxQueued))
		}
	}
	return nil
}

// FormatFEC returns a strength as the fec parameter spells it.
func FormatFEC(fec pft.FEC) string {
	if fec == pft.SinglePacketFEC {
		return "sp"
	}
	return strconv.Itoa(int(fec))
}

// Flags collects the words of a command line.
type Flags []string

// Add appends a flag with its values, if it is wanted.
func (f *Flags) Add(wanted bool, name string, values ...string) {
	if wanted {
		*f = append(append(*f, "--"+name), values...)
	}
}

// AddLink appends the flags that describe a link.
func (f *Flags) AddLink(link netem.Config, patternFile string) {
	settings := link.Settings()
	for _, s := range settings {
		f.Add(true, s.Name, s.Value)
	}
	f.Add(patternFile != "", "pattern", patternFile)
	f.Add(len(settings) == 0 && patternFile == "", "loss", "0%")
}

// AddVerdict appends the flags that all runs end with.
func (f *Flags) AddVerdict(wait time.Duration, maxLoss float64, seed int64) {
	f.Add(wait != 0, "wait", wait.String())
	f.Add(maxLoss < 1, "max-loss", fmt.Sprintf("%.12g%%", 100*maxLoss))
	f.Add(true, "seed", fmt.Sprint(seed))
}

// Command returns the command that repeats the soak with the same damage.
func (c Config) Command() string {
	f := Flags{"dcp-soak"}
	f.Add(c.Virtual, "virtual")
	f.Add(true, "packets", fmt.Sprint(c.Packets))
	f.Add(c.Recording == nil, "size", fmt.Sprint(c.Size))
	if c.Recording != nil {
		f.Add(true, "in", c.Recording.Name)
	}
	f.Add(c.Period != 0, "period", c.Period.String())
	f.Add(c.RestartEvery != 0, "restart-every", fmt.Sprint(c.RestartEvery))
	f.Add(true, "fec", FormatFEC(c.Paths[0].FEC))
	f.Add(c.Chunk != 0, "chunk", fmt.Sprint(c.Chunk))
	f.Add(c.MTU != 0, "maxpaklen", fmt.Sprint(c.MTU))
	f.Add(!c.Spread.IsZero(), "spread", c.Spread.String())
	f.AddLink(c.Paths[0].Link, c.PatternFile)
	for _, second := range c.Paths[1:] {
		f.Add(true, "path2", second.Link.String())
		f.Add(second.FEC != c.Paths[0].FEC, "fec2", FormatFEC(second.FEC))
	}
	f.Add(c.Resend, "resend")
	if c.Back != nil {
		f.Add(true, "back", c.Back.String())
	}
	f.AddVerdict(c.Wait, c.MaxLoss, c.Seed)
	return report.CommandLine(f...)
}
