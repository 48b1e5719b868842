package tag_test

import (
	"bytes"
	"errors"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/tag"
)

var workedExample = testenv.Hex("2a707472 00000040 444d4449 0000 0000  74657374 0000000c abc0")

func TestWorkedExample(t *testing.T) {
	packet := tag.Packet{Items: []tag.Item{
		tag.Protocol{Name: "DMDI"}.Item(),
		{Name: "test", Bits: 12, Value: []byte{0xAB, 0xC0}},
	}}
	if got := testenv.Must(packet.Append(nil)); !bytes.Equal(got, workedExample) {
		t.Fatalf("got %x", got)
	}
}

func TestMultiplexerPacketWithPadding(t *testing.T) {
	payload := testenv.ReadVector(t, "odr/small.af")[10:346]
	packet := testenv.Must(tag.Parse(payload))
	protocol, _ := packet.Items[0].Protocol()
	stream, _ := tag.Find(payload, "est\x01")
	if protocol != (tag.Protocol{Name: "DETI"}) || len(packet.Items) != 3 || stream.Bits != 1560 || len(packet.Padding) != 7 {
		t.Fatalf("got %+v with %d items, %d stream bits, padding %x", protocol, len(packet.Items), stream.Bits, packet.Padding)
	}
}

func TestAppendRejects(t *testing.T) {
	for want, packets := range map[error][]tag.Packet{
		tag.ErrName:    {{Items: []tag.Item{tag.New("abc", nil)}}},
		tag.ErrPadding: {{Padding: make([]byte, 8)}},
		tag.ErrLength: {
			{Items: []tag.Item{{Name: "abcd", Bits: 9, Value: []byte{1}}}},
			{Items: []tag.Item{tag.Dummy(1), tag.Protocol{Name: "LONGER"}.Item()}},
		},
	} {
		for _, packet := range packets {
			if got, err := packet.Append([]byte("x")); !errors.Is(err, want) || string(got) != "x" {
				t.Errorf("%+v: %q, %v; want %v", packet, got, err, want)
			}
		}
	}
}

func TestLyingLengthKeepsEarlierItems(t *testing.T) {
	packet, err := tag.Parse(append(bytes.Clone(workedExample), "liar\xff\xff\xff\xff"...))
	if !errors.Is(err, tag.ErrShort) || len(packet.Items) != 2 {
		t.Fatalf("%d items, %v", len(packet.Items), err)
	}
}

func TestPadTo(t *testing.T) {
	packet := testenv.Must(tag.Parse(workedExample))
	for missing := range 20 {
		wire := testenv.Must(packet.PadTo(len(workedExample) + missing).Append(nil))
		_, dummy := tag.Find(wire, tag.NameDummy)
		if len(wire) != len(workedExample)+missing || dummy != (missing >= 8) {
			t.Errorf("%d bytes missing: got %x", missing, wire)
		}
	}
}

func TestWalkStopsAtMaxDepth(t *testing.T) {
	item := tag.New("leaf", []byte{1})
	for levels := 1; levels <= tag.MaxDepth+1; levels++ {
		leafDepth := -1
		err := tag.Packet{Items: []tag.Item{item}}.Walk(func(depth int, it tag.Item) bool {
			if it.Name == "leaf" {
				leafDepth = depth
			}
			return it.Name == "node"
		})
		if levels <= tag.MaxDepth && (err != nil || leafDepth != levels-1) {
			t.Fatalf("%d levels: leaf at %d, %v", levels, leafDepth, err)
		}
		if levels > tag.MaxDepth && !errors.Is(err, tag.ErrDepth) {
			t.Fatalf("%d levels: %v", levels, err)
		}
		item = testenv.Must(tag.Nest("node", item))
	}
}

func FuzzParse(f *testing.F) {
	f.Add(workedExample)
	f.Add([]byte("node\x00\x00\x00\x48leaf\x00\x00\x00\x03\xffpad"))
	f.Fuzz(func(t *testing.T, b []byte) {
		packet, err := tag.Parse(b)
		if err != nil {
			return
		}
		if again := testenv.Must(packet.Append(nil)); !bytes.Equal(again, b) {
			t.Fatalf("wrote back %x", again)
		}
		_ = packet.Walk(func(depth int, _ tag.Item) bool {
			if depth >= tag.MaxDepth {
				t.Fatalf("visited depth %d", depth)
			}
			return true
		})
	})
}
