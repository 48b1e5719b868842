package keyfile_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dcp/dcp/internal/keyfile"
	"github.com/dcp/dcp/internal/testenv"
)

func newPair(tb testing.TB) (private, public string) {
	path := filepath.Join(tb.TempDir(), "key")
	testenv.Must(keyfile.Generate(path))
	return string(testenv.Must(os.ReadFile(path))), string(testenv.Must(os.ReadFile(path + ".pub")))
}

func TestKeysAsPeopleSaveThem(t *testing.T) {
	private, first := newPair(t)
	_, second := newPair(t)
	for name, save := range map[string]func(string) string{
		"clean":         func(s string) string { return s },
		"Notepad":       func(s string) string { return "\ufeff" + strings.ReplaceAll(s, "\n", "\r\n") },
		"blank lines":   func(s string) string { return "\n" + strings.ReplaceAll(s, "\n", "\n\n") },
		"with comments": func(s string) string { return strings.ReplaceAll(s, "-----BEGIN", "# the studio\n-----BEGIN") },
		"no line end":   strings.TrimSpace,
	} {
		key, err := keyfile.PrivateKey(testenv.File(t, "key", []byte(save(private))))
		testenv.Check(t, err)
		keys, err := keyfile.PublicKeys(testenv.File(t, "keys", []byte(save(first+second))))
		if err != nil || len(keys) != 2 || !keys[0].Equal(key.Public()) {
			t.Errorf("%s: %d keys, %v", name, len(keys), err)
		}
	}
}

func TestTheWrongFileIsNamedButNotQuoted(t *testing.T) {
	private, public := newPair(t)
	secret := strings.Split(private, "\n")[1]
	for text, want := range map[string]string{
		private:              "only a PUBLIC KEY belongs there",
		"":                   "holds no key",
		public + public[:60]: "damaged",
	} {
		_, err := keyfile.PublicKeys(testenv.File(t, "keys", []byte(text)))
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), secret) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func TestAMistakenNameGetsAdvice(t *testing.T) {
	t.Chdir(t.TempDir())
	testenv.Must(keyfile.Generate("studio"))
	testenv.Must(keyfile.Generate("lone"))
	testenv.Check(t, os.Remove("lone.pub"))
	for path, want := range map[string]string{
		"studio.pbu": "the public key file cannot be opened",
		"studoi.pub": "the public key file studoi.pub cannot be opened",
		"studio":     "; use studio.pub",
		"lone":       "; openssl pkey -pubout",
	} {
		if _, err := keyfile.PublicKeys(path); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func FuzzPublicKeys(f *testing.F) {
	private, public := newPair(f)
	f.Add(public)
	f.Add(private)
	f.Fuzz(func(t *testing.T, text string) {
		if keys, err := keyfile.PublicKeys(testenv.File(t, "keys", []byte(text))); (err == nil) == (len(keys) == 0) {
			t.Errorf("%d keys, and %v", len(keys), err)
		}
	})
}
