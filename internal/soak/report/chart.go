package report

import (
	"fmt"
	"math"
	"slices"
	"strconv"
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

// A series has one value for each bar or interval. Class chooses its colour.
type series struct {
	Name, Class string
	values      []float64
}

// A chart is data to be drawn: as bars if it has labels, and else as lines that
// span so many seconds.
type chart struct {
	title, note, unit string
	labels            []string
	seconds           float64
	series            []series
	logarithmic, wide bool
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
	count := len(c.series[0].values)
	p.Right = p.Width - plotMargin
	if count == 0 {
		return p
	}
	if len(c.series) > 1 {
		p.Legend = c.series
	}
	y, ticks := c.scale()
	p.YTicks = ticks
	slot := float64(p.Right-p.Left) / float64(count)
	x := func(i int) float64 { return tenths(plotLeft + slot*(float64(i)+0.5)) }
	if c.labels == nil {
		c.drawLines(&p, x, y)
	} else {
		c.drawBars(&p, slot, x, y)
	}
	return p
}

func (c chart) drawLines(p *plot, x func(int) float64, y func(float64) float64) {
	length, unit := c.seconds, " s"
	if c.seconds > 3*3600 {
		length, unit = c.seconds/3600, " h"
	} else if c.seconds > 600 {
		length, unit = c.seconds/60, " min"
	}
	if length > 0 {
		for at, step := 0.0, roundStep(length, float64(p.Width/80)); at <= length; at += step {
			p.XTicks = append(p.XTicks, tick{tenths(plotLeft + at/length*float64(p.Right-p.Left)), Round(at) + unit})
		}
	}
	for _, s := range c.series {
		var points strings.Builder
		// The first point is there twice, so that a single one shows as a dot.
		fmt.Fprintf(&points, "%v,%v", x(0), y(s.values[0]))
		for i, value := range s.values {
			fmt.Fprintf(&points, " %v,%v", x(i), y(value))
		}
		p.Lines = append(p.Lines, line{s.Class, points.String()})
	}
}

func (c chart) drawBars(p *plot, slot float64, x func(int) float64, y func(float64) float64) {
	room := 0.0
	for _, label := range c.labels {
		room = max(room, labelWidth*float64(len([]rune(label))))
	}
	for i := 0; i < len(c.labels); i += int(math.Ceil(room / slot)) {
		p.XTicks = append(p.XTicks, tick{x(i), c.labels[i]})
	}
	width := tenths(min(0.8*slot, 60))
	for _, s := range c.series {
		for i, value := range s.values {
			if value > 0 {
				tip := fmt.Sprintf("%s: %s%s", c.labels[i], strconv.FormatFloat(value, 'f', -1, 64), c.unit)
				p.Bars = append(p.Bars, bar{s.Class, tip, tenths(x(i) - width/2), y(value), width, tenths(plotBottom - y(value))})
			}
		}
	}
}

// roundStep returns the least of 1, 2 and 5 times a power of ten that covers a
// length in so many steps.
func roundStep(length, steps float64) float64 {
	step := math.Pow10(int(math.Floor(math.Log10(length / steps))))
	for _, factor := range []float64{2, 2.5, 2} {
		if length/step > steps {
			step *= factor
		}
	}
	return step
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
	step := roundStep(highest, 5)
	steps := math.Ceil(highest / step)
	y = func(value float64) float64 { return height(value / (steps * step)) }
	for i := range int(steps) + 1 {
		ticks = append(ticks, tick{y(float64(i) * step), Round(float64(i)*step) + c.unit})
	}
	return y, ticks
}
