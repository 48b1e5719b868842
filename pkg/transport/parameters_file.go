package transport

import (
	"net/netip"
	"os"
	"path/filepath"
	"strings"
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
}

var fileRules = map[string]rule{
	"format": {on(File), func(s *settings, v string) error { return choose(&s.format, v, formats) }},
	"port":   {on(File), func(s *settings, v string) error { return readInt(&s.port, v, 0, 0xFFFF) }},
	"host":   {on(File), func(s *settings, v string) error { return store(&s.host)(parseIP(v)) }},
}

var formats = map[string]format{"fio": formatFIO, "raw": formatRaw, "pcap": formatPcap}

func (a Address) checkFile(bool) error { return nil }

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
