package incident

import (
	"archive/zip"
	"bytes"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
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

func newRecorder(a *Archive, name string, s report.Stream) *Recorder {
	return a.NewRecorder(name, func() report.Stream { return s }, slog.New(slog.DiscardHandler))
}

func TestAnIncidentReplaysTheFault(t *testing.T) {
	directory := t.TempDir()
	synctest.Test(t, func(*testing.T) {
		r := newRecorder(&Archive{Directory: directory}, "Radio 1", report.Stream{})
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

func TestOneStreamPushesOutOnlyItsOwnIncidents(t *testing.T) {
	a := &Archive{Directory: t.TempDir()}
	testenv.Check(t, os.WriteFile(filepath.Join(a.Directory, "a.json"), nil, 0o600))
	synctest.Test(t, func(*testing.T) {
		quiet, busy := newRecorder(a, "not-default", report.Stream{}), newRecorder(a, "", report.Stream{})
		quiet.Begin(report.Stream{})
		for n := range maxIncidents + 3 {
			busy.Add(0, unit(n, 100))
			busy.Begin(report.Stream{})
			time.Sleep(time.Minute)
		}
	})
	files := testenv.Must(os.ReadDir(a.Directory))
	if len(files) != 2+2*maxIncidents || files[1].Name() != "incident-20000101T000000Z-not-default.json" || files[2].Name() != "incident-20000101T000300Z-default.fio" {
		t.Errorf("%d files, from %s", len(files), files[1].Name())
	}
}

func TestStreamsShareOneLimitAndKeepTheCause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := &Archive{Directory: t.TempDir()}
		var r *Recorder
		for range 100 {
			r = newRecorder(a, "s", report.Stream{})
		}
		const size = 50_000
		var began time.Time
		for n := range 200 {
			if n == 100 {
				began = time.Now()
				r.Begin(report.Stream{})
			}
			r.Add(0, unit(n, size))
			time.Sleep(24 * time.Millisecond)
		}
		held := r.recent.Items()
		if r.bytes > processBytes/100+2*size || began.Sub(held[0].Time) < time.Second/2 || held[len(held)-1].Time.Sub(began) < time.Second/2 {
			t.Errorf("%d bytes are kept, from %v to %v", r.bytes, held[0].Time.Sub(began), held[len(held)-1].Time.Sub(began))
		}
		r.Close()
	})
}

func TestTheDownloadHasEveryFileAndNoOther(t *testing.T) {
	a := &Archive{Directory: t.TempDir()}
	testenv.Check(t, os.WriteFile(filepath.Join(a.Directory, "other.json"), nil, 0o600))
	r := newRecorder(a, "air", report.Stream{Inputs: []report.Input{{Active: true}}})
	r.Add(0, unit(0, 100))
	r.Delivered(dcp.Packet{Bytes: unit(0, 100)[0].Bytes})
	name := r.Begin(report.Stream{})
	r.Close()
	mux := http.NewServeMux()
	mux.HandleFunc(Route, a.Download)
	get := func(name string) *httptest.ResponseRecorder {
		answer := httptest.NewRecorder()
		mux.ServeHTTP(answer, httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/api/incidents/"+name, nil))
		return answer
	}
	body := get(name).Body.Bytes()
	var got []string
	for _, file := range testenv.Must(zip.NewReader(bytes.NewReader(body), int64(len(body)))).File {
		got = append(got, file.Name)
	}
	if !slices.Equal(got, []string{name + ".fio", name + ".tap", name + ".json"}) {
		t.Error(got)
	}
	for _, wrong := range []string{"other", name + "x", name + "%2F..%2Fother"} {
		if code := get(wrong).Code; code != http.StatusNotFound {
			t.Errorf("%s: %d", wrong, code)
		}
	}
}
