package transport_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/fio"
	"github.com/dcp/dcp/pkg/tag"
)

func TestBareFileThatCarriesARecordingIsBare(t *testing.T) {
	carrier := testenv.Must(gen.Wrap(0, tag.Packet{Items: []tag.Item{tag.New("file", recording(t, "a.fio", 3))}}))
	readAll(t, testenv.File(t, "one", carrier)).expect(t, carrier)
	readAll(t, testenv.File(t, "two", slices.Concat(carrier, packet(1, 100)))).expect(t, carrier, packet(1, 100))
}

func TestRecordingBehindALongHoleKeepsItsTimes(t *testing.T) {
	in := readAll(t, testenv.File(t, "a", slices.Concat(make([]byte, 1<<20), recording(t, "a.fio", 2))))
	if units := in.expect(t, packets(0, 2)...); !units[0].Time.Equal(recordedAt) || in.Stats().SkippedBytes != 1<<20 {
		t.Errorf("%v, %+v", units[0].Time, in.Stats())
	}
}

func FuzzFileContent(f *testing.F) {
	record := testenv.Must(fio.Record{Unit: packet(0, 30)}.Append(nil))
	f.Add(slices.Concat(record[9:], record))
	f.Add(zip(record))
	f.Fuzz(func(t *testing.T, file []byte) {
		for _, unit := range readAll(t, testenv.File(t, "a", file)).units {
			if file[0] == 'f' && !bytes.Contains(file, unit.Bytes) {
				t.Fatalf("%x is not in the file", unit.Bytes)
			}
		}
	})
}
