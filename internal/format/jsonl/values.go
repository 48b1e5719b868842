package jsonl

import (
	"encoding/json"
	"math"
	"strconv"
	"strings"
	"time"
)

// A whole is an integer that may be written as 1.0 or 1e3, as by languages that have
// only one kind of number.
type whole[T uint16 | uint32] struct{ value T }

func (w whole[T]) MarshalJSON() ([]byte, error) {
	return strconv.AppendUint(nil, uint64(w.value), 10), nil
}

func (w *whole[T]) UnmarshalJSON(text []byte) error {
	number, err := strconv.ParseFloat(string(text), 64)
	if err != nil || number < 0 || number > float64(^T(0)) || number != math.Trunc(number) {
		return json.Unmarshal(text, &w.value) // for its error
	}
	w.value = T(number)
	return nil
}

// parseTime takes RFC 3339, and the zones that strftime and SQL write.
func parseTime(text string) (at time.Time, err error) {
	text = strings.ToUpper(text)
	if !strings.Contains(strings.TrimSuffix(text, " UTC"), "T") {
		text = strings.Replace(text, " ", "T", 1)
	}
	for _, zone := range []string{"Z07:00", "Z0700", "Z07", " Z07:00", " Z0700", " UTC"} {
		at, err = time.Parse("2006-01-02T15:04:05"+zone, text)
		if err == nil {
			break
		}
	}
	return at, err
}

// listed returns how many values the lists of a JSON text hold.
func listed(text []byte) (n int) {
	var open []byte
	inString := false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '\\':
			i++
		case c == '"':
			inString = !inString
		case inString:
		case c == '[' || c == '{':
			open = append(open, c)
		case len(open) == 0 || text[i-1] == '[' && c == ']':
			open = open[:max(len(open)-1, 0)]
		case c == ']' || c == ',' || c == '}':
			if open[len(open)-1] == '[' {
				n++
			}
			if c != ',' {
				open = open[:len(open)-1]
			}
		}
	}
	return n
}
