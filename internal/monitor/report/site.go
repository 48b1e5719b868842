package report

import "time"

// Unheard is the state of a site that does not report.
const Unheard State = "unheard"

// A Site is what a hub knows of a relay that reports to it. Its text comes from there.
type Site struct {
	Name string `json:"name"`
	// State is that of its worst stream, and Margin the least of their recent ones.
	State  State       `json:"state"`
	Margin *float64    `json:"margin_recent_seconds,omitempty"`
	Alarms []SiteAlarm `json:"alarms,omitempty"`
	// Differs means that it has lately sent other bytes than most, or that there is no majority.
	Differs    bool      `json:"differs,omitempty"`
	LastReport time.Time `json:"last_report,omitzero"`
}

// A SiteAlarm is one that a site has raised.
type SiteAlarm struct {
	Alarm
	Stream string `json:"stream"`
}

// The alarms that a hub raises about its sites.
const (
	SiteSilent  = "site_silent"
	SitesDiffer = "sites_differ"
)

// IsOfHub reports whether an alarm is about sites, and so of no stream.
func (a Alarm) IsOfHub() bool { return a.Kind == SiteSilent || a.Kind == SitesDiffer }
