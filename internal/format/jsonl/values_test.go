package jsonl

import (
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

func TestALineOfTooManyItemsIsRefusedUnparsed(t *testing.T) {
	for _, item := range []string{"{}", "0", `""`} {
		line := `{"items":[` + strings.Repeat(item+",", 200_000) + item + "]}"
		if _, _, err := NewDecoder(strings.NewReader(line), 1<<20).Next(); !errors.Is(err, fault.TooLarge) {
			t.Errorf("%s: %v", item, err)
		}
	}
	if n := listed([]byte(`{"a":[],"b":[{"c":"\",[,","d":[1,2]},3]}`)); n != 4 {
		t.Errorf("%d values", n)
	}
}
