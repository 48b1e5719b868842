package relay

import (
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/transport"
)

func TestStartUpLineStatesRateOverheadDelayAndOutage(t *testing.T) {
	for address, want := range map[string]string{
		"dcp.udp.pft://192.0.2.1:1?fec=3&spread=4":     "16 fragments of 421 bytes each, overhead 29.5%, 41.67 packets/s, 666.7 fragments/s, 2.25 Mbit/s, added delay 96ms, survives an outage of 18ms",
		"dcp.udp.pft://192.0.2.1:1?fec=2&spread=95%":   "added delay 22.8ms, survives an outage of 4.1ms",
		"dcp.udp.pft://192.0.2.1:1?fec=5&spread=100us": "added delay 100µs, survives an outage of 17.857µs",
		"dcp.udp.pft://192.0.2.1:1?spread=1s":          "added delay 1s, survives no outage (set fec=1 or more)",
		"dcp.udp.pft://192.0.2.1:1?fec=2":              "added delay 0s",
		"tcp://192.0.2.1:1":                            "1.73 Mbit/s",
	} {
		if got := describeCost(testenv.Must(transport.ParseAddress(address)), 5201, 24*time.Millisecond); !strings.HasSuffix(got, want) {
			t.Errorf("%s: %s", address, got)
		}
	}
}

func TestOutageIsStatedAgainForPacketsThatSurviveLess(t *testing.T) {
	var log strings.Builder
	a := announcer{
		log:     slog.New(slog.NewTextHandler(&log, nil)),
		outputs: []transport.Address{testenv.Must(transport.ParseAddress("dcp.udp.pft://192.0.2.1:1?fec=2&spread=1s"))},
	}
	for n, size := range []int{100, 100, 90, 5201, 100, 5201} {
		a.observe(dcp.Packet{Bytes: make([]byte, size), Time: time.Unix(int64(n), 0)})
	}
	lines := strings.Split(strings.TrimSpace(log.String()), "\n")
	if len(lines) != 2 || !strings.Contains(lines[0], "outage of 285.7ms") || !strings.Contains(lines[1], "outage of 181.8ms") {
		t.Fatal(log.String())
	}
}

func TestDescribeCost(t *testing.T) {
	// 1233 bytes at m=5 are 29 fragments of 53 bytes, each behind 16 of header.
	got := describeCost(testenv.Must(transport.ParseAddress("a.pft?fec=5")), 1233, 400*time.Millisecond)
	if want := "packets of 1233 bytes as 29 fragments of 69 bytes each, overhead 62.3%, 2.50 packets/s, 72.5 fragments/s, 40.0 kbit/s"; got != want {
		t.Fatalf("got %s", got)
	}
}
