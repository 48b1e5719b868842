package jsonl

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/af"
)

func TestNumbersAndZonesAsOtherLanguagesWriteThem(t *testing.T) {
	for _, clock := range []string{"T12:00:00.5+0000", " 13:00:00.5+01", " 14:00:00.5 +0200", "t12:00:00.5z", " 12:00:00.5 UTC"} {
		line := `{"seq":1.0e1,"time":"2026-01-31` + clock + `","items":[{"name":"test","bits":8.0,"hex":"01"}]}`
		packet, at, err := NewDecoder(strings.NewReader(line), 100).Next()
		if err != nil || testenv.Must(af.Parse(packet)).Seq != 10 || !at.Equal(time.Date(2026, 1, 31, 12, 0, 0, 5e8, time.UTC)) {
			t.Errorf("%s: %v, %v", line, at, err)
		}
	}
	for _, seq := range []string{"1.5", "65536.0", "-1", `"1"`} {
		if _, _, err := NewDecoder(strings.NewReader(`{"items":[],"seq":`+seq+"}"), 100).Next(); err == nil || !strings.Contains(err.Error(), `"seq"`) {
			t.Errorf("%s: %v", seq, err)
		}
	}
}

func TestALineOfTooManyItemsIsRefusedAtTheLimit(t *testing.T) {
	line := `{"items":[` + strings.Repeat(`{"name":"abcd","hex":""},`, 200) + "never read"
	if _, _, err := NewDecoder(strings.NewReader(line), 1000).Next(); !errors.Is(err, fault.TooLarge) {
		t.Error(err)
	}
}

// Package hex is the judge.
func FuzzHex(f *testing.F) {
	for c := range 256 {
		f.Add(append([]byte("09afAF7"), byte(c), '1', 'b'))
		f.Add(append([]byte{byte(c)}, "123456789 abc DEF"...))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		if got, want := appendHex(nil, b), `"`+hex.EncodeToString(b)+`"`; string(got) != want {
			t.Errorf("%s, not %s", got, want)
		}
		want, wantErr := hex.DecodeString(strings.Join(strings.Fields(string(b)), ""))
		if got, err := appendFromHex(nil, b); (err == nil) != (wantErr == nil) || err == nil && !bytes.Equal(got, want) {
			t.Errorf("%q gives %x, %v", b, got, err)
		}
	})
}

// Package json is the judge.
func TestEveryByteOfANameIsValidJSON(t *testing.T) {
	for c := range 256 {
		var got string
		if err := json.Unmarshal(appendLatin1(nil, string([]byte{byte(c)})), &got); err != nil || got != string(rune(c)) {
			t.Errorf("%#x gives %q, %v", c, got, err)
		}
	}
}
