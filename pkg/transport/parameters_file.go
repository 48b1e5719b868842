package transport

import (
	"errors"
	"net/netip"
	"os"
	"path/filepath"
	"strings"

	"github.com/dcp/dcp/internal/format/series"
	"github.com/dcp/dcp/internal/text/quantity"
)

type format uint8

const (
	formatFIO format = iota
	formatRaw
	formatPcap
)

// fileSettings are the parameters of files and captures.
type fileSettings struct {
	format optional[format]
	port   optional[uint16]
	host   optional[netip.Addr]

	rotate, keep series.Limit
	tapInput     tapInput
}

const maxTapInputs = 64

// A tapInput chooses among the inputs of a tap. The zero value takes all.
type tapInput struct {
	number   int
	orHigher bool
}

func (t tapInput) selects(recorded int) bool {
	recorded = max(recorded, 1)
	return t.number == 0 || recorded == t.number || t.orHigher && recorded > t.number
}

func readTapInput(s *settings, value string) error {
	digits, orHigher := strings.CutSuffix(value, "+")
	number, err := quantity.Int(digits, 1, maxTapInputs)
	s.tapInput = tapInput{int(number), orHigher}
	return err
}

var fileRules = map[string]rule{
	"format": {on(File), func(s *settings, v string) error { return choose(&s.format, v, formats) }},
	"port":   {on(File), func(s *settings, v string) error { return readInt(&s.port, v, 0, 0xFFFF) }},
	"host":   {on(File), func(s *settings, v string) error { return store(&s.host)(parseIP(v)) }},
	"input":  {on(File), readTapInput},
	"rotate": {on(File, JSONLines), func(s *settings, v string) (err error) { s.rotate, err = series.ParseLimit(v); return err }},
	"keep":   {on(File, JSONLines), func(s *settings, v string) (err error) { s.keep, err = series.ParseLimit(v); return err }},
}

var formats = map[string]format{"fio": formatFIO, "raw": formatRaw, "pcap": formatPcap}

func (a Address) checkFile(input bool) error {
	var none series.Limit
	switch {
	case input && (a.rotate != none || a.keep != none):
		return errors.New("rotate= and keep= belong to an output")
	case input:
		return nil
	case a.tapInput.number != 0:
		return errors.New("input= belongs to an input")
	case a.keep != none && !a.Rotates():
		return errors.New("keep= deletes whole files, so it needs rotate= or a time in the name, as in %Y%m%d.fio")
	case a.Rotates() && (a.target == stdio || a.Live(false)):
		return errors.New("only regular files can rotate")
	case a.keep.Size != 0 && a.keep.Size < 2*a.rotate.Size:
		return errors.New("keep= must have room for two files of the size in rotate=")
	default:
		return nil
	}
}

// Rotates reports whether an output writes one file after another.
func (a Address) Rotates() bool { return a.rotate != series.Limit{} || series.HasTime(a.Path()) }

// Live reports whether the endpoint has a pace of its own: a network, a serial
// port, a pipe or a device, but not a regular file or a generator. It looks at
// the file system, and for "-" at standard input if input is true and at
// standard output otherwise.
func (a Address) Live(input bool) bool {
	if a.Path() == "" {
		return a.kind != Generator
	}
	info, err := a.stat(input)
	return err == nil && !info.Mode().IsRegular()
}

// stat describes the file behind the address; see [Address.Live] for input.
func (a Address) stat(input bool) (os.FileInfo, error) {
	switch {
	case a.Path() != stdio:
		return os.Stat(a.Path())
	case input:
		return os.Stdin.Stat()
	default:
		return os.Stdout.Stat()
	}
}

func (a Address) outputFormat() format {
	switch extension := strings.ToLower(filepath.Ext(a.target)); {
	case a.target == stdio || extension == ".af" || extension == ".pft":
		return a.format.or(formatRaw)
	case extension == ".pcap":
		return a.format.or(formatPcap)
	default:
		return a.format.or(formatFIO)
	}
}
