package rehearsal

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/internal/relay/app"
	"github.com/dcp/dcp/internal/sim"
	"github.com/dcp/dcp/internal/soak/report"
	"github.com/dcp/dcp/pkg/transport"
	"github.com/dcp/dcp/profiles"
	"github.com/dcp/dcp/test/netem"
)

// A site is one stream of the file, with paths in the place of its inputs.
type site struct {
	job   relay.Job
	paths []sim.Path
	// lead is how far the multiplexers' timestamps are ahead.
	lead time.Duration
}

// newSite keeps nothing of the job that would end it, print or write.
func (c *Config) newSite(job relay.Job) (s site, notes []string) {
	for i, in := range job.Inputs {
		path, note := c.pathFor(in, job.Profile)
		s.paths = append(s.paths, path)
		if note != "" {
			notes = append(notes, fmt.Sprintf("input %d %s", i+1, note))
		}
	}
	job.Inputs, job.Outputs, job.Tap, job.ReportPath = nil, nil, transport.Address{}, ""
	job.Count, job.For, job.Dump, job.Feed = 0, 0, "", ""
	job.Analyze, job.FitForAir, job.Compare, job.Verify = false, false, false, false
	s.job, s.lead = job, 2*time.Second+job.Delay
	if job.Release != nil {
		s.lead = time.Second + max(-*job.Release, 0)
	}
	s.lead = cmp.Or(c.Lead, s.lead)
	sources := "one multiplexer"
	if s.hasSpares() {
		sources = fmt.Sprintf("%d multiplexers", len(s.paths))
	}
	return s, append(notes, fmt.Sprintf("the feed comes from %s, with timestamps %v ahead", sources, s.lead))
}

func (s *site) hasSpares() bool { return len(s.paths) > 1 && (s.job.Switch || s.job.ByCounter) }

// isOpen reports whether a stranger's frames are taken at the first input, where the intruder tries.
func (s *site) isOpen() bool {
	first := s.paths[0]
	return len(s.job.TrustPaths) == 0 && !first.Guarded && (!first.TCP || first.DialsSite)
}

// pathFor returns the path that stands in for an input, and says where that differs.
func (c *Config) pathFor(in transport.Address, profile profiles.Profile) (p sim.Path, note string) {
	_, query, _ := strings.Cut(in.String(), "?")
	given, _ := url.ParseQuery(strings.ReplaceAll(query, "%", "%25")) // it is not escaped
	p.Guarded = isGuarded(in, given)
	switch in.Kind() {
	case transport.TCP, transport.TLS:
		p.TCP, p.DialsSite = true, given.Get("end") == "server"
		p.Guarded = p.Guarded && p.DialsSite // nobody can call a client
		if given.Has("timeout") {
			p.Parameters = append(p.Parameters, "timeout="+given.Get("timeout"))
		}
	case transport.UDP:
		p.Resend, _ = strconv.ParseBool(given.Get("resend"))
		if profile.FEC() {
			p.PFT, p.FEC = c.FEC > 0, c.FEC
		}
	case transport.SRT:
		p.Resend, note = true, "is SRT, for which UDP with resend=1 stands in, without its latency"
	default:
		p.Guarded, note = true, "is a serial line, for which UDP without FEC stands in"
	}
	if _, named := address.Of(in).OneSender(); named {
		p.Parameters = append(p.Parameters, "senders="+given.Get("senders"))
	}
	return p, note
}

// isGuarded reports whether an input shuts a stranger out.
func isGuarded(in transport.Address, given url.Values) bool {
	guards := func(key string) bool {
		return given.Has(key) && given.Get(key) != "any" && !strings.HasSuffix(given.Get(key), "/0")
	}
	calls := address.Of(in).BySubscription(true) || in.Kind() == transport.SRT && address.Of(in).ListenPort(true) == 0
	return calls || slices.ContainsFunc([]string{"allow", "source", "peer", "ca", "passphrase", "passphrase-file", "streamid"}, guards)
}

// stage returns the site's day. unmet names what the user's link was to do, and has not yet done.
func (r *rehearsal) stage(s site, d day) (_ *sim.Scenario, unmet func() []netem.Setting) {
	scenario := &sim.Scenario{
		Seed: r.Seed, System: r.feed.system, Feed: r.feed.frame, Stamped: true, Signed: len(s.job.TrustPaths) > 0, Ending: dayLength,
	}
	var source *sim.Multiplexer
	for i, path := range s.paths {
		if i == 0 || s.hasSpares() {
			source = scenario.AddMultiplexer(r.multiplexer(i, s.lead))
		}
		path.Source = source
		if watch := r.impair(&path, i, d); i == 0 {
			unmet = watch
		}
		scenario.AddPath(&path)
	}
	for _, e := range d.events {
		if e.Kind == sim.Restart && r.Aligned {
			e.By, e.FromZero = 0, false // it counts by the clock
		}
		scenario.Befall(e)
	}
	return scenario, unmet
}

func (r *rehearsal) multiplexer(number int, lead time.Duration) *sim.Multiplexer {
	m := &sim.Multiplexer{Name: fmt.Sprint("mux", number), Starts: 500 * ms, Lead: lead, FirstSeq: uint16(1000 + 9001*number), FirstCount: 1200}
	if !r.Aligned {
		m.FirstCount += 1237 * int64(number)
		m.Starts += (time.Duration(number) * r.feed.system.Period * 37 / 100 % r.feed.system.Period).Truncate(ms)
	}
	return m
}

// impair gives each direction of each path its own luck.
func (r *rehearsal) impair(p *sim.Path, number int, d day) (unmet func() []netem.Setting) {
	there, back, weather := r.Link, r.Link, netem.Config{}
	if r.Back != nil {
		back = *r.Back
	}
	if d.weather != nil {
		weather = d.weather(number)
	}
	// The path has the steady part of the delay, since connections are timed by that.
	p.Delay = max(min(there.Delay-there.Jitter, back.Delay-back.Jitter), 0)
	there.Delay -= p.Delay
	back.Delay -= p.Delay
	p.Delay += ms // no time would pass in an exchange over a link without any
	seed := r.Seed<<16 + uint64(number)<<2
	link, unmet := there.NewWatched(seed)
	p.There, p.Back = netem.Chain{weather.New(seed + 1), link}, netem.Chain{weather.New(seed + 2), back.New(seed + 3)}
	return unmet
}

// live runs the site through a day.
func (r *rehearsal) live(s site, d day) (report.Scenario, error) {
	scenario, unmet := r.stage(s, d)
	job, err := s.connect(scenario)
	if err != nil {
		return report.Scenario{}, err
	}
	var record *sim.Record
	onFakeClock(func() {
		record = sim.RunDay(scenario, func(n *sim.Network) { err = runJob(n.Process(), job) })
	})
	seen := watch(record, &job)
	// A random outage may well spare so short a day.
	settings := sim.Only(unmet(), func(s netem.Setting) bool { return !strings.Contains(s.Value, "random") })
	if len(settings) > 0 && len(d.events) == 0 && d.weather == nil {
		seen.Doubt(fmt.Sprintf("a day lasts %v, and this never happened: %s %s", dayLength, settings[0].Name, settings[0].Value))
	}
	return seen, err
}

// connect returns the job with the addresses and the key of the simulation.
func (s *site) connect(scenario *sim.Scenario) (relay.Job, error) {
	job := s.job
	for _, p := range scenario.Paths {
		in, err := transport.ParseAddress(p.Input())
		if err != nil {
			return job, err
		}
		job.Inputs = append(job.Inputs, in)
	}
	if scenario.Signed {
		job.Keys.Trusted = []ed25519.PublicKey{ed25519.PublicKey(sim.StudioKey[ed25519.SeedSize:])}
	}
	out, err := transport.ParseAddress("udp://" + sim.Modulator.String())
	job.Outputs = []transport.Address{out}
	return job, err
}

func runJob(host app.Host, job relay.Job) error {
	embedded, err := app.EmbedJob(host, job)
	if err != nil {
		return err
	}
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	time.AfterFunc(dayLength, stop)
	return embedded.Run(ctx)
}
