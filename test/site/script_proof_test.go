package site

import (
	"reflect"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/sim"
)

func TestADrawnDayIsItsScript(t *testing.T) {
	drawn := map[sim.EventKind]bool{}
	for seed := range uint64(2000) {
		s := draw(seed, 0)
		parsed, err := sim.ParseScript(s.String(), figures)
		if err != nil || parsed.String() != s.String() {
			t.Fatalf("seed %d: %v\n%v\nbecame\n%v", seed, err, s, parsed)
		}
		for _, e := range s.Events {
			drawn[e.Kind] = true
		}
		if !reflect.DeepEqual(s, parsed) {
			t.Fatalf("seed %d has more than its script says:\n%v", seed, s)
		}
	}
	for kind := range sim.EventKeys {
		if !drawn[kind] {
			t.Errorf("no day had %q", kind)
		}
	}
}

func TestAScriptsMistakesAreNamed(t *testing.T) {
	const start = "day dab ends=5s\nmultiplexer main\npath 0 from main\n"
	for line, want := range map[string]string{
		"at 1s flood":              `line 4: "flood" is no kind of event`,
		"at 1s stall path=1":       "path and multiplexer must stand above",
		"at 1s stall percent=3":    `"percent" has no place`,
		"at 1s stall for=3":        "for: time: missing unit",
		"at 1s loss percent=3x":    "percent:",
		"path 2 from main":         `the next path is "path 1 from"`,
		"expect missing=0":         `"missing=0" is not one of`,
		"site mode=merge-and-hope": "is no mode",
	} {
		if _, err := sim.ParseScript(start+line, figures); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, and want %q", line, err, want)
		}
	}
}

func FuzzScript(f *testing.F) {
	f.Add(draw(1, 3).String())
	f.Add("\uFEFFDay DAB Ends=5s\r\n\r\nmultiplexer main # a remark\r\npath 0 from main\r\nexpect out>=1")
	f.Fuzz(func(t *testing.T, text string) {
		if s, err := sim.ParseScript(text, figures); err == nil {
			if _, err := sim.ParseScript(s.String(), figures); err != nil {
				t.Errorf("%v\n%v", err, s)
			}
		}
	})
}
