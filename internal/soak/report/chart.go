package report

import (
	"fmt"
	"math"
	"slices"
	"strings"
)

// The frame of a plot, in the units of its SVG.
const (
	narrowWidth, wideWidth = 480, 1010
	plotLeft, plotMargin   = 58, 22
	plotTop, plotBottom    = 10, 150
	// labelWidth is the room that one character of a label needs.
	labelWidth = 6.5
)

// A series has one value for each label of its chart. Class chooses its colour.
type series struct {
	Name, Class string
	values      []float64
}

// A chart is data to be drawn, as lines or as bars.
type chart struct {
	title, note, unit       string
	labels                  []string
	series                  []series
	bars, logarithmic, wide bool
}

// A plot is a chart in coordinates, for the page's template.
type plot struct {
	Title, Note        string
	Wide               bool
	Width, Left, Right int
	Legend             []series
	XTicks, YTicks     []tick
	Lines              []line
	Bars               []bar
}

type tick struct {
	At    float64
	Label string
}

type line struct{ Class, Points string }

type bar struct {
	Class, Tip          string
	X, Y, Width, Height float64
}

func tenths(x float64) float64 { return math.Round(10*x) / 10 }

func (c chart) plot() plot {
	p := plot{Title: c.title, Note: c.note, Wide: c.wide, Width: narrowWidth, Left: plotLeft}
	if c.wide {
		p.Width = wideWidth
	}
	if p.Right = p.Width - plotMargin; len(c.labels) == 0 {
		return p
	}
	if len(c.series) > 1 {
		p.Legend = c.series
	}
	y, ticks := c.scale()
	p.YTicks = ticks
	slot := float64(p.Right-p.Left) / float64(len(c.labels))
	x := func(i int) float64 { return tenths(plotLeft + slot*(float64(i)+0.5)) }

	room := 0.0
	for _, label := range c.labels {
		room = max(room, labelWidth*float64(len([]rune(label))))
	}
	if !c.bars {
		room *= 2
	}
	for i := 0; i < len(c.labels); i += int(math.Ceil(room / slot)) {
		p.XTicks = append(p.XTicks, tick{x(i), c.labels[i]})
	}

	for _, s := range c.series {
		var points strings.Builder
		for i, value := range s.values {
			if !c.bars {
				fmt.Fprintf(&points, "%v,%v ", x(i), y(value))
			} else if width := tenths(min(0.8*slot, 60)); value > 0 {
				tip := fmt.Sprintf("%s: %s%s", c.labels[i], Round(value), c.unit)
				p.Bars = append(p.Bars, bar{s.Class, tip, tenths(x(i) - width/2), y(value), width, tenths(plotBottom - y(value))})
			}
		}
		if !c.bars {
			p.Lines = append(p.Lines, line{s.Class, points.String()})
		}
	}
	return p
}

// scale returns the height of each value, and round values to mark.
func (c chart) scale() (y func(float64) float64, ticks []tick) {
	highest := 0.0
	for _, s := range c.series {
		highest = max(highest, slices.Max(s.values))
	}
	if highest == 0 {
		highest = 1
	}
	height := func(share float64) float64 { return tenths(plotBottom - share*(plotBottom-plotTop)) }
	if c.logarithmic {
		const below = 0.3 // decades under 1, so that a count of 1 has a bar
		decades := max(math.Ceil(math.Log10(highest)), 1)
		y = func(value float64) float64 { return height((math.Log10(value) + below) / (decades + below)) }
		for power := range int(decades) + 1 {
			label := fmt.Sprint(math.Pow10(power%3), [...]string{"", "k", "M", "G", "T", "P", "E"}[power/3])
			ticks = append(ticks, tick{y(math.Pow10(power)), label})
		}
		return y, ticks
	}
	step := math.Pow10(int(math.Floor(math.Log10(highest / 5))))
	for _, factor := range []float64{2, 2.5, 2} {
		if highest/step > 5 {
			step *= factor
		}
	}
	steps := math.Ceil(highest / step)
	y = func(value float64) float64 { return height(value / (steps * step)) }
	for i := range int(steps) + 1 {
		ticks = append(ticks, tick{y(float64(i) * step), Round(float64(i)*step) + c.unit})
	}
	return y, ticks
}
