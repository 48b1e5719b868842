package site

import (
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A script is a scenario as text, which testdata/README.md describes. Each line has a
// few leading words, and then fields.

// A field is "key=value", or only the key for a bool that is true. One that is left out is zero.
type field struct {
	key   string
	value any // a pointer
}

func (s *scenario) dayFields() []field {
	return []field{
		{"stamped", &s.stamped}, {"signed", &s.signed}, {"programme", &s.programme}, {"drift", &s.drift},
		{"ends", &s.ending}, {"luck", &s.seed},
	}
}

func (s *scenario) siteFields() []field {
	return []field{
		{"joins", &s.joins}, {"mode", &s.mode}, {"switch-on", &s.switchOn}, {"switch-after", &s.silenceLimit}, {"hold", &s.hold},
		{"wait", &s.wait}, {"release", &s.release}, {"offset", &s.offset}, {"delay", &s.delay}, {"drop-late", &s.dropLate},
		{"fill", &s.fill}, {"renumber", &s.renumber}, {"grid", &s.grid}, {"standby", &s.standby},
	}
}

func (m *multiplexer) fields() []field {
	return []field{{"starts", &m.starts}, {"seq", &m.firstSeq}, {"counter", &m.firstCount}, {"lead", &m.lead}, {"lag", &m.lag}, {"clock", &m.clock}}
}

func (p *path) fields() []field {
	return []field{
		{"delay", &p.delay}, {"jitter", &p.jitter}, {"hub", &p.hub}, {"tcp", &p.tcp}, {"pft", &p.pft}, {"fec", &p.fec}, {"spread", &p.spread},
		{"resend", &p.resend}, {"shares-port", &p.sharesPort}, {"fixed-port", &p.fixedPort},
		{"dials-site", &p.dialsSite}, {"patient", &p.patient}, {"preroll", &p.preroll},
	}
}

func (e *event) fields() []field {
	keys := strings.Fields(eventKeys[e.kind])
	return only([]field{
		{"path", &e.path}, {"of", &e.of}, {"for", &e.lasts}, {"percent", &e.percent}, {"count", &e.count}, {"seq", &e.seq},
		{"counter", &e.counter}, {"stamps", &e.stamps}, {"by", &e.by}, {"age", &e.age}, {"clock", &e.clock}, {"once", &e.once},
		{"foreign", &e.foreign}, {"from-zero", &e.fromZero}, {"same-machine", &e.sameMachine}, {"unsigned", &e.unsigned},
	}, func(f field) bool { return slices.Contains(keys, f.key) })
}

// An expectation is a bound on one of a day's raw figures.
type expectation struct {
	figure figure
	// relation is "=", "<=" or ">=".
	relation string
	value    int
}

func (e expectation) String() string { return fmt.Sprintf("%s%s%d", e.figure, e.relation, e.value) }

// String returns the script.
func (s *scenario) String() string {
	var text strings.Builder
	write := func(start string, fields []field) {
		text.WriteString(start)
		for _, f := range fields {
			switch value := reflect.ValueOf(f.value).Elem(); {
			case value.IsZero() && f.key != "path":
			case value.Kind() == reflect.Bool:
				fmt.Fprintf(&text, " %s", f.key)
			default:
				fmt.Fprintf(&text, " %s=%v", f.key, value.Interface())
			}
		}
		text.WriteString("\n")
	}
	write("day "+s.name, s.dayFields())
	write("site", s.siteFields())
	for _, m := range only(s.multiplexers, func(m *multiplexer) bool { return !m.intruder }) {
		write("multiplexer "+m.name, m.fields())
	}
	for _, p := range s.paths {
		write(fmt.Sprintf("path %d from %s", p.number, p.source.name), p.fields())
	}
	for _, e := range s.events {
		write(fmt.Sprintf("at %v %s", e.at, e.kind), e.fields())
	}
	for _, e := range s.expectations {
		write("expect "+e.String(), nil)
	}
	return text.String()
}

func parseScript(text string) (*scenario, error) {
	s := new(scenario)
	for i, line := range strings.Split(strings.ToLower(strings.TrimPrefix(text, "\uFEFF")), "\n") {
		line, _, _ = strings.Cut(line, "#")
		if err := s.parseLine(strings.Fields(line)); err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
	}
	if s.period == 0 || s.ending == 0 || len(s.paths) == 0 {
		return nil, errors.New("a script needs a day that ends, a multiplexer and a path")
	}
	return s, nil
}

func (s *scenario) parseLine(words []string) error {
	switch {
	case len(words) == 0:
		return nil
	case words[0] == "day" && len(words) >= 2:
		i := slices.IndexFunc(systems, func(known system) bool { return known.name == words[1] })
		if i < 0 {
			return fmt.Errorf("%q is no system", words[1])
		}
		s.system = systems[i]
		return parseFields(words[2:], s.dayFields())
	case words[0] == "site":
		err := parseFields(words[1:], s.siteFields())
		if !slices.Contains([]mode{merging, switching, byCounter}, s.mode) {
			return fmt.Errorf("%q is no mode", s.mode)
		}
		return err
	case words[0] == "multiplexer" && len(words) >= 2:
		return parseFields(words[2:], s.addMultiplexer(&multiplexer{name: words[1]}).fields())
	case words[0] == "path" && len(words) >= 4:
		p := &path{source: s.named(words[3])}
		if words[1] != strconv.Itoa(len(s.paths)) || words[2] != "from" || p.source == nil {
			return fmt.Errorf("the next path is \"path %d from\" a multiplexer above", len(s.paths))
		}
		s.addPath(p)
		return parseFields(words[4:], p.fields())
	case words[0] == "at" && len(words) >= 3:
		return s.parseEvent(words[1], eventKind(words[2]), words[3:])
	case words[0] == "expect":
		return s.parseExpectations(words[1:])
	default:
		return fmt.Errorf("%q is not the start of a day, site, multiplexer, path, at or expect", strings.Join(words, " "))
	}
}

func (s *scenario) parseEvent(at string, kind eventKind, words []string) error {
	e := event{kind: kind}
	if _, known := eventKeys[kind]; !known {
		return fmt.Errorf("%q is no kind of event", kind)
	}
	if err := errors.Join(parseValue(at, &e.at), parseFields(words, e.fields())); err != nil {
		return err
	}
	switch {
	case s.period == 0 || e.path < 0 || e.path >= len(s.paths) || s.named(e.of) == nil:
		return errors.New("the event's day, path and multiplexer must stand above it")
	case !slices.Contains([]string{"", "absent", "stuck"}, e.stamps):
		return fmt.Errorf("stamps are absent or stuck, not %q", e.stamps)
	case kind == intrusion && s.intruder() != nil:
		return errors.New("a day has one intruder at most")
	}
	s.befall(e)
	return nil
}

var expectationForm = regexp.MustCompile(`^([a-z-]+)([<>]?=)(\d{1,9})$`)

func (s *scenario) parseExpectations(words []string) error {
	for _, word := range words {
		parts := expectationForm.FindStringSubmatch(word)
		if parts == nil || !slices.Contains(figures, figure(parts[1])) {
			return fmt.Errorf("%q is not one of %v, then =, <= or >=, and a number", word, figures)
		}
		s.expectations = append(s.expectations, expectation{figure(parts[1]), parts[2], must(strconv.Atoi(parts[3]))})
	}
	return nil
}

func parseFields(words []string, fields []field) error {
	for _, word := range words {
		key, value, hasValue := strings.Cut(word, "=")
		i := slices.IndexFunc(fields, func(f field) bool { return f.key == key })
		if i < 0 {
			return fmt.Errorf("%q has no place here", key)
		}
		if !hasValue {
			value = "true"
		}
		if err := parseValue(value, fields[i].value); err != nil {
			return fmt.Errorf("%s: %w", key, err)
		}
	}
	return nil
}

func parseValue(text string, into any) (err error) {
	switch value := into.(type) {
	case *time.Duration:
		*value, err = time.ParseDuration(text)
	case *bool:
		*value, err = strconv.ParseBool(text)
	default:
		_, err = fmt.Sscanln(text, into)
	}
	return err
}
