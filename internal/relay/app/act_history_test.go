package app

import (
	"testing"
	"time"

	"github.com/dcp/dcp/internal/cli/schema"
)

func TestTheTimeOfAHistory(t *testing.T) {
	now := time.Date(2026, 3, 10, 8, 0, 0, 0, time.UTC)
	for _, c := range []struct{ from, to, want string }{
		{"", "", "01-01 00:00 to 03-10 08:00"},
		{"7d", "1h", "03-03 08:00 to 03-10 07:00"},
		{"02:00", "03:00", "03-10 02:00 to 03-10 03:00"},
		{"22:00", "06:00", "03-09 22:00 to 03-10 06:00"},
		{"07:00", "09:00", "03-10 07:00 to 03-10 09:00"},
		{"00:00", "", "03-10 00:00 to 03-10 08:00"},
		{"00:30+01:00", "", "03-09 23:30 to 03-10 08:00"},
		{"2026-03-01 22:00", "06:00", "03-01 22:00 to 03-02 06:00"},
	} {
		given := call{stream: schema.Texts{}}
		for key, value := range map[string]string{"from": c.from, "to": c.to} {
			if value != "" {
				given.stream[key] = []string{value}
			}
		}
		from, to := historyTime(given.settings().From, given.settings().To, now)
		if got := from.Format("01-02 15:04 to ") + to.Format("01-02 15:04"); got != c.want {
			t.Errorf("%+v: %s", c, got)
		}
	}
}
