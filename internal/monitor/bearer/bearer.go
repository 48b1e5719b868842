// Package bearer reads and checks the tokens of the status server.
package bearer

import (
	"bytes"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"strings"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/keyfile"
)

const minToken = 16

// ReadToken reads the secret that each call must show.
func ReadToken(path string) (string, error) {
	text, err := keyfile.Read(path)
	token := string(bytes.TrimSpace(text))
	if err == nil && (len(token) < minToken || strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' })) {
		err = fmt.Errorf("%s must hold one word of %d or more ASCII characters; openssl rand -hex 16 makes one", path, minToken)
	}
	return token, err
}

// A Gate admits the callers that show a token, and logs the others at a bounded rate. It is safe
// for concurrent use.
type Gate struct {
	tokenPath string
	refusals  *fault.Lasting
}

// NewGate returns a Gate. calls names in the log what it refuses, as "reports of sites" does.
func NewGate(tokenPath, calls string, log *slog.Logger) Gate {
	return Gate{tokenPath, fault.NewLasting(log, "refusing "+calls)}
}

// Admit is Authorize, and prepares the answer to a refusal. It logs nothing that the caller has sent.
func (g Gate) Admit(w http.ResponseWriter, r *http.Request) error {
	err := Authorize(r, g.tokenPath)
	if err != nil {
		w.Header().Set("WWW-Authenticate", "Bearer")
		g.refusals.Add(1, func() string { return fmt.Sprintf("from %s: %v", r.RemoteAddr, err) })
	}
	return err
}

// Authorize reports why a request does not show the token in a file, or shows it where it can be overheard.
func Authorize(r *http.Request, tokenPath string) error {
	if caller, _ := netip.ParseAddrPort(r.RemoteAddr); r.TLS == nil && !caller.Addr().IsLoopback() {
		return errors.New("a token could be overheard here: call over loopback, or give the relay --status-cert")
	}
	token, err := ReadToken(tokenPath)
	if err != nil {
		return errors.New("the relay's token file has no usable token") // the caller is anyone
	}
	scheme, shown, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	// Comparing hashes does not tell the token's length.
	got, want := sha256.Sum256([]byte(strings.TrimSpace(shown))), sha256.Sum256([]byte(token))
	if subtle.ConstantTimeCompare(got[:], want[:]) != 1 || !strings.EqualFold(scheme, "Bearer") {
		return errors.New("the token is missing or wrong")
	}
	return nil
}
