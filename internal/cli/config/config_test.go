package config

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/dcp/dcp/internal/cli/command"
	"github.com/dcp/dcp/internal/cli/schema"
	"github.com/dcp/dcp/internal/testenv"
)

const sample = `quiet = true

[stream.north]
in = ["a", "b,c"]
max-packet = 4_096

[stream."Süd 2"]
in = 'C:\feeds\d'
wait = "1s"
`

const sampleMeans = `true; north ["a" "b,c"] 4096 0s; Süd 2 ["C:\\feeds\\d"] 0 1s`

type process struct {
	Quiet bool `key:"quiet" help:"-"`
}

type stream struct {
	In   []string      `key:"in" short:"i" help:"-"`
	Size int           `key:"max-packet" parse:"size" help:"-"`
	Wait time.Duration `key:"wait" range:"0s 1h" help:"-"`
}

func read[T any](section *Section) (_ T, errs error) {
	settings, mistakes := schema.Of[T](map[string]schema.Parser{"size": schema.With(command.Bytes(0, 1<<20))}).Read(section.Texts)
	for _, m := range mistakes {
		errs = errors.Join(errs, section.BlameKey(m.Key, m.Err))
	}
	return settings, errs
}

// meaning reads a file into a small set of settings, and prints their values.
func meaning(text string) (string, error) {
	file, err := Parse("f", []byte(text))
	if err != nil {
		return "", err
	}
	top, errs := read[process](&file.Process)
	means := fmt.Sprint(top.Quiet)
	for _, section := range file.Streams {
		s, err := read[stream](section)
		errs = errors.Join(errs, err)
		means += fmt.Sprintf("; %s %q %d %v", section.Name, s.In, s.Size, s.Wait)
	}
	return means, errs
}

func TestEverySpellingMeansTheSame(t *testing.T) {
	windows := strings.ReplaceAll(sample, "\n", "\r\n")
	for name, text := range map[string]string{
		"clean":        sample,
		"BOM and CRLF": "\ufeff" + windows,
		"CR":           strings.ReplaceAll(sample, "\n", "\r"),
		"UTF-16":       testenv.Must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)),
		"letter case":  strings.NewReplacer("max-packet", "Max_Packet", "[stream", "[STREAM").Replace(sample),
		"inline":       "quiet = true\nstream.north = {in = ['a', 'b,c'], max-packet = '4K'}\nstream.'Süd 2'.in = 'C:\\feeds\\d'\nstream.'Süd 2'.wait = '1s'",
	} {
		if got, err := meaning(text); got != sampleMeans || err != nil {
			t.Errorf("%s: %s, %v", name, got, err)
		}
	}
}

func TestMistakesAreNamedWithTheirLine(t *testing.T) {
	for added, want := range map[string]string{
		`wiat = "1s"`:            `line 10: unknown key "wiat" (did you mean "wait"?)`,
		`inputs = "a"`:           `line 10: unknown key "inputs" (did you mean "in"?)`,
		`fec = 2`:                `line 10: unknown key "fec" (did you mean the parameter of an address`,
		`out = "C:\temp\new"`:    `line 10: out: the value holds a control character`,
		`loop = True`:            "line 10: unexpected character at start of value; a switch is true or false",
		"; main feed":            "a comment starts with #",
		"# caf\xe9":              "save the file as UTF-8",
		`colour = 1`:             `line 10: unknown key "colour" (known: in, max-packet, wait)`,
		`WAIT = "2s"`:            "line 10: wait is already set in line 9",
		`in = "e"`:               "several addresses go in a list",
		`max-packet = [1, 2]`:    "line 10: max-packet takes one value",
		`max-packet = "big"`:     `line 10: max-packet: "big" is not a size`,
		`max-packet = 4K`:        "need quotes",
		`max-packet = “4K”`:      "straight quotes",
		`max-packet = "C:\dir"`:  "single quotes",
		"\n[streams.east]":       `line 11: unknown table "streams" (did you mean "stream"?)`,
		"max-packet =\u00a01":    "no-break",
		"[[feed]]":               "line 10: write [stream.NAME]",
		"[stream]\nin = 'a'":     "line 11: the stream has no name",
		"[stream.a.b]":           "line 10: a stream holds no table",
		`[stream."<script>"]`:    "is not a stream's name",
		"[stream.north]":         "line 10: ",
		"a = 1\nb = 2 # and too": `line 11: unknown key "b"`,
	} {
		if _, err := meaning(sample + added); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q gives %v, want %s", added, err, want)
		}
	}
	if _, err := meaning("# nothing\n"); err == nil || !strings.Contains(err.Error(), "has no stream") {
		t.Errorf("an empty file gives %v", err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample)
	f.Add("stream = {a = {in = [[1], 2.5, 07:32:00]}}")
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := meaning(text); err != nil && !strings.HasPrefix(err.Error(), "f") {
			t.Errorf("the error does not name the file: %v", err)
		}
	})
}
