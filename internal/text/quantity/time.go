package quantity

import (
	"fmt"
	"math"
	"regexp"
	"strings"
	"time"
)

const day = 24 * time.Hour

var timeUnits = func() map[string]time.Duration {
	units := map[string]time.Duration{}
	for unit, names := range map[time.Duration]string{
		time.Nanosecond: "ns", time.Microsecond: "us usec µs μs", time.Millisecond: "ms msec millisecond milliseconds",
		time.Second: "s sec secs second seconds", time.Minute: "m min mins minute minutes",
		time.Hour: "h hr hrs hour hours", day: "d day days", 7 * day: "w week weeks",
	} {
		for name := range strings.FieldsSeq(names) {
			units[name] = unit
		}
	}
	return units
}()

// IsTimeUnit reports whether a word in lower case is a unit of [Duration].
func IsTimeUnit(word string) bool { return timeUnits[word] != 0 }

var durationTerm = regexp.MustCompile(`^ *([\d.]+) *(\pL+)`)

// Duration reads a time such as 250ms, 10min, 1h30m or 1.5 days. A bare number is refused,
// since tools disagree on whether it is seconds or milliseconds.
func Duration(text string) (time.Duration, error) {
	rest, negative := strings.CutPrefix(Plain(text), "-")
	if !negative {
		rest = strings.TrimPrefix(rest, "+")
	}
	total, ok := sumOfTerms(rest)
	switch {
	case !ok && rest != "0":
		return 0, fmt.Errorf("%q is not a duration with a unit, such as 250ms, 10s or 1h30m", text)
	case negative:
		return -total, nil
	default:
		return total, nil
	}
}

func sumOfTerms(text string) (total time.Duration, ok bool) {
	for ; text != ""; ok = true {
		term := durationTerm.FindStringSubmatch(text)
		if term == nil || !IsTimeUnit(term[2]) {
			return 0, false
		}
		// The library reads decimals exactly, but has no days.
		unit := min(timeUnits[term[2]], time.Hour)
		factor := int64(timeUnits[term[2]] / unit)
		d, err := time.ParseDuration(term[1] + librarySymbols[unit])
		if err != nil || int64(d) > int64(math.MaxInt64-total)/factor {
			return 0, false
		}
		total += d * time.Duration(factor)
		text = text[len(term[0]):]
	}
	return total, ok
}

var librarySymbols = map[time.Duration]string{
	time.Nanosecond: "ns", time.Microsecond: "us", time.Millisecond: "ms", time.Second: "s", time.Minute: "m", time.Hour: "h",
}

// Time reads a date, a time of day or both, in every form that dcp writes in logs, reports
// and the names of files. Without a zone it is UTC, and without a date in the year 0.
func Time(text string) (at time.Time, ok bool) {
	words := strings.Join(strings.Fields(strings.ToUpper(Plain(text))), " ")
	compact := strings.NewReplacer(" +", "+", " -", "-", " UTC", "Z", " Z", "Z", " ", "T").Replace(words)
	layouts := []string{"15:04", "15:04:05", time.DateOnly, "20060102"}
	for _, date := range []string{time.DateOnly, "20060102"} {
		for _, separator := range []string{"T", "-", "_"} {
			for _, clock := range []string{"15:04", "15:04:05", "15", "1504", "150405"} {
				layouts = append(layouts, date+separator+clock)
			}
		}
	}
	// A dash before the clock is a separator, so forms without a zone come first.
	for _, zone := range []string{"", "Z07:00", "Z0700", "Z07"} {
		for _, layout := range layouts {
			at, err := time.ParseInLocation(layout+zone, compact, time.UTC)
			if err == nil && (at.Year() >= 1970 || !strings.HasPrefix(layout, "2006")) {
				return at, true
			}
		}
	}
	return time.Time{}, false
}
