package carriers_test

import (
	"bytes"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/format/capture"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
	"github.com/dcp/dcp/pkg/transport"
)

// A long file is not searched to its end before it is read.
func TestAFlowThatBeginsLateIsNotOverlooked(t *testing.T) {
	var file bytes.Buffer
	testenv.Check(t, capture.WriteHeader(&file))
	record := func(port uint16, count int) (all []byte) {
		w := testenv.Must(capture.NewWriter(&file, port))
		for seq := range count {
			packet := testenv.Must(af.New(uint16(seq), bytes.Repeat([]byte{byte(port)}, 10_000)).Append(nil))
			testenv.Check(t, w.Write(time.Unix(int64(file.Len()), 0), packet))
			all = append(all, packet...)
		}
		return all
	}
	first, second := record(5001, 600), record(5002, 3)
	name := testenv.File(t, "two.pcap", file.Bytes())

	got, err := receive(t, open(t, name), everything)
	if !bytes.Equal(got, first) || !errors.Is(err, transport.ErrAddress) || !strings.Contains(err.Error(), "port=5002") {
		t.Errorf("%d of %d bytes, and %v", len(got), len(first), err)
	}
	expect(t, open(t, name+"?port=5001"), everything, first)
	expect(t, open(t, name+"?port=5002"), everything, second)
}
