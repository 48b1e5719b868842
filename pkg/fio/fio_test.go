package fio_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/fio"
	"github.com/dcp/dcp/pkg/tag"
)

func decode(file []byte, writeSize int) (records []fio.Record, damage []error) {
	d := fio.Decoder{OnDamage: func(err error, _ int64) { damage = append(damage, err) }}
	drain := func() {
		for r, ok := d.Next(); ok; r, ok = d.Next() {
			records = append(records, fio.Record{Unit: bytes.Clone(r.Unit), Time: r.Time})
		}
	}
	for b := range slices.Chunk(file, writeSize) {
		testenv.Must(d.Write(b))
		drain()
	}
	d.End()
	drain()
	return records, damage
}

func encode(records ...fio.Record) (file []byte) {
	for _, r := range records {
		file = testenv.Must(r.Append(file))
	}
	return file
}

func record(n byte) []byte {
	return encode(fio.Record{Unit: bytes.Repeat([]byte{n}, 30), Time: time.Unix(int64(n), 0)})
}

func TestWorkedExample(t *testing.T) {
	want := testenv.Hex("66696f5f 000001f0  74696d65 00000040 00000001 1dcd6500  61667066 00000130")
	if got := encode(fio.Record{Unit: make([]byte, 38), Time: time.Unix(1, 5e8)}); !bytes.Equal(got[:32], want) {
		t.Fatalf("got %x", got)
	}
}

func TestFilesOfOtherWritersAreWrittenBackUnchanged(t *testing.T) {
	for _, name := range []string{"dream/dream-af.fio", "dream/bbc-pft-fec2-timed.fio"} {
		file := testenv.ReadVector(t, name)
		if records, damage := decode(file, 100); damage != nil || !bytes.Equal(encode(records...), file) {
			t.Errorf("%s: %d records, %v", name, len(records), damage)
		}
	}
}

func TestAnyOrderUnknownItemsAndPadding(t *testing.T) {
	value := testenv.Must(tag.Packet{Padding: []byte{1, 2, 3}, Items: []tag.Item{
		tag.New("afpf", []byte("unit")), {Name: "what", Bits: 3, Value: []byte{0}}, tag.New("time", testenv.Hex("00000002 00000003")),
	}}.Append(nil))
	records, damage := decode(testenv.Must(tag.New(fio.Magic, value).Append(nil)), 1)
	if damage != nil || len(records) != 1 || string(records[0].Unit) != "unit" || !records[0].Time.Equal(time.Unix(2, 3)) {
		t.Fatalf("%v, %v", records, damage)
	}
}

func TestDamageCostsNoWholeRecord(t *testing.T) {
	bad := [][]byte{[]byte("noise fio fio_"), []byte("fio_\xff\xff\xff\xff"), []byte("fio_\x00\x01\x00\x00")}
	for cut := 1; cut < len(record(9)); cut++ {
		bad = append(bad, record(9)[:cut])
	}
	for _, junk := range bad {
		records, _ := decode(slices.Concat(record(1), junk, record(2), record(3), record(4)), 7)
		// A torn record can be filled up by the next. Its unit then fails its own CRC.
		records = slices.DeleteFunc(records, func(r fio.Record) bool { return r.Time.Unix() == 9 })
		if !bytes.Equal(encode(records...), slices.Concat(record(1), record(2), record(3), record(4))) {
			t.Errorf("around %q: %d records", junk, len(records))
		}
	}
}

func TestCutTailIsReported(t *testing.T) {
	records, damage := decode(slices.Concat(record(1), record(2)[:40]), 16)
	if len(records) != 1 || len(damage) != 1 || !errors.Is(damage[0], fio.ErrShort) {
		t.Fatalf("%d records, %v", len(records), damage)
	}
}

func FuzzDecoder(f *testing.F) {
	f.Add(slices.Concat(record(1), record(2)[:40], record(3), []byte("fio")), uint8(0))
	f.Fuzz(func(t *testing.T, file []byte, writeSize uint8) {
		whole, _ := decode(file, len(file)+1)
		split, _ := decode(file, int(writeSize)+1)
		if !bytes.Equal(encode(whole...), encode(split...)) {
			t.Fatalf("%d records in one write, %d in many", len(whole), len(split))
		}
	})
}
