package advise

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/dcp/dcp/internal/soak"
	"github.com/dcp/dcp/internal/soak/report"
	"github.com/dcp/dcp/internal/text/quantity"
	"github.com/dcp/dcp/pkg/pft"
)

const (
	day  = 24 * time.Hour
	year = 365 * day
	// Month is the default target.
	Month = 30 * day
	// forever, in seconds, is a million years: no model of a link holds that long.
	forever = 1e6 * float64(year/time.Second)
)

// An Option is one setting, with what it costs and gives.
type Option struct {
	FEC           int     `json:"fec"`
	Chunk         int     `json:"chunk"`
	MaxPakLen     int     `json:"maxpaklen"`
	SpreadSeconds float64 `json:"spread_seconds"`
	Resend        bool    `json:"resend"`
	// WaitSeconds is the receiver's --wait, or 0 if the default suffices.
	WaitSeconds float64 `json:"wait_seconds"`
	Fragments   int     `json:"fragments"`
	// Overhead and BitsPerSecond count the headers of IPv4 and UDP too.
	Overhead      float64 `json:"overhead"`
	BitsPerSecond float64 `json:"bits_per_second"`
	// Loss is the share of packets lost, and MeanSeconds the time between two.
	Loss        float64 `json:"loss"`
	MeanSeconds float64 `json:"mean_seconds"`
	Method      string  `json:"method"`
	// Simulated is a number of packets. If none was lost, Loss is a Bound.
	Simulated uint64 `json:"simulated,omitempty"`
	Bound     bool   `json:"bound,omitempty"`
	Meets     bool   `json:"meets"`
	Chosen    bool   `json:"chosen"`

	setting
}

// addTraffic adds a share to what the option sends.
func (o *Option) addTraffic(share float64) {
	o.Overhead, o.BitsPerSecond = (1+o.Overhead)*(1+share)-1, o.BitsPerSecond*(1+share)
}

func (o Option) address(to string) string {
	address := fmt.Sprintf("dcp.udp.pft://%s?fec=%d", to, o.FEC)
	if o.Chunk < pft.MaxChunk {
		address += fmt.Sprint("&chunk=", o.Chunk)
	}
	if o.MaxPakLen != soak.DefaultMTU {
		address += fmt.Sprint("&maxpaklen=", o.MaxPakLen)
	}
	if o.span > 0 {
		address += "&spread=" + strings.ReplaceAll(o.span.String(), "µ", "u")
	}
	if o.Resend {
		address += "&resend=1"
	}
	return address
}

// Advice is the answer to a Question.
type Advice struct {
	Link          string   `json:"link"`
	Size          int      `json:"size"`
	PeriodSeconds float64  `json:"period_seconds"`
	TargetSeconds float64  `json:"target_seconds"`
	Options       []Option `json:"options"`
	// The next five are those of the chosen option. Proof is the command that soaks it.
	Meets       bool     `json:"meets"`
	Address     string   `json:"address"`
	Resend      bool     `json:"resend"`
	WaitSeconds float64  `json:"wait_seconds"`
	Proof       string   `json:"proof"`
	Notes       []string `json:"notes"`
}

// String returns the advice for a person to read.
func (a Advice) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "Link:    %s\nStream:  %d bytes every %s\nTarget:  one lost packet in %s\n\n", a.Link, a.Size, formatSeconds(a.PeriodSeconds), formatSeconds(a.TargetSeconds))
	table := tabwriter.NewWriter(&b, 0, 0, 2, ' ', tabwriter.AlignRight)
	delay, receiver := "spread", ""
	if a.Resend {
		delay, receiver = "wait", "resend=1 and "
	}
	lines := []string{"fec\tmaxpaklen\t" + delay + " (delay)\tfragments\toverhead\tbandwidth\tpacket loss\tone lost in\tmethod\t"}
	notes := slices.Clone(a.Notes)
	showsChunk := slices.ContainsFunc(a.Options, func(o Option) bool { return o.Chunk < pft.MaxChunk })
	if showsChunk {
		lines[0] = "chunk\t" + lines[0]
	}
	for _, o := range a.Options {
		row := o.row()
		if showsChunk {
			row = fmt.Sprintf("%d\t%s", o.Chunk, row)
		}
		lines = append(lines, row)
		if note := o.methodNote(); note != "" && !slices.Contains(notes, note) {
			notes = append(notes, note)
		}
	}
	_, _ = fmt.Fprintln(table, strings.Join(lines, "\n")) // a Builder cannot fail
	_ = table.Flush()
	b.WriteString("\n")
	for _, note := range notes {
		b.WriteString(note + "\n")
	}
	if len(notes) > 0 {
		b.WriteString("\n")
	}
	if !a.Meets {
		b.WriteString("No setting within the limits is shown to meet the target. This one comes nearest, at the least cost.\n")
	}
	fmt.Fprintf(&b, "Send to:  '%s'\n", a.Address)
	if a.WaitSeconds > 0 {
		fmt.Fprintf(&b, "Receive:  with %s--wait %vs\n", receiver, a.WaitSeconds)
	}
	fmt.Fprintf(&b, "Try it:   %s\n", a.Proof)
	return b.String()
}

func (o Option) row() string {
	loss, mean, mark := fmt.Sprintf("%.1e", o.Loss), formatSeconds(o.MeanSeconds), ""
	switch {
	case o.Loss == 0:
		loss, mean = "0", "never"
	case o.Bound:
		loss, mean = "< "+loss, "> "+mean
	}
	delay := o.span
	if o.Resend {
		delay = o.wait
	}
	if o.Chosen {
		mark = "  <- chosen"
	}
	return fmt.Sprintf("%d\t%d\t%v\t%d\t%.0f%%\t%s\t%s\t%s\t%s\t%s",
		o.FEC, o.MaxPakLen, delay, o.Fragments, 100*o.Overhead, formatRate(o.BitsPerSecond), loss, mean, o.Method, mark)
}

func (o Option) methodNote() string {
	if o.Resend && o.Method == estimated {
		return "estimated: the loss that FEC leaves, times the chance that every request within the wait fails."
	}
	return map[string]string{
		sampled:   "sampled: the chance of each number of lost fragments is exact, and how often that number is fatal is sampled.",
		estimated: "estimated: the recording's packets differ in size, and some sizes stand for all.",
		simulated: fmt.Sprintf("simulated: counted in a virtual soak of %d packets, which cannot see rarer loss. Raise --packets to see further.", o.Simulated),
	}[o.Method]
}

func formatRate(bitsPerSecond float64) string {
	if bitsPerSecond >= 1e6 {
		return report.Round(bitsPerSecond/1e6) + " Mbit/s"
	}
	return report.Round(bitsPerSecond/1e3) + " kbit/s"
}

func formatSeconds(seconds float64) string {
	if seconds >= forever {
		return "> 1e6 years"
	}
	for _, unit := range []struct {
		name   string
		length time.Duration
	}{{"years", year}, {"days", day}, {"h", time.Hour}, {"min", time.Minute}, {"s", time.Second}} {
		if seconds >= 2*unit.length.Seconds() {
			return report.Round(seconds/unit.length.Seconds()) + " " + unit.name
		}
	}
	return report.Round(1000*seconds) + " ms"
}

var targetForm = regexp.MustCompile(`^(?:(?:one|1) (?:lost )?(?:packet )?(?:an?|per|in|every) )?([\d.]*) ?(minute|hour|day|week|month|year)s?$`)

// ParseTarget reads a mean time between lost packets: 12h, month, "10 years" or
// "one lost packet a month".
func ParseTarget(text string) (time.Duration, error) {
	target, err := quantity.Duration(text)
	if match := targetForm.FindStringSubmatch(strings.Join(strings.Fields(strings.ToLower(text)), " ")); match != nil {
		unit := map[string]time.Duration{"minute": time.Minute, "hour": time.Hour, "day": day, "week": 7 * day, "month": Month, "year": year}[match[2]]
		count := 1.0
		err = nil
		if match[1] != "" {
			count, err = quantity.Float(match[1], 0, float64(200*year/unit))
		}
		target = time.Duration(count * float64(unit))
	}
	if err != nil || target <= 0 {
		return 0, fmt.Errorf("%q is not a time of up to 200 years, such as 12h, month or '10 years'", text)
	}
	return target, nil
}
