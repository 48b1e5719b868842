package service

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/dcp/dcp/internal/monitor/bearer"
	"github.com/dcp/dcp/internal/monitor/control"
	"github.com/dcp/dcp/internal/monitor/hub"
	"github.com/dcp/dcp/internal/relay"
	"github.com/dcp/dcp/internal/relay/settings"
	"github.com/dcp/dcp/internal/relay/state"
	"github.com/dcp/dcp/pkg/dcp"
)

// siting is the part that a process has among sites. It may be a site and a hub.
type siting struct {
	asSite *hub.Site // nil without Hub
	asHub  *hub.Hub  // nil without Status and HubToken
}

func checkSiting(o settings.Process) error {
	switch {
	case o.Hub != "" && (o.Site == "" || o.HubToken == ""):
		return errors.New("--hub needs --site and --hub-token")
	case o.HubToken != "" && o.Hub == "" && o.Status == "":
		return errors.New("--hub-token needs --hub to report, or --status to take reports")
	default:
		return nil
	}
}

func checkHubToken(o settings.Process) error {
	if o.HubToken == "" {
		return nil
	}
	token, err := bearer.ReadToken(o.HubToken)
	if steers, _ := bearer.ReadToken(o.Control); err == nil && steers == token {
		return errors.New("it must differ from the token of --control, or every site could steer")
	}
	return err
}

func (p *process) joinSites() {
	if p.Hub != "" {
		p.asSite = hub.NewSite(p.Site, p.Hub, p.HubToken)
	}
	if p.HubToken == "" || p.Status == "" {
		return
	}
	p.store.View(func(kept state.State) {
		p.asHub = hub.New(p.HubToken, hub.Roster{Names: kept.Sites, LastReports: kept.LastReports}, p.log, time.Now())
	})
	p.asHub.OnRoster = func(roster hub.Roster) {
		p.store.Update(func(kept *state.State) { kept.Sites, kept.LastReports = roster.Names, roster.LastReports })
	}
}

func (p *process) reportToHub(ctx context.Context) {
	if p.asSite != nil {
		p.asSite.Run(ctx, p.monitor.Snapshot, func(err error) { p.noteHelper("hub", err) })
	}
}

// closedToSites keeps the sites' token from steering, even if both files come to hold the same.
func (p *process) closedToSites(api http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if p.HubToken != "" && bearer.Authorize(r, p.HubToken) == nil {
			r.Header.Del("Authorization")
		}
		api.ServeHTTP(w, r)
	})
}

// onAir returns the Aired of a run that begins.
func (s *stream) onAir(j *relay.Job) func(dcp.Packet) {
	enter := s.air.begin(j)
	if s.prints == nil {
		return enter
	}
	return func(p dcp.Packet) {
		s.prints.Add(&p)
		if enter != nil {
			enter(p)
		}
	}
}

func (s steering) ForgetSite(name string) error {
	if s.asHub == nil || !s.asHub.Forget(name) {
		return control.ErrNoSite
	}
	return nil
}
