// Package hub puts all sites on one page. A [Site] calls a [Hub] every few seconds, with its state
// and the fingerprints of what it has sent, and the Hub finds those that are silent or differ.
package hub

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/dcp/dcp/internal/monitor/hook"
	"github.com/dcp/dcp/internal/monitor/report"
)

// Path is where a hub takes reports, below its URL.
const Path = "/hub/v1/report"

// MaxSites is how many sites one hub takes.
const MaxSites = 2000

const (
	reportEvery = 3 * time.Second
	maxBody     = 2 << 20
	maxName     = 64
	// A site tells its gravest alarms, with texts of so many bytes.
	maxAlarms, maxText = 16, 300
	// maxRuns is for each stream of a message, and window the most frames of one run.
	maxRuns, window = 16, 1024
	sumSize         = 4
)

// A message is one report of a site. A later release may add fields.
type message struct {
	report.Site
	// Instance is drawn at each start, and tells two relays of one name apart.
	Instance string `json:"instance"`
	Feeds    []sent `json:"feeds"`
}

// sent is what one stream has put on air since the last message.
type sent struct {
	Stream string `json:"stream"`
	// ID names the ensemble or the first service, if that is known.
	ID   string `json:"id,omitempty"`
	Runs []run  `json:"runs"`
}

// A run has the fingerprints of frames that follow each other.
type run struct {
	scale
	First int64 `json:"first"`
	// Sums has a CRC-32C for each frame.
	Sums []byte `json:"sums"`
}

// A scale gives frames their positions: their air time since 1970 in periods, or else their counter.
type scale struct {
	Period  time.Duration `json:"period_ns"`
	Stamped bool          `json:"stamped"`
}

func (r *run) frames() int64 { return int64(len(r.Sums) / sumSize) }

// ParseName reads the name of a site.
func ParseName(text string) (string, error) {
	name := strings.Join(strings.Fields(text), " ")
	if name == "" || utf8.RuneCountInString(name) > maxName || !utf8.ValidString(name) || strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsPrint(r) }) {
		return "", fmt.Errorf("a site's name has 1 to %d printable characters", maxName)
	}
	return name, nil
}

// keyOf is the same for names that differ only in case. Upper case comes first, for letters such as σ and ς.
func keyOf(name string) string { return strings.ToLower(strings.ToUpper(name)) }

// ParseURL reads the address of a hub's status page.
func ParseURL(text string) (string, error) {
	text = strings.TrimSpace(text)
	if err := hook.CheckURL(text); err != nil {
		return "", err
	}
	u, _ := url.Parse(text) // it has passed
	ip, _ := netip.ParseAddr(u.Hostname())
	switch {
	case u.User != nil || u.RawQuery != "" || u.Fragment != "":
		return "", errors.New("it is the URL of the hub's status page, without a password, ? or #")
	case u.Scheme == "http" && !ip.IsLoopback() && !strings.EqualFold(u.Hostname(), "localhost"):
		return "", errors.New("the token could be overheard: write https://, and give the hub --status-cert")
	default:
		return strings.TrimRight(u.String(), "/"), nil
	}
}

func cut(text string, most int) string {
	if len(text) <= most {
		return text
	}
	return strings.ToValidUTF8(text[:most], "") + "…"
}
