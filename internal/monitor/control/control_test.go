package control

import (
	"encoding/json"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/cli/schema"
	"github.com/dcp/dcp/internal/relay/settings"
	"github.com/dcp/dcp/internal/testenv"
)

const token = "0123456789abcdef"

// A desk has the stream "a" with one input, and counts what changes it.
type desk struct {
	streams map[string]Settings
	changes int
}

func newDesk() *desk {
	return &desk{streams: map[string]Settings{"a": {"in": {"srt://host:1?passphrase=Geheimnis1"}, "wait": {"1s"}}}}
}

func (d *desk) Streams() map[string]Settings { return d.streams }
func (d *desk) Restart() error               { d.changes++; return nil }
func (d *desk) Reload() error                { d.changes++; return nil }

func (d *desk) SendTestNotice() error { d.changes++; return nil }

func (d *desk) ForgetSite(name string) error {
	if name != "a" {
		return ErrNoSite
	}
	d.changes++
	return nil
}

func (d *desk) Change(name string, edit func(Settings) (Settings, error)) error {
	next, err := edit(d.streams[name])
	if err == nil {
		d.streams[name] = next
		d.changes++
	}
	return err
}

func (d *desk) Order(name string, order Order) error {
	if d.streams[name] == nil {
		return ErrNoStream
	}
	if order.Input != "1" && order.Kind != LetGo {
		return ErrConflict
	}
	d.changes++
	return nil
}

func (d *desk) call(authorization, method, path, body string) *httptest.ResponseRecorder {
	request, answer := httptest.NewRequest(method, path, strings.NewReader(body)), httptest.NewRecorder()
	request.Header.Set("Authorization", authorization)
	request.Header.Set("Origin", "https://other.example")
	request.RemoteAddr = "127.0.0.1:1"
	Handler(d, filepath.Join("testdata", "token"), slog.New(slog.DiscardHandler)).ServeHTTP(answer, request)
	return answer
}

func TestOnlyThePresentTokenCountsAndOnlyWhereItCannotBeOverheard(t *testing.T) {
	path := testenv.File(t, "token", []byte(token))
	handler := Handler(newDesk(), path, slog.New(slog.DiscardHandler))
	expect := func(want int, scheme, caller, shown string) {
		t.Helper()
		request, answer := httptest.NewRequest(http.MethodGet, scheme+"://relay/api/v1/streams", nil), httptest.NewRecorder()
		request.RemoteAddr = caller
		request.Header.Set("Authorization", "Bearer "+shown)
		handler.ServeHTTP(answer, request)
		if answer.Code != want {
			t.Errorf("%s from %s with %q: %d %s", scheme, caller, shown, answer.Code, answer.Body)
		}
	}
	expect(http.StatusOK, "http", "[::1]:1", token)
	expect(http.StatusOK, "https", "192.0.2.1:1", token)
	expect(http.StatusUnauthorized, "http", "192.0.2.1:1", token)

	testenv.Check(t, os.WriteFile(path, []byte(token+"-renewed"), 0o600))
	expect(http.StatusUnauthorized, "http", "127.0.0.1:1", token)
	expect(http.StatusOK, "http", "127.0.0.1:1", token+"-renewed")
	testenv.Check(t, os.WriteFile(path, nil, 0o600))
	expect(http.StatusUnauthorized, "http", "127.0.0.1:1", "")
}

// Each route is described, and gives just the answers that are described.
func TestTheDescriptionIsTrue(t *testing.T) {
	spec := testenv.FromJSON[struct {
		Paths map[string]map[string]json.RawMessage
	}](description())
	var described []string
	for path, methods := range spec.Paths {
		delete(methods, "parameters")
		for method, operation := range methods {
			method = strings.ToUpper(method)
			described = append(described, method+" "+path)
			promised := testenv.FromJSON[struct{ Responses map[string]json.RawMessage }](operation).Responses
			seen := map[string]bool{}
			for _, place := range [][2]string{{"a", "1"}, {"a", "2"}, {"a", "x"}, {"b", "1"}} {
				filled := strings.NewReplacer("{name}", place[0], "{input}", place[1]).Replace(path)
				for _, authorization := range []string{"Bearer " + token, ""} {
					for _, body := range []string{`{"input": ` + place[1] + `}`, `{}`} {
						seen[strconv.Itoa(newDesk().call(authorization, method, filled, body).Code)] = true
					}
				}
			}
			for status := range seen {
				if promised[status] == nil {
					t.Errorf("%s %s gave %s, which is not described", method, path, status)
				}
			}
			if !seen["200"] && !seen["204"] {
				t.Errorf("%s %s never worked", method, path)
			}
		}
	}
	slices.Sort(described)
	if served := slices.Sorted(maps.Keys((&api{relay: newDesk()}).routes())); !slices.Equal(served, described) {
		t.Errorf("served %q, described %q", served, described)
	}
}

func TestTheDescriptionHasEverySetting(t *testing.T) {
	spec := testenv.FromJSON[struct {
		Components struct {
			Schemas struct{ Stream schema.Description }
		}
	}](description())
	described := spec.Components.Schemas.Stream.Properties
	if len(described) != len(settings.StreamKeys.Keys) {
		t.Errorf("%d keys are described", len(described))
	}
	for key, want := range map[string]string{"in": "array", "fill": "number", "switch": "boolean", "restamp": "boolean", "release": "string"} {
		if d := described[key]; !slices.Contains(d.Type, want) || d.Description == "" {
			t.Errorf("%s: %+v", key, d)
		}
	}
}

func TestNothingChangesWithoutTheToken(t *testing.T) {
	d := newDesk()
	for pattern := range (&api{relay: newDesk()}).routes() {
		method, path, _ := strings.Cut(strings.NewReplacer("{name}", "a", "{input}", "1").Replace(pattern), " ")
		for _, authorization := range []string{"", "Bearer", "Bearer " + token[1:], "Bearer " + token + "0", "Basic " + token, token} {
			for _, method := range []string{method, http.MethodOptions} {
				answer := d.call(authorization, method, path+"?token="+token, `{"input": 1}`)
				if answer.Code != http.StatusUnauthorized || answer.Header().Get("Access-Control-Allow-Origin") != "" || d.changes != 0 {
					t.Fatalf("%s %s with %q: %d, %v, %d changes", method, path, authorization, answer.Code, answer.Header(), d.changes)
				}
			}
		}
	}
}

func TestBodies(t *testing.T) {
	const masked = `"in":["srt://host:1?passphrase=***"]`
	for _, c := range []struct {
		method, body string
		status       int
		answer       string
	}{
		{"PATCH", "\ufeff{\r\n\"Switch_After\": \"1s\", \"wait\": null}\r\n", 200, `{` + masked + `,"switch-after":"1s"}`},
		{"PUT", `{` + masked + `, "switch": true, "fill": 3}`, 200, `{"fill":"3",` + masked + `,"switch":true}`},
		{"PUT", `{"in": "srt://other:1?passphrase=***"}`, 400, "stands for no passphrase"},
		{"PATCH", `{"wait": {"a": 1}}`, 400, "takes a line of text"},
		{"PATCH", `{"wait": "1s\nx"}`, 400, "takes a line of text"},
		{"PATCH", `{"Wait": "1s", "wait": "2s"}`, 400, "given twice"},
		{"PATCH", `{"trust": "a.pub", "trust": "b.pub"}`, 400, "given twice"},
		{"PATCH", `{"trust": []}`, 400, "empty list"},
		{"PATCH", `{"turst": null}`, 400, "unknown key"},
		{"PATCH", `{"wait": "1s"} {"wait": "2s"}`, 400, "JSON object"},
		{"PATCH", `{"in": "srt://host:1?latency=300&passphrase=***"}`, 200, `latency=300\u0026passphrase=***`},
		{"PATCH", `[]`, 400, "JSON object"},
		{"PATCH", `{"in": "` + strings.Repeat("a", maxBody) + `"}`, 413, "64 KiB"},
	} {
		d := newDesk()
		answer := d.call("bearer "+token, c.method, "/api/v1/streams/a", c.body)
		if answer.Code != c.status || !strings.Contains(answer.Body.String(), c.answer) || (d.changes == 1) != (c.status == 200) {
			t.Errorf("%.80s: %d %s", c.body, answer.Code, answer.Body)
		}
		if in := d.streams["a"]["in"]; !strings.HasSuffix(in[0], "=Geheimnis1") {
			t.Errorf("%.80s: the input has become %s", c.body, in)
		}
	}
}

func TestEveryCallRefusesWhatItDoesNotKnow(t *testing.T) {
	for pattern := range (&api{relay: newDesk()}).routes() {
		method, path, _ := strings.Cut(strings.NewReplacer("{name}", "a", "{input}", "1").Replace(pattern), " ")
		for _, c := range [][2]string{{"", `{"colour": "red"}`}, {"", `{"input": 1, "colour": null}`}, {"?colour=red", `{}`}} {
			d := newDesk()
			if answer := d.call("Bearer "+token, method, path+c[0], c[1]); answer.Code != http.StatusBadRequest || d.changes != 0 {
				t.Errorf("%s %s with %q: %d, %d changes", method, path, c, answer.Code, d.changes)
			}
		}
	}
}

func FuzzSettings(f *testing.F) {
	f.Add([]byte(`{"in": ["udp://:1", "a.af"], "switch": true, "fill": 3, "wait": null}`))
	anyKey := func(string) error { return nil }
	f.Fuzz(func(t *testing.T, body []byte) {
		settings, err := parseSettings(body, anyKey)
		if err != nil {
			return
		}
		if again, err := parseSettings(testenv.Must(json.Marshal(settings)), anyKey); err != nil || len(again) != len(settings) {
			t.Errorf("%v came back as %v: %v", settings, again, err)
		}
	})
}
