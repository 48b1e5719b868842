package sim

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

// A script is a scenario as text, which test/site/testdata/README.md describes. Each line
// has a few leading words, and then fields.

// A field is "key=value", or only the key for a bool that is true. One that is left out is zero.
type field struct {
	key   string
	value any // a pointer
}

func (s *Scenario) dayFields() []field {
	return []field{
		{"stamped", &s.Stamped}, {"signed", &s.Signed}, {"programme", &s.Programme}, {"drift", &s.Drift},
		{"ends", &s.Ending}, {"luck", &s.Seed},
	}
}

func (s *Scenario) siteFields() []field {
	return []field{
		{"joins", &s.Joins}, {"mode", &s.Mode}, {"switch-on", &s.SwitchOn}, {"switch-after", &s.SilenceLimit}, {"hold", &s.Hold},
		{"wait", &s.Wait}, {"release", &s.Release}, {"offset", &s.Offset}, {"delay", &s.Delay}, {"drop-late", &s.DropLate},
		{"fill", &s.Fill}, {"renumber", &s.Renumber}, {"grid", &s.Grid}, {"standby", &s.Standby},
	}
}

func (m *Multiplexer) fields() []field {
	return []field{{"starts", &m.Starts}, {"seq", &m.FirstSeq}, {"counter", &m.FirstCount}, {"lead", &m.Lead}, {"lag", &m.Lag}, {"clock", &m.Clock}}
}

func (p *Path) fields() []field {
	return []field{
		{"delay", &p.Delay}, {"jitter", &p.Jitter}, {"hub", &p.Hub}, {"tcp", &p.TCP}, {"pft", &p.PFT}, {"fec", &p.FEC}, {"spread", &p.Spread},
		{"resend", &p.Resend}, {"shares-port", &p.SharesPort}, {"fixed-port", &p.FixedPort},
		{"dials-site", &p.DialsSite}, {"patient", &p.Patient}, {"preroll", &p.Preroll},
	}
}

func (e *Event) fields() []field {
	keys := strings.Fields(EventKeys[e.Kind])
	return Only([]field{
		{"path", &e.Path}, {"of", &e.Of}, {"for", &e.Lasts}, {"percent", &e.Percent}, {"count", &e.Count}, {"seq", &e.Seq},
		{"counter", &e.Counter}, {"stamps", &e.Stamps}, {"by", &e.By}, {"age", &e.Age}, {"clock", &e.Clock}, {"once", &e.Once},
		{"foreign", &e.Foreign}, {"from-zero", &e.FromZero}, {"same-machine", &e.SameMachine}, {"unsigned", &e.Unsigned},
	}, func(f field) bool { return slices.Contains(keys, f.key) })
}

// A Figure counts what the modulator saw, and knows no excuse.
type Figure string

// An Expectation is a bound on one of a day's raw figures.
type Expectation struct {
	Figure Figure
	// Relation is "=", "<=" or ">=".
	Relation string
	Value    int
}

func (e Expectation) String() string { return fmt.Sprintf("%s%s%d", e.Figure, e.Relation, e.Value) }

// String returns the script.
func (s *Scenario) String() string {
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
	write("day "+s.Name, s.dayFields())
	write("site", s.siteFields())
	for _, m := range Only(s.Multiplexers, func(m *Multiplexer) bool { return !m.Intruder }) {
		write("multiplexer "+m.Name, m.fields())
	}
	for _, p := range s.Paths {
		write(fmt.Sprintf("path %d from %s", p.Number, p.Source.Name), p.fields())
	}
	for _, e := range s.Events {
		write(fmt.Sprintf("at %v %s", e.At, e.Kind), e.fields())
	}
	for _, e := range s.Expectations {
		write("expect "+e.String(), nil)
	}
	return text.String()
}

// ParseScript reads a day, which may expect something of those figures.
func ParseScript(text string, figures []Figure) (*Scenario, error) {
	s := new(Scenario)
	for i, line := range strings.Split(strings.ToLower(strings.TrimPrefix(text, "\uFEFF")), "\n") {
		line, _, _ = strings.Cut(line, "#")
		if err := s.parseLine(strings.Fields(line), figures); err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
	}
	if s.Period == 0 || s.Ending == 0 || len(s.Paths) == 0 {
		return nil, errors.New("a script needs a day that ends, a multiplexer and a path")
	}
	return s, nil
}

func (s *Scenario) parseLine(words []string, figures []Figure) error {
	switch {
	case len(words) == 0:
		return nil
	case words[0] == "day" && len(words) >= 2:
		i := slices.IndexFunc(systems, func(known System) bool { return known.Name == words[1] })
		if i < 0 {
			return fmt.Errorf("%q is no system", words[1])
		}
		s.System = systems[i]
		return parseFields(words[2:], s.dayFields())
	case words[0] == "site":
		err := parseFields(words[1:], s.siteFields())
		if !slices.Contains([]Mode{Merging, Switching, ByCounter}, s.Mode) {
			return fmt.Errorf("%q is no mode", s.Mode)
		}
		return err
	case words[0] == "multiplexer" && len(words) >= 2:
		return parseFields(words[2:], s.AddMultiplexer(&Multiplexer{Name: words[1]}).fields())
	case words[0] == "path" && len(words) >= 4:
		p := &Path{Source: s.named(words[3])}
		if words[1] != strconv.Itoa(len(s.Paths)) || words[2] != "from" || p.Source == nil {
			return fmt.Errorf("the next path is \"path %d from\" a multiplexer above", len(s.Paths))
		}
		s.AddPath(p)
		return parseFields(words[4:], p.fields())
	case words[0] == "at" && len(words) >= 3:
		return s.parseEvent(words[1], EventKind(words[2]), words[3:])
	case words[0] == "expect":
		return s.parseExpectations(words[1:], figures)
	default:
		return fmt.Errorf("%q is not the start of a day, site, multiplexer, path, at or expect", strings.Join(words, " "))
	}
}

func (s *Scenario) parseEvent(at string, kind EventKind, words []string) error {
	e := Event{Kind: kind}
	if _, known := EventKeys[kind]; !known {
		return fmt.Errorf("%q is no kind of event", kind)
	}
	if err := errors.Join(parseValue(at, &e.At), parseFields(words, e.fields())); err != nil {
		return err
	}
	switch {
	case s.Period == 0 || e.Path < 0 || e.Path >= len(s.Paths) || s.named(e.Of) == nil:
		return errors.New("the event's day, path and multiplexer must stand above it")
	case !slices.Contains([]string{"", "absent", "stuck"}, e.Stamps):
		return fmt.Errorf("stamps are absent or stuck, not %q", e.Stamps)
	case kind == Intrusion && s.Intruder() != nil:
		return errors.New("a day has one intruder at most")
	}
	s.Befall(e)
	return nil
}

var expectationForm = regexp.MustCompile(`^([a-z-]+)([<>]?=)(\d{1,9})$`)

func (s *Scenario) parseExpectations(words []string, figures []Figure) error {
	for _, word := range words {
		parts := expectationForm.FindStringSubmatch(word)
		if parts == nil || !slices.Contains(figures, Figure(parts[1])) {
			return fmt.Errorf("%q is not one of %v, then =, <= or >=, and a number", word, figures)
		}
		s.Expectations = append(s.Expectations, Expectation{Figure(parts[1]), parts[2], must(strconv.Atoi(parts[3]))})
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
