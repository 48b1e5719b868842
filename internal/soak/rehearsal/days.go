package rehearsal

import (
	"fmt"
	"strings"
	"time"

	"github.com/dcp/dcp/internal/sim"
	"github.com/dcp/dcp/test/netem"
)

const (
	ms        = time.Millisecond
	dayLength = time.Minute
	// trouble is when a day's event begins.
	trouble   = 15 * time.Second
	deadAudio = "dead-audio"
	intruder  = "intruder"
)

// A day is one kind of trouble.
type day struct {
	name, story string
	// weather damages every path, on top of the user's link.
	weather func(path int) netem.Config
	// events befall the first input or its multiplexer.
	events []sim.Event
}

var days = []day{
	{name: "clean", story: "nothing goes wrong"},
	{name: "loss", story: "each path loses 2% of its datagrams", weather: func(int) netem.Config { return netem.Config{Loss: 0.02} }},
	{name: "bursts", story: "each path loses everything for 100 ms, about every 2 s", weather: bursts},
	{name: "outage", story: "the first path is cut for 3 s", events: []sim.Event{{Kind: sim.Outage, At: trouble, Lasts: 3 * time.Second}}},
	{name: "stall", story: "it holds everything back for 2 s", events: []sim.Event{{Kind: sim.Stall, At: trouble, Lasts: 2 * time.Second}}},
	{name: "main-dies", story: "the main multiplexer stops for good", events: []sim.Event{{Kind: sim.Death, At: trouble}}},
	{name: "main-restarts", story: "it is back after 2 s, with a new run", events: []sim.Event{
		{Kind: sim.Restart, At: trouble, Lasts: 2 * time.Second, By: 7 * ms, FromZero: true},
	}},
	{name: deadAudio, story: "it sends on, with no audio", events: []sim.Event{{Kind: sim.DeadAudio, At: trouble}}},
	{name: intruder, story: "a stranger sends to the first input for 20 s", events: []sim.Event{
		{Kind: sim.Intrusion, At: trouble, Lasts: 20 * time.Second, Seq: 5000, Counter: 777, By: 110 * ms, Unsigned: true},
	}},
	{name: "clock-step", story: "the site's clock is 500 ms fast for 20 s", events: []sim.Event{
		{Kind: sim.ClockStep, At: trouble, By: 500 * ms},
		{Kind: sim.ClockStep, At: trouble + 20*time.Second, By: -500 * ms},
	}},
}

// bursts keep in step with no frame period, and with no other path.
func bursts(path int) netem.Config {
	return netem.Config{Outages: []netem.Outage{{Start: 5*time.Second + time.Duration(path)*730*ms, Length: 100 * ms, Every: 2130 * ms}}}
}

// ParseDay reads the name of a day, in any letter case.
func ParseDay(text string) (string, error) {
	var names []string
	for _, d := range days {
		if strings.EqualFold(strings.TrimSpace(text), d.name) {
			return d.name, nil
		}
		names = append(names, d.name)
	}
	return "", fmt.Errorf("%q is not one of %s", text, strings.Join(names, ", "))
}

// DayHelp describes each day in a line.
func DayHelp() string {
	var lines []string
	for _, d := range days {
		lines = append(lines, fmt.Sprintf("  %-14s %s", d.name, d.story))
	}
	return strings.Join(lines, "\n")
}
