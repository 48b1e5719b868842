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
			r.Unit = bytes.Clone(r.Unit)
			records = append(records, r)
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

func TestFileCutAtEveryByteGivesItsWholeRecords(t *testing.T) {
	file := testenv.ReadVector(t, "dream/bbc-pft-addr-timed.fio")
	all, _ := decode(file, len(file))
	bounds := []int{0}
	for n := range all {
		bounds = append(bounds, len(encode(all[:n+1]...)))
	}
	for cut := range file {
		next, clean := slices.BinarySearch(bounds, cut)
		whole := next
		if !clean {
			whole--
		}
		if head, damage := decode(file[:cut], 1000); !bytes.Equal(encode(head...), file[:bounds[whole]]) || clean != (damage == nil) {
			t.Fatalf("up to byte %d: %d records, %v", cut, len(head), damage)
		}
		if tail, damage := decode(file[cut:], 1000); !bytes.Equal(encode(tail...), file[bounds[next]:]) || clean != (damage == nil) {
			t.Fatalf("from byte %d: %d records, %v", cut, len(tail), damage)
		}
	}
}

func TestTornRecordSwallowsNoneThatWereAppended(t *testing.T) {
	long := encode(fio.Record{Unit: make([]byte, 300), Time: time.Unix(9, 0)})
	appended := slices.Concat(encode(fio.Record{Unit: []byte("first"), Time: fio.MarkResumed(time.Unix(10, 0))}), record(11), record(12))
	for cut := 1; cut < len(long); cut++ {
		records, damage := decode(slices.Concat(record(1), long[:cut], appended), 13)
		if !bytes.Equal(encode(records...), slices.Concat(record(1), appended)) || len(damage) != 1 {
			t.Errorf("torn after %d bytes: %d records, %v", cut, len(records), damage)
		}
	}
}

func TestUnitThatCarriesARecordingStaysWhole(t *testing.T) {
	carrier := encode(fio.Record{Unit: slices.Concat(record(1), record(2))})
	file := slices.Concat(carrier, carrier)
	if records, damage := decode(file, 5); damage != nil || !bytes.Equal(encode(records...), file) {
		t.Fatalf("%d records, %v", len(records), damage)
	}
}

func TestLiveDecoderDoesNotWaitForTheNextRecord(t *testing.T) {
	d := fio.Decoder{Live: true}
	testenv.Must(d.Write(record('f')))
	if _, ok := d.Next(); !ok {
		t.Fatal("no record")
	}
}

func TestInputItemAndResumeMark(t *testing.T) {
	got := encode(fio.Record{Unit: []byte{0xAB}, Time: fio.MarkResumed(time.Unix(2, 0)), Input: 2, Inputs: 3})
	want := testenv.Hex("66696f5f 00000118  74696d65 00000040 00000001 3b8d1965  61667066 00000008 ab  696e7074 00000010 0203")
	r, _, err := fio.Parse(got)
	if !bytes.Equal(got, want) || err != nil || r.Input != 2 || r.Inputs != 3 || !fio.Resumed(r.Time) || fio.Resumed(time.Unix(2, 0)) {
		t.Fatalf("%x gives %+v, %v", got, r, err)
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
