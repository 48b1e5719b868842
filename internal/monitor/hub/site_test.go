package hub

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/testenv"
)

func TestASiteNamesThePathAtWhichThereIsNoHub(t *testing.T) {
	server := httptest.NewServer(http.NotFoundHandler())
	defer server.Close()
	token := testenv.File(t, "token", []byte("the-token-of-the-sites"))
	for path, want := range map[string]string{"": "is no hub", "/statsu": "no hub at the path /statsu:"} {
		s := &Site{url: server.URL + path, tokenPath: token}
		if err := s.call(t.Context(), message{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v", path, err)
		}
	}
}
