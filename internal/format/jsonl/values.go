package jsonl

import (
	"strings"
	"time"
)

// parseTime takes RFC 3339, and the zones that strftime and SQL write.
func parseTime(text string) (at time.Time, err error) {
	if at, err := time.Parse(time.RFC3339, text); err == nil {
		return at, nil // the quick way
	}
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

// toLatin1 gives each character the byte of the same number.
func toLatin1(text string, size int) (raw string, ok bool) {
	b := make([]byte, 0, 4)
	for _, r := range text {
		if r > 0xFF {
			return "", false
		}
		b = append(b, byte(r))
	}
	return string(b), len(b) == size
}
