package ledger

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/soak/report"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/pft"
	"github.com/dcp/dcp/test/netem"
)

const (
	ms = time.Millisecond
	// A packet of 48 bytes is one codeword of 96.
	size = 48
)

func fragments(fec pft.FEC) [][]byte {
	encoder := pft.Encoder{Config: pft.Config{FEC: fec}}
	all, layout, _ := encoder.Append(nil, 0, make([]byte, size))
	return slices.Collect(slices.Chunk(all, layout.FragmentSize))
}

func newLedger() *Ledger {
	return New(Config{Paths: 2, Wait: 100 * ms, Patience: time.Second, Interval: ms})
}

func TestAnyTwoOfFourFragmentsSuffice(t *testing.T) {
	for pattern := range 16 {
		l, count := newLedger(), 0
		p := l.Open(0, 0, size, -1)
		for i, f := range fragments(2) {
			if pattern>>i&1 == 1 {
				l.Arrive(p, 0, 0, f, f)
				l.Arrive(p, 0, 0, f, f)
				count++
			}
		}
		if r := l.Close(); (r.Recoverable == 1) != (count >= 2) {
			t.Errorf("wrong for %04b", pattern)
		}
	}
}

func TestErrorsCountTwiceAndPathsPool(t *testing.T) {
	four, eight := fragments(2), fragments(4)
	type arrival struct {
		path       int
		fragment   []byte
		from, upTo int // the bytes that are wrong; the header has 16
	}
	for name, c := range map[string]struct {
		arrivals    []arrival
		recoverable uint64
	}{
		"24 missing and 12 wrong": {[]arrival{{0, four[0], 16, 28}, {0, four[1], 0, 0}, {0, four[2], 0, 0}}, 1},
		"24 missing and 13 wrong": {[]arrival{{0, four[0], 16, 29}, {0, four[1], 0, 0}, {0, four[2], 0, 0}}, 0},
		"a wrong header":          {[]arrival{{0, four[0], 15, 16}, {0, four[1], 0, 0}}, 0},
		"only parity is wrong":    {[]arrival{{0, four[0], 28, 40}, {0, four[1], 28, 40}, {0, four[2], 28, 40}, {0, four[3], 28, 40}}, 1},
		"two cuts add up":         {[]arrival{{0, four[0], 0, 0}, {1, eight[1], 0, 0}, {1, eight[2], 0, 0}}, 1},
		"two cuts overlap":        {[]arrival{{0, four[0], 0, 0}, {1, eight[1], 0, 0}, {1, eight[4], 0, 0}}, 0},
		"a bad path spoils none":  {[]arrival{{1, four[0], 16, 40}, {0, four[0], 0, 0}, {0, four[1], 0, 0}}, 1},
	} {
		l := newLedger()
		p := l.Open(0, 0, size, -1)
		for _, a := range c.arrivals {
			got := bytes.Clone(a.fragment)
			for i := a.from; i < a.upTo; i++ {
				got[i] ^= 1
			}
			l.Arrive(p, 0, a.path, a.fragment, got)
		}
		if r := l.Close(); r.Recoverable != c.recoverable {
			t.Errorf("%s: %d recoverable", name, r.Recoverable)
		}
	}
}

func TestLateAndEarlyPacketsAreNotOwed(t *testing.T) {
	l, whole := newLedger(), fragments(0)[0]
	var packets []*Packet
	for range 5 {
		packets = append(packets, l.Open(0, 0, size, -1))
	}
	for _, a := range []struct {
		number int
		at     time.Duration
	}{{1, 0}, {0, ms}, {4, 10 * ms}, {2, 109 * ms}, {3, 110 * ms}} {
		l.Arrive(packets[a.number], a.at, 0, whole, whole)
	}
	for _, number := range []int64{1, 0, 4} {
		l.Deliver(number, 0)
	}
	if r := l.Close(); r.Recoverable != 5 || r.Late != 1 || r.Delivered != 3 || *r.Delivery != (report.Delivery{Missed: 1}) {
		t.Errorf("%v", r)
	}
}

func TestASEQOfTheOldRunExcusesOnlyUntilTheRestartIsPlain(t *testing.T) {
	l, whole := newLedger(), fragments(0)[0]
	// Both runs lose SEQ 1 and 4: the first on the link, the second in the receiver.
	for n := range int64(10) {
		if n == 5 {
			l.Restart()
		}
		now, lost := time.Duration(n)*200*ms, n%5 == 1 || n%5 == 4
		p := l.Open(now, now, size, n-5)
		if !lost || n >= 5 {
			l.Arrive(p, now, 0, whole, whole)
		}
		if !lost {
			l.Deliver(n, now)
		}
	}
	if r := l.Close(); r.Recoverable != 8 || r.Late != 1 || r.Missed != 1 {
		t.Error(r)
	}
}

func TestPassiveLedgerCountsWhatWasPassedOn(t *testing.T) {
	l, whole := New(Config{Paths: 1, Wait: ms, Passive: true, Interval: ms}), fragments(0)[0]
	damaged := append(bytes.Clone(whole[:len(whole)-1]), 1)
	for _, got := range [][]byte{whole, damaged, nil, whole} {
		if p := l.Open(0, 0, 0, -1); got != nil {
			l.Arrive(p, 0, 0, whole, got)
		}
	}
	if r := l.Close(); r.Sent != 4 || r.Delivered != 2 || r.Wrong != 1 || r.Lost != 2 {
		t.Error(r)
	}
}

func TestFiguresKeepTheirTotals(t *testing.T) {
	l := newLedger()
	link := l.NewLink("link", testenv.Must(netem.Parse("drop 1-5,10-17,20-28,100000")), 0, false)
	for i := range 100_000 {
		link.Send(time.Duration(i)*ms, nil, nil)
		l.delays.add(time.Duration(i+1) * ms)
	}
	r := l.Close()
	want := []report.Bucket{{From: 1, To: 1, Count: 1}, {From: 2, To: 2}, {From: 3, To: 3}, {From: 4, To: 4}, {From: 5, To: 8, Count: 2}, {From: 9, To: 16, Count: 1}}
	if r.Datagrams != 100_000 || r.Timeline[0].DatagramsLost != 22 || len(r.Timeline) > maxIntervals || !slices.Equal(r.Links[0].Bursts, want) {
		t.Errorf("%d intervals, %+v", len(r.Timeline), r.Links)
	}
	for _, p := range r.Delay {
		if exact := 1000 * p.Percent; p.Milliseconds < exact || p.Milliseconds > 1.021*exact || len(r.Delay) != 7 {
			t.Errorf("%+v", p)
		}
	}
}

// A proxy's ledger sees whatever the wire brings.
func FuzzArrive(f *testing.F) {
	f.Add(uint32(1), uint32(4), uint8(48), uint16(24), uint32(3), uint16(20))
	f.Add(uint32(5), uint32(1<<24-1), uint8(1), uint16(0), uint32(6), uint16(3))
	f.Fuzz(func(t *testing.T, index, count uint32, k uint8, length uint16, otherCount uint32, damage uint16) {
		l := New(Config{Paths: 1, Passive: true, Interval: ms})
		p := l.Open(0, 0, 0, -1)
		for _, count := range []uint32{count, otherCount} {
			sent, _ := pft.Fragment{Header: pft.Header{Index: int(index), Count: int(count), FEC: k > 0, K: k}, Payload: make([]byte, length)}.Append(nil)
			got := bytes.Clone(sent)
			if int(damage) < len(got) {
				got[damage]++
			}
			l.Arrive(p, 0, 0, sent, got)
		}
		if held, r := l.bytes, l.Close(); held > 2*maxBlock || l.bytes != 0 || r.Recoverable+r.Lost != 1 {
			t.Errorf("%d bytes held\n%v", held, r)
		}
	})
}
