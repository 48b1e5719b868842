package address

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/dcp/dcp/internal/format/series"
	"github.com/dcp/dcp/internal/text/quantity"
)

// A Format is a kind of file.
type Format uint8

// The formats.
const (
	FormatFIO Format = iota
	FormatRaw
	FormatPcap
	FormatETI
)

// fileSettings are the parameters of files and captures.
type fileSettings struct {
	Format Optional[Format]
	carrierSettings

	Rotate, Keep series.Limit
	TapInput     TapInput
}

// MaxTapInputs is the most inputs of a tap that are told apart.
const MaxTapInputs = 64

// A TapInput chooses among the inputs of a tap. The zero value takes all.
type TapInput struct {
	Number   int
	OrHigher bool
}

// Selects reports whether a record's input is chosen.
func (t TapInput) Selects(recorded int) bool {
	recorded = max(recorded, 1)
	return t.Number == 0 || recorded == t.Number || t.OrHigher && recorded > t.Number
}

func readTapInput(s *settings, value string) error {
	digits, orHigher := strings.CutSuffix(value, "+")
	number, err := quantity.Int(digits, 1, MaxTapInputs)
	s.TapInput = TapInput{int(number), orHigher}
	return err
}

var fileRules = slices.Concat(carrierRules, []rule{
	{
		name: "input", syntax: "N", where: onFiles,
		help: "one input of a tap",
		read: readTapInput,
	},
	{
		name: "rotate", syntax: "1h|500MB", where: onStored,
		help: "when to begin the next file",
		read: func(s *settings, v string) (err error) { s.Rotate, err = series.ParseLimit(v); return err },
	},
	{
		name: "keep", syntax: "7d|50GB", where: onStored,
		help: "when to delete old files",
		read: func(s *settings, v string) (err error) { s.Keep, err = series.ParseLimit(v); return err },
	},
})

var formats = map[string]Format{"fio": FormatFIO, "raw": FormatRaw, "pcap": FormatPcap, "eti": FormatETI}

func (a Address) checkFile(input bool) error {
	var none series.Limit
	switch {
	case input && (a.Rotate != none || a.Keep != none):
		return errors.New("rotate= and keep= belong to an output")
	case input:
		return nil
	case a.TapInput.Number != 0:
		return errors.New("input= belongs to an input")
	case a.Keep != none && !a.Rotates():
		return errors.New("keep= deletes whole files, so it needs rotate= or a time in the name, as in %Y%m%d.fio")
	case a.Rotates() && (a.Target == Stdio || a.Live(AsOutput)):
		return errors.New("only regular files can rotate")
	case a.Keep.Size != 0 && a.Keep.Size < 2*a.Rotate.Size:
		return errors.New("keep= must have room for two files of the size in rotate=")
	default:
		return cmp.Or(a.checkName(), a.checkCarrier())
	}
}

// foreignNames has the extensions of formats that a file output does not write, under
// what to do instead.
var foreignNames = map[string]string{
	"for JSON Lines, put jsonl: before the path":                        ".json .jsonl .ndjson",
	"for a capture, end the name in .pcap":                              ".pcapng .cap",
	"dcp compresses nothing: record to a .fio file, and pack it later":  ".gz .bz2 .xz .zst .zip .7z .tar .tgz",
	"transport streams are read but not written":                        ".ts .m2ts .mts",
	"dcp decodes no audio and modulates nothing: record to a .fio file": ".wav .mp2 .mp3 .mp4 .m4a .aac .flac .ogg .opus .aif .aiff .pcm .iq",
	"for text, use --dump, --report or jsonl:":                          ".txt .csv .log .xml .html .pdf .yaml .yml",
	"such a name is for keys or settings":                               ".pem .key .pub .crt .toml .conf",
}

// checkName refuses an output whose name promises what it will not hold.
func (a Address) checkName() error {
	extension := strings.ToLower(filepath.Ext(a.Path()))
	isOneOf := func(list string) bool { return slices.Contains(strings.Fields(list), extension) }
	switch {
	case a.Name == File && slices.ContainsFunc(a.query, func(p parameter) bool { return p.name == "format" }):
		return nil
	case a.Name == JSONLines && isOneOf(".json .jsonl .ndjson .txt .log"):
		return nil
	case a.Name == JSONLines && isOneOf(".fio .af .pft .pcap .eti"):
		return fmt.Errorf("the name promises %s, but jsonl: writes text: end it in .jsonl", extension)
	}
	for hint, extensions := range foreignNames {
		if isOneOf(extensions) && a.Name == JSONLines {
			return fmt.Errorf("the name promises %s, but jsonl: writes JSON Lines: end it in .jsonl", extension)
		}
		if isOneOf(extensions) {
			return fmt.Errorf("the name promises %s, which this output does not write: %s; format= keeps the name all the same", extension, hint)
		}
	}
	return nil
}

// Rotates reports whether an output writes one file after another.
func (a Address) Rotates() bool { return a.Rotate != series.Limit{} || series.HasTime(a.Path()) }

// Live reports whether the endpoint has a pace of its own: a network, a serial
// port, a pipe or a device, but not a regular file or a generator. It looks at
// the file system, and for "-" at standard input if input is true and at
// standard output otherwise.
func (a Address) Live(input bool) bool {
	if a.Path() == "" {
		return a.Name != Generator
	}
	info, err := a.Stat(input)
	return err == nil && !info.Mode().IsRegular()
}

// Stat describes the file behind the address; see [Address.Live] for input.
func (a Address) Stat(input bool) (os.FileInfo, error) {
	switch {
	case a.Path() != Stdio:
		return os.Stat(a.Path())
	case input:
		return os.Stdin.Stat()
	default:
		return os.Stdout.Stat()
	}
}

// OutputFormat returns what format=, or else the name, asks for.
func (a Address) OutputFormat() Format {
	switch extension := strings.ToLower(filepath.Ext(a.Target)); {
	case a.Target == Stdio || extension == ".af" || extension == ".pft":
		return a.Format.Or(FormatRaw)
	case extension == ".pcap":
		return a.Format.Or(FormatPcap)
	case extension == ".eti":
		return a.Format.Or(FormatETI)
	default:
		return a.Format.Or(FormatFIO)
	}
}

// WithTapInput returns the address with input= added.
func (a Address) WithTapInput(choice TapInput) Address {
	text := strconv.Itoa(choice.Number)
	if choice.OrHigher {
		text += "+"
	}
	a.TapInput, a.query = choice, append(slices.Clone(a.query), parameter{"input", text})
	return a
}
