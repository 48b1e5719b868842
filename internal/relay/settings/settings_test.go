package settings

import (
	"fmt"
	"reflect"
	"testing"
	"time"

	"github.com/dcp/dcp/internal/cli/config"
	"github.com/dcp/dcp/internal/cli/schema"
	"github.com/dcp/dcp/internal/receive/playout"
	"github.com/dcp/dcp/internal/receive/release"
	"github.com/dcp/dcp/internal/testenv"
	"github.com/dcp/dcp/pkg/dcp"
)

// A tag cannot name a constant.
func TestRangesAreThoseOfTheLibrary(t *testing.T) {
	for key, limit := range map[string][2]any{
		"fill":         {playout.MaxFill, playout.MaxFill + 1},
		"delay":        {release.MaxAhead, release.MaxAhead + time.Millisecond},
		"switch-after": {release.MaxAhead, release.MaxAhead + time.Millisecond},
	} {
		for over, value := range limit {
			if _, mistakes := StreamKeys.Read(schema.Texts{key: {fmt.Sprint(value)}}); len(mistakes) != over {
				t.Errorf("%s = %v gives %v", key, value, mistakes)
			}
		}
	}
}

func TestAConfigFileHasRoomForEveryKey(t *testing.T) {
	text := "[stream.a]\n"
	for _, key := range StreamKeys.Keys {
		text += key.Name + " = 1\n"
	}
	file := testenv.Must(config.Parse("f", []byte(text+"one-more = 1")))
	if file.Streams[0].Texts["one-more"] == nil {
		t.Error("the file is cut short")
	}
}

// FuzzRead also holds that a wrong value sets nothing that a right one would.
func FuzzRead(f *testing.F) {
	for _, seed := range []string{"true", "-500ms", "udp://:1", "silence, LOSS", "0xE1C238", "off", ""} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for i, key := range StreamKeys.Keys {
			read, mistakes := StreamKeys.Read(schema.Texts{key.Name: {text}})
			field := reflect.Indirect(reflect.ValueOf(read).Field(i))
			if key.Repeats {
				field = field.Index(0)
			}
			if mistakes != nil && !field.IsZero() {
				t.Errorf("%s = %q is refused, and sets %v", key.Name, text, field)
			}
			_ = StreamKeys.CheckNeeds(read) // it panics if a tag needs a key that is not there
		}
		ProcessKeys.Read(schema.Texts{"status": {text}, "on-alarm": {text}})
	})
}

func FuzzParseMoment(f *testing.F) {
	for _, seed := range []string{"90s", "1d2h", "14:32", "2026-01-31 14:32:05.5 +01:00", "0001-01-01", "-5s"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		m, err := parseMoment(text)
		if err == nil && (dcp.Replay{From: m}.Check(false) != nil || m.Offset != 0 && !m.Time.IsZero()) {
			t.Fatalf("%q gives %+v", text, m)
		}
	})
}
