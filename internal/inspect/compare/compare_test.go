package compare

import (
	"encoding/binary"
	"slices"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/mdi"
	"github.com/dcp/dcp/pkg/tag"
)

// items are those of an EDI frame without a timestamp, whose counter wraps at 5000.
func items(n int) []tag.Item {
	return []tag.Item{
		tag.New("*ptr", []byte("DETI\x00\x00\x00\x00")),
		tag.New("deti", []byte{byte(n % 5000 / 250), byte(n % 250), 0xFF, 0x40, 0, 0}),
		tag.New("est\x01", binary.BigEndian.AppendUint32(nil, uint32(n))),
		tag.New("est\x02", []byte("audio")),
	}
}

func packet(seq int, items []tag.Item) af.Packet {
	return af.Packet{Header: af.Header{Seq: uint16(seq), Type: af.TypeTAG}, Payload: testenv.Must(tag.Packet{Items: items}.Append(nil))}
}

func TestWhatCountsAsADifference(t *testing.T) {
	for name, c := range map[string]struct {
		// second returns the other input's copies of a frame.
		second func(n int, its []tag.Item) [][]tag.Item
		want   string
	}{
		"order, padding and duplicates": {func(_ int, its []tag.Item) [][]tag.Item {
			slices.Reverse(its)
			return [][]tag.Item{append(its, tag.New("*dmy", []byte{1})), its}
		}, "SAME in all 12000 frames"},
		"a later start": {func(n int, its []tag.Item) [][]tag.Item {
			return [][]tag.Item{its}[:min(n/6000, 1)]
		}, "SAME in all 6000 frames"},
		"one stream, across the wrap": {func(n int, its []tag.Item) [][]tag.Item {
			if n >= 4900 && n < 5361 {
				its[3].Value = []byte("other")
			}
			return [][]tag.Item{its}
		}, "inputs 1 and 2 differ in 461 frames, from frame 4900 to frame 360: stream 2 (est2)\nCompared  DIFFERENT"},
		"a filler": {func(n int, its []tag.Item) [][]tag.Item {
			if n == 7 {
				its = mdi.MarkFiller.On(tag.Packet{Items: its}).Items
			}
			return [][]tag.Item{its}
		}, "differ in frame 7: the mark of a filler"},
		"a name from the wire": {func(_ int, its []tag.Item) [][]tag.Item {
			return [][]tag.Item{append(its, tag.New("\x1b[2J", nil))}
		}, `: \x1b[2J`},
		"a gap": {func(n int, its []tag.Item) [][]tag.Item {
			if n/3 == 10 {
				return nil
			}
			return [][]tag.Item{its}
		}, "input 2 lacks 3 frames, from frame 30 to frame 32\nCompared  DIFFERENT"},
		"a dead input": {func(int, []tag.Item) [][]tag.Item { return nil }, "input 2 has no frame in common"},
	} {
		comparer := New([]string{"a", "b"})
		for n := range 12000 {
			comparer.Take(0, packet(n, items(n)))
			for _, its := range c.second(n, items(n)) {
				comparer.Take(1, packet(n+777, its))
			}
		}
		if got := string(comparer.Finish().Text()); !strings.Contains(got, c.want) {
			t.Errorf("%s: want %q in\n%s", name, c.want, got)
		}
	}
}

func FuzzACopyIsTheSame(f *testing.F) {
	f.Add(packet(0, items(0)).Payload)
	f.Add([]byte("cut short"))
	f.Fuzz(func(t *testing.T, payload []byte) {
		c := New([]string{"a", "b"})
		for input := range 2 {
			c.Take(input, af.Packet{Header: af.Header{Type: af.TypeTAG}, Payload: payload})
		}
		if r := c.Finish(); r.Reason != "" || r.Compared != 1 {
			t.Errorf("%+v", r)
		}
	})
}
