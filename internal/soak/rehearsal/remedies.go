package rehearsal

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/sim"
)

// A change alters a site and says how, or returns "" if the site has it already.
type change func(*site) string

// remedies are tried in this order, the cheaper ones first.
func (r *rehearsal) remedies() [][]change {
	return [][]change{
		{releaseBeforeAir},
		{allCauses},
		{resend},
		{grid},
		{r.fill},
		{trust},
		{moreLead},
		{grid, release, r.fill},
		{grid, release, r.fill, r.standby},
		{spare, allCauses, grid, release, r.fill},
		{spare, allCauses, resend, grid, release, r.fill, r.standby, moreLead},
	}
}

// with returns the changed site, and in words what differs.
func (s site) with(changes []change) (site, string) {
	s.paths = slices.Clone(s.paths)
	var words []string
	for _, apply := range changes {
		if word := apply(&s); word != "" {
			words = append(words, word)
		}
	}
	return s, strings.Join(words, ", ")
}

func allCauses(s *site) string {
	if s.job.SwitchOn == nil {
		return ""
	}
	s.job.SwitchOn = nil
	return "switch-on left out"
}

func resend(s *site) (words string) {
	for i := range s.paths {
		if p := &s.paths[i]; !p.TCP && !p.Resend {
			p.Resend, words = true, "resend=1 at both ends of each UDP link"
		}
	}
	return words
}

func grid(s *site) string {
	if s.job.Grid {
		return ""
	}
	s.job.Grid = true
	return "grid = true"
}

// fill covers the days' outage and restart.
func (r *rehearsal) fill(s *site) string {
	frames := int64(4800 * ms / r.feed.system.Period)
	if s.job.Fill >= frames {
		return ""
	}
	s.job.Fill = frames
	return fmt.Sprint("fill = ", frames)
}

func release(s *site) string {
	if s.job.Release != nil && *s.job.Release <= 0 {
		return ""
	}
	s.job.Release, s.job.Delay = new(-500*ms), 0
	return `release = "-500ms"`
}

// releaseBeforeAir mends a release whose minus was forgotten.
func releaseBeforeAir(s *site) string {
	if s.job.Release == nil {
		return ""
	}
	return release(s)
}

// makesOtherFrames reports whether the changes to a site have it make or alter frames in a new way.
func (s *site) makesOtherFrames(before *site) bool {
	return s.job.Grid != before.job.Grid || s.job.Fill != before.job.Fill || s.job.Programme != before.job.Programme
}

func trust(s *site) string {
	if len(s.job.TrustPaths) > 0 {
		return ""
	}
	s.job.TrustPaths = []string{"stand-in"}
	return "trust, and a signed feed"
}

func moreLead(s *site) string {
	s.lead += 2 * time.Second
	return "timestamps " + s.lead.String() + " ahead at the multiplexer"
}

func spare(s *site) string {
	if s.hasSpares() {
		return ""
	}
	s.paths, s.job.Switch = []sim.Path{s.paths[0], s.paths[len(s.paths)-1]}, true
	return "a spare multiplexer on the second input, switch = true"
}

// standby plays the feed itself, unless that is unfit for it. It needs the grid and a release.
func (r *rehearsal) standby(s *site) string {
	if s.job.Programme != nil || !s.job.Grid || s.job.Release == nil {
		return ""
	}
	programme, err := r.programme()
	if err != nil {
		return ""
	}
	s.job.Standby, s.job.Programme = r.Feed.Name, programme
	return "a standby programme"
}
