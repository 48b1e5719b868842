// Package control is the HTTP side of the control API, which openapi.json describes.
package control

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"strings"

	"github.com/dcp/dcp/internal/cli/console"
	"github.com/dcp/dcp/internal/monitor/bearer"
	"github.com/dcp/dcp/internal/text/secret"
)

const maxBody = 64 << 10

// A Relay's errors may wrap these. Any other means that the request is wrong.
var (
	ErrNoStream = errors.New("no such stream")
	ErrNoSite   = errors.New("no such site")
	ErrConflict = errors.New("nothing has changed")
)

// A Relay is what the API steers.
type Relay interface {
	Streams() map[string]Settings
	// Change gives a stream what edit makes of its settings, which are nil for a new
	// one. If the result is nil, the stream goes.
	Change(name string, edit func(Settings) (Settings, error)) error
	Reload() error
	// Restart has the installed program take over.
	Restart() error
	Order(name string, order Order) error
	ForgetSite(name string) error
	SendTestNotice() error
}

type api struct {
	relay Relay
	log   *slog.Logger
}

// A route's answer is nil if it has none.
type route func(r *http.Request, body []byte) (answer json.Marshaler, err error)

func (a *api) routes() map[string]route {
	const stream = " /api/v1/streams/{name}"
	return map[string]route{
		"GET /api/v1/streams":                       withoutKeys(a.list),
		"GET /api/v1/openapi.json":                  withoutKeys(func(*http.Request, []byte) (json.Marshaler, error) { return description(), nil }),
		"POST /api/v1/reload":                       withoutKeys(func(*http.Request, []byte) (json.Marshaler, error) { return nil, a.relay.Reload() }),
		"POST /api/v1/restart":                      withoutKeys(func(*http.Request, []byte) (json.Marshaler, error) { return nil, a.relay.Restart() }),
		"POST /api/v1/test-notice":                  withoutKeys(a.testNotice),
		"DELETE /api/v1/sites/{name}":               withoutKeys(a.forgetSite),
		"GET" + stream:                              withoutKeys(a.get),
		"PUT" + stream:                              a.change,
		"PATCH" + stream:                            a.change,
		"DELETE" + stream:                           withoutKeys(a.remove),
		"POST" + stream + "/switch":                 a.choose,
		"POST" + stream + "/inputs/{input}/enable":  a.onInput(Enable),
		"POST" + stream + "/inputs/{input}/disable": a.onInput(Disable),
	}
}

var errNoKeys = errors.New("this call takes no keys")

// withoutKeys is for a call whose body is empty, or an empty object.
func withoutKeys(handle route) route {
	return func(r *http.Request, body []byte) (json.Marshaler, error) {
		if len(bytes.TrimSpace(body)) > 0 {
			if _, err := parseSettings(body, func(string) error { return errNoKeys }); err != nil {
				return nil, errNoKeys
			}
		}
		return handle(r, body)
	}
}

// Handler serves /api/.
func Handler(relay Relay, tokenPath string, log *slog.Logger) http.Handler {
	a := &api{relay: relay, log: log}
	mux := http.NewServeMux()
	for pattern, handle := range a.routes() {
		mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) { a.serve(w, r, handle) })
	}
	return Guard(tokenPath, log, mux)
}

// Guard admits only callers with the token. A page of another origin cannot send its header, since
// no answer allows it to. The token's file is read for each call, so that a token that has
// leaked can be withdrawn while the streams run.
func Guard(tokenPath string, log *slog.Logger, next http.Handler) http.Handler {
	gate := bearer.NewGate(tokenPath, "calls of the control API", log)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := gate.Admit(w, r); err != nil {
			refuse(w, http.StatusUnauthorized, err)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func (a *api) serve(w http.ResponseWriter, r *http.Request, handle route) {
	body, err := readBody(w, r)
	if err != nil {
		refuse(w, http.StatusRequestEntityTooLarge, err)
		return
	}
	if r.URL.RawQuery != "" {
		refuse(w, http.StatusBadRequest, errors.New("no call takes parameters in its URL"))
		return
	}
	answer, err := handle(r, body)
	switch {
	case errors.Is(err, ErrNoStream), errors.Is(err, ErrNoSite):
		refuse(w, http.StatusNotFound, err)
		return
	case errors.Is(err, ErrConflict):
		refuse(w, http.StatusConflict, err)
		return
	case err != nil:
		refuse(w, http.StatusBadRequest, err)
		return
	case answer == nil:
		w.WriteHeader(http.StatusNoContent)
	default:
		write(w, http.StatusOK, answer)
	}
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		// A warning, so that --quiet keeps it.
		a.log.Warn("changed through the API: "+r.Method+" "+loggedPath(r), "peer", r.RemoteAddr)
	}
}

// loggedPath leaves out an input's address, which may have been typed with its passphrase.
func loggedPath(r *http.Request) string {
	if input := r.PathValue("input"); strings.Contains(input, "?") {
		return strings.Replace(r.URL.Path, input, secret.Hidden, 1)
	}
	return r.URL.Path
}

func readBody(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	if r.ContentLength <= maxBody {
		body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBody))
		if err == nil {
			return bytes.TrimPrefix(body, []byte("\ufeff")), nil
		}
	}
	w.Header().Set("Connection", "close")
	return nil, errors.New("the body must come whole, and have at most 64 KiB")
}

func refuse(w http.ResponseWriter, status int, err error) {
	write(w, status, map[string]string{"error": err.Error()})
}

func write[T any](w http.ResponseWriter, status int, value T) {
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(value) // strings always encode
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = io.WriteString(w, console.PrintableJSON(text.String())) // the caller may have gone
}

func (a *api) list(*http.Request, []byte) (json.Marshaler, error) {
	text, err := json.Marshal(a.relay.Streams())
	return json.RawMessage(text), err
}

func (a *api) get(r *http.Request, _ []byte) (json.Marshaler, error) {
	settings, found := a.relay.Streams()[r.PathValue("name")]
	if !found {
		return nil, ErrNoStream
	}
	return settings, nil
}

func (a *api) change(r *http.Request, body []byte) (json.Marshaler, error) {
	given, err := parseSettings(body, checkKey)
	if err != nil {
		return nil, err
	}
	err = a.relay.Change(r.PathValue("name"), func(old Settings) (Settings, error) {
		if r.Method == http.MethodPut {
			return given.over(nil, old)
		}
		if old == nil {
			return nil, ErrNoStream
		}
		return given.over(old, old)
	})
	if err != nil {
		return nil, err
	}
	return a.get(r, nil)
}

func (a *api) remove(r *http.Request, _ []byte) (json.Marshaler, error) {
	return nil, a.relay.Change(r.PathValue("name"), func(old Settings) (Settings, error) {
		if old == nil {
			return nil, ErrNoStream
		}
		return nil, nil
	})
}

func (a *api) forgetSite(r *http.Request, _ []byte) (json.Marshaler, error) {
	return nil, a.relay.ForgetSite(r.PathValue("name"))
}

func (a *api) testNotice(*http.Request, []byte) (json.Marshaler, error) {
	return nil, a.relay.SendTestNotice()
}
