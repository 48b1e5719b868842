package status

import (
	"testing"
	"time"

	"github.com/dcp/dcp/internal/monitor/report"
)

func TestAnOutageIsDatedByItsStart(t *testing.T) {
	var o outages
	s := report.Stream{State: report.Running, Payload: &report.Payload{NominalRate: 10}}
	for second := range int64(60) {
		s.IdleSeconds = 0
		switch {
		case second > 10 && second <= 30:
			s.IdleSeconds = float64(second - 10)
		case second == 31:
			s.Packets.Lost += 205
		case second == 50:
			s.Packets.Lost += 3
		default:
			s.Packets.Delivered += 10
		}
		o.add(time.Unix(second, 0), s)
	}
	want := []outage{{Start: time.Unix(10, 0), Seconds: 20.5, Lost: 205}, {Start: time.Unix(49, 0), Seconds: 0.3, Lost: 3}}
	if len(o.list) != 2 || o.list[0] != want[0] || o.list[1] != want[1] {
		t.Errorf("%+v", o.list)
	}
}
