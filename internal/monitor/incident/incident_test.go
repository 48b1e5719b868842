package incident

import (
	"errors"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dcp/dcp/internal/gen"
	"github.com/dcp/dcp/internal/monitor/report"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/dcp"
	"github.com/dcp/dcp/pkg/transport"
)

func unit(n, size int) []transport.Unit {
	return []transport.Unit{{Bytes: testenv.Must(gen.Wrap(uint16(n), gen.TestPacket(1, uint64(n), size)))}}
}

func TestAnIncidentReplaysTheFault(t *testing.T) {
	directory := t.TempDir()
	synctest.Test(t, func(*testing.T) {
		r := NewRecorder(directory, "Radio 1", slog.New(slog.DiscardHandler))
		for second := range 200 {
			if second != 98 {
				r.Add(second%2, unit(second, 100))
			}
			time.Sleep(time.Second / 2)
			if second == 100 || second == 105 {
				r.Begin(report.Stream{})
			}
			time.Sleep(time.Second / 2)
		}
		r.Close()
	})
	files := testenv.Must(filepath.Glob(filepath.Join(directory, "*")))
	if len(files) != 2 || filepath.Base(files[0]) != "incident-20000101T000140Z-Radio 1.fio" {
		t.Fatal(files)
	}
	receiver := testenv.Must(dcp.OpenReceiver(dcp.ReceiverConfig{}, testenv.Must(transport.ParseAddress(files[0])).TapInputs()...))
	var got []uint16
	for p, err := receiver.Receive(t.Context()); !errors.Is(err, io.EOF); p, err = receiver.Receive(t.Context()) {
		testenv.Check(t, err)
		got = append(got, p.Seq)
	}
	if s := receiver.Stats(); got[0] != 41 || got[len(got)-1] != 110 || s.Lost != 1 || len(s.Inputs) != 2 {
		t.Errorf("%v, lost %d, %d inputs", got, s.Lost, len(s.Inputs))
	}
	testenv.Check(t, receiver.Close())
}

func TestCountAndSizeAreLimited(t *testing.T) {
	directory := t.TempDir()
	testenv.Check(t, os.WriteFile(filepath.Join(directory, "a.json"), nil, 0o600))
	synctest.Test(t, func(t *testing.T) {
		r := NewRecorder(directory, "", slog.New(slog.DiscardHandler))
		for n := range maxFiles + 3 {
			r.Add(0, unit(n, 100))
			r.Begin(report.Stream{})
			time.Sleep(time.Minute)
		}
		r.Close()
		large := unit(0, 1<<20)
		for range 70 {
			r.Add(0, large)
		}
		if r.bytes > maxBytes || r.recent.Len() != 63 {
			t.Errorf("%d units of %d bytes are kept", r.recent.Len(), r.bytes)
		}
	})
	files := testenv.Must(os.ReadDir(directory))
	if len(files) != 1+2*maxFiles || files[1].Name() != "incident-20000101T000300Z-default.fio" {
		t.Errorf("%d files, from %s", len(files), files[1].Name())
	}
}
