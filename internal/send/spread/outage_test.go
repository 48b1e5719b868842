package spread_test

import (
	"bytes"
	"fmt"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/internal/receive/engine"
	"github.com/dcp/dcp/internal/send/spread"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/pft"
)

// A link is a spread stream, and a receiver with default settings.
type link struct {
	fec     pft.FEC
	size    int
	period  time.Duration
	setting string
}

func (l link) config() pft.Config { return pft.Config{FEC: l.fec, MTU: 1400} }

func (l link) predict() spread.Effect {
	return testenv.Must(spread.Predict(l.config(), l.size, l.period, testenv.Must(spread.Parse(l.setting))))
}

func (l link) send(length time.Duration) (packets [][]byte, sent []departure) {
	s, encoder := spread.New(testenv.Must(spread.Parse(l.setting))), pft.Encoder{Config: l.config()}
	for n := range int(length / l.period) {
		now := time.Duration(n) * l.period
		sent = append(sent, runUntil(s, now)...)
		packets = append(packets, testenv.Must(gen.Wrap(uint16(n), gen.TestPacket(1, uint64(n), l.size))))
		fragments, layout, _ := encoder.Append(nil, uint16(n), packets[n])
		s.Add(epoch.Add(now), fragments, layout.FragmentSize, l.period)
	}
	return packets, append(sent, runUntil(s, time.Hour)...)
}

// receive returns the deliveries, having checked that they are right and in order.
func receive(t *testing.T, packets [][]byte, sent []departure, lost func(departure) bool) (got []engine.Delivery) {
	t.Helper()
	e := engine.New(engine.Config{Filters: make([]pft.Filter, 1)}, epoch)
	for _, d := range sent {
		now := epoch.Add(d.at)
		for due, ok := e.Deadline(); ok && due.Before(now); due, ok = e.Deadline() {
			got = e.Collect(got, due)
		}
		if !lost(d) {
			testenv.Check(t, e.Push(now, 0, d.Bytes))
			got = e.Collect(got, now)
		}
	}
	got = e.Flush(got)
	for i, d := range got {
		if !bytes.Equal(d.Bytes, packets[d.Header.Seq]) || i > 0 && d.Header.Seq <= got[i-1].Header.Seq {
			t.Fatalf("packet %d is wrong or out of order", d.Header.Seq)
		}
	}
	return got
}

var links = []link{
	{2, 5201, 24 * ms, "95%"},
	{3, 1200, 24 * ms, "8"},
	{5, 600, 24 * ms, "1s"},
	{1, 1200, 400 * ms, "100%"},
	{3, 1200, 400 * ms, "5"},
	{9, 100, 100 * ms, "300ms"},
	{pft.SinglePacketFEC, 12000, 100 * ms, "2"},
	{pft.NoFEC, 5201, 24 * ms, "4"},
}

// Loss comes in bursts: the stated outage loses nothing wherever it falls, and one
// that is a microsecond longer can.
func TestStatedOutageIsTheLongestSurvived(t *testing.T) {
	for _, l := range links {
		t.Run(fmt.Sprint(l), func(t *testing.T) {
			effect := l.predict()
			packets, sent := l.send(2*effect.Delay + 4*l.period)
			outage := func(from, length time.Duration) int {
				return len(packets) - len(receive(t, packets, sent, func(d departure) bool { return d.at >= from && d.at < from+length }))
			}
			middle, lostToLonger := uint64(len(packets)/2), 0
			for _, d := range sent {
				if d.Last && d.at != time.Duration(d.Packet)*l.period+effect.Delay {
					t.Fatalf("packet %d ended at %v, and the stated delay is %v", d.Packet, d.at, effect.Delay)
				}
				if d.Packet != middle {
					continue
				}
				if lost := outage(d.at, effect.Outage) + outage(d.at+1, effect.Outage); lost > 0 {
					t.Fatalf("an outage of %v at %v lost %d packets", effect.Outage, d.at, lost)
				}
				if lostToLonger == 0 {
					lostToLonger = outage(d.at, effect.Outage+time.Microsecond)
				}
			}
			if lostToLonger == 0 {
				t.Fatalf("more than %v is survived", effect.Outage)
			}
		})
	}
}
