package report

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"slices"
	"strconv"

	"github.com/dcp/dcp/internal/cli/console"
)

//go:embed page.html
var pageTemplate string

// WriteHTML writes the report as one page, which has no script and loads nothing.
func (r Report) WriteHTML(w io.Writer) error {
	page, err := template.New("page").Parse(pageTemplate)
	if err != nil {
		return err
	}
	r.Command = console.Printable(r.Command) // a file name may hold any bytes
	return page.Execute(w, struct {
		Report
		Conclusion string
		Rows       []row
		Plots      []plot
	}{r, r.conclusion(), r.rows(), r.plots()})
}

func (r Report) plots() []plot {
	if r.TCP != nil {
		return nil // they are all of packets
	}
	return []plot{r.lossPlot(), r.burstPlot(), r.headroomPlot(), r.delayPlot(), r.memoryPlot()}
}

// overTime returns a series with a value for each interval.
func (r Report) overTime(name, class string, value func(Interval) float64) series {
	s := series{Name: name, Class: class}
	for _, interval := range r.Timeline {
		s.values = append(s.values, value(interval))
	}
	return s
}

// seconds returns the time that the timeline covers.
func (r Report) seconds() float64 {
	if len(r.Timeline) < 2 {
		return r.StreamSeconds
	}
	return float64(len(r.Timeline)) * r.Timeline[1].Second
}

func (r Report) lossPlot() plot {
	return chart{
		title: "Loss and repair over time", note: "Shares of what was sent in each interval.", unit: "%", wide: true, seconds: r.seconds(),
		series: []series{
			r.overTime("datagrams lost by the link", "injected", func(i Interval) float64 { return 100 * share(i.DatagramsLost, i.Datagrams) }),
			r.overTime("packets repaired", "good", func(i Interval) float64 { return 100 * share(i.Repaired, i.Packets) }),
			r.overTime("packets lost", "bad", func(i Interval) float64 { return 100 * share(i.Lost, i.Packets) }),
		},
	}.plot()
}

func (r Report) memoryPlot() plot {
	heap := r.overTime("heap", "plain", func(i Interval) float64 { return float64(i.HeapBytes) / (1 << 20) })
	return chart{title: "Memory", note: "The live heap of the whole process.", unit: " MiB", seconds: r.seconds(), series: []series{heap}}.plot()
}

func (r Report) burstPlot() plot {
	c := chart{title: "Burst lengths", note: "How often a link lost up to that many datagrams in a row.", logarithmic: true}
	var counts []float64
	for _, link := range r.Links {
		for i, bucket := range link.Bursts {
			if i == len(counts) {
				counts, c.labels = append(counts, 0), append(c.labels, strconv.FormatInt(bucket.To, 10))
			}
			counts[i] += float64(bucket.Count)
		}
	}
	c.series = []series{{"bursts", "injected", counts}}
	return c.plot()
}

func (r Report) headroomPlot() plot {
	c := chart{title: "FEC headroom", note: "Packets by the parity bytes, of 48, that their worst codeword left unused.", logarithmic: true}
	short, spare := make([]float64, len(r.Headroom)), make([]float64, len(r.Headroom))
	for i, bucket := range r.Headroom {
		if bucket.From < 0 {
			short[i], c.labels = float64(bucket.Count), append(c.labels, "< 0")
		} else {
			spare[i], c.labels = float64(bucket.Count), append(c.labels, bucket.label())
		}
	}
	c.series = []series{{"repairable or whole", "good", spare}}
	if slices.ContainsFunc(short, func(n float64) bool { return n > 0 }) {
		c.series = append(c.series, series{"beyond repair", "bad", short})
	}
	return c.plot()
}

func (r Report) delayPlot() plot {
	c := chart{title: "Delay percentiles", note: "From the sender's input to the receiver's output.", unit: " ms"}
	if r.Delivery == nil {
		c.note = "From a packet's first datagram until enough of them had left the proxy."
	}
	var delays []float64
	for _, p := range r.Delay {
		delays, c.labels = append(delays, p.Milliseconds), append(c.labels, fmt.Sprint(p.Percent, "%"))
	}
	c.series = []series{{"delay", "plain", delays}}
	return c.plot()
}

func (b Bucket) label() string {
	if b.From == b.To {
		return strconv.FormatInt(b.From, 10)
	}
	return fmt.Sprintf("%d–%d", b.From, b.To)
}
