// Package transport parses DCP addresses (ETSI TS 102 821 annex C) and opens the
// endpoints that they name: UDP, TCP, files, captures and generators.
//
// An [Input] yields units, which are AF packets or PFT fragments, and an
// [Output] takes them. Most programs want package dcp, which joins both to the
// rest of the protocol.
package transport

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/dcp/dcp/internal/text/quantity"
	"github.com/dcp/dcp/internal/text/spelling"
)

// Errors about an address wrap one of these.
var (
	ErrAddress     = errors.New("bad address")
	ErrUnsupported = errors.New("not supported")
)

// A Kind is a type of endpoint.
type Kind string

// The kinds of endpoint.
const (
	UDP       Kind = "udp"
	TCP       Kind = "tcp"
	Serial    Kind = "ser"
	File      Kind = "file"
	JSONLines Kind = "jsonl"
	Generator Kind = "gen"
)

// stdio is the path of standard input and standard output.
const stdio = "-"

type scheme struct {
	kind Kind
	pft  bool
}

var schemes = map[string]scheme{
	"dcp.udp": {UDP, false}, "dcp.udp.pft": {UDP, true}, "udp": {UDP, false},
	"dcp.tcp": {TCP, false}, "dcp.tcp.pft": {TCP, true}, "tcp": {TCP, false},
	"dcp.ser": {Serial, false}, "dcp.ser.pft": {Serial, true},
	"dcp.file": {File, false}, "dcp.file.pft": {File, true},
	"jsonl": {JSONLines, false}, "gen": {Generator, false},
}

func (s scheme) String() string {
	switch {
	case s.kind == JSONLines || s.kind == Generator:
		return string(s.kind)
	case s.pft:
		return "dcp." + string(s.kind) + ".pft"
	default:
		return "dcp." + string(s.kind)
	}
}

// An optional is a value that an address may leave out.
type optional[T comparable] struct {
	value T
	set   bool
}

func some[T comparable](value T) optional[T] { return optional[T]{value, true} }

func (o optional[T]) or(fallback T) T {
	if o.set {
		return o.value
	}
	return fallback
}

// An Address names an endpoint and its settings. docs/addresses.md lists the
// forms. It comes from [ParseAddress] and does not change.
type Address struct {
	scheme
	plain bool // a path without a scheme
	// target is a host, a path, a device or the name of a generator.
	target string
	// src and dst are ports on a network, and PFT addresses elsewhere.
	src, dst optional[uint16]
	query    []parameter // as given, for String
	warnings []string
	settings
}

// ParseAddress reads an address, in any letter case. It touches neither the
// network nor the disk. An unknown parameter is not an error; see
// [Address.Warnings].
func ParseAddress(text string) (Address, error) {
	text = trim(text)
	var a Address
	if err := a.parse(text); err != nil {
		return Address{}, fmt.Errorf("%w %q: %w", ErrAddress, text, err)
	}
	return a, nil
}

// trim allows for addresses that come from files saved on Windows.
func trim(text string) string {
	return strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || r == '\uFEFF' })
}

func (a *Address) parse(text string) error {
	name, rest, hasColon := strings.Cut(text, ":")
	var known bool
	a.scheme, known = schemes[strings.ToLower(name)]
	if !known || !hasColon {
		if err := looksLikeAMistake(text); err != nil {
			return err
		}
		a.scheme, a.plain, rest = scheme{kind: File}, true, text
	}
	target, query := a.cutQuery(rest)

	var err error
	switch {
	case a.plain:
		a.target, a.pft = target, strings.EqualFold(filepath.Ext(target), ".pft")
	case a.kind == UDP || a.kind == TCP:
		query, err = a.parseHostAndPorts(target, query)
	case a.kind == Generator:
		a.target = strings.ToLower(target)
		if a.target != genMDI && a.target != genTest {
			err = errors.New("the generators are gen:mdi and gen:test")
		}
	case a.kind == JSONLines:
		a.target = target
	default:
		a.target, err = a.cutNumbers(target)
	}
	if err != nil {
		return err
	}
	if a.target == "" && !a.isNetwork() {
		return errors.New("the path is missing")
	}
	if a.target != trim(a.target) {
		return errors.New("the path starts or ends with white space")
	}
	return a.parseQuery(query)
}

// looksLikeAMistake catches what would otherwise create a file with an odd name.
func looksLikeAMistake(path string) error {
	path, _, _ = strings.Cut(path, "?")
	name, rest, hasColon := strings.Cut(strings.ToLower(path), ":")
	if _, err := netip.ParseAddrPort(path); err == nil || hasColon && name == "localhost" {
		return fmt.Errorf("the scheme is missing: try udp://%s or tcp://%[1]s", path)
	}
	if hasColon && len(name) > 1 && !strings.ContainsAny(name, `/\`) && (strings.HasPrefix(rest, "//") || strings.HasPrefix(name, "dcp.")) {
		meant := name
		if _, known := schemes["dcp."+name]; known {
			meant = "dcp." + name
		}
		return fmt.Errorf("unknown scheme %q%s", name, spelling.Suggest(meant, slices.Sorted(maps.Keys(schemes))))
	}
	return nil
}

// cutQuery allows for Windows's \\?\ prefix, and for a "?" in a plain path.
func (a *Address) cutQuery(text string) (target, query string) {
	skip := 0
	if strings.HasPrefix(text, `\\?\`) {
		skip = len(`\\?\`)
	}
	before, query, _ := strings.Cut(text[skip:], "?")
	if a.plain && !strings.Contains(query, "=") {
		return text, ""
	}
	return text[:skip] + before, query
}

// cutNumbers takes [:[src:]dst] off the end of text.
func (a *Address) cutNumbers(text string) (string, error) {
	for _, field := range []*optional[uint16]{&a.dst, &a.src} {
		colon := strings.LastIndexByte(text, ':')
		digits := text[colon+1:]
		if colon < 0 || digits == "" || strings.Trim(digits, "0123456789") != "" {
			break
		}
		n, err := quantity.Int(digits, 0, 0xFFFF)
		if err != nil {
			return "", err
		}
		*field, text = some(uint16(n)), text[:colon]
	}
	return text, nil
}

// parseHostAndPorts reads //[source@]host[:src]:dst. A source joins the query.
func (a *Address) parseHostAndPorts(text, query string) (string, error) {
	text, found := strings.CutPrefix(text, "//")
	if !found {
		return "", fmt.Errorf("write it as %s://host:port", a.scheme)
	}
	if source, rest, found := strings.Cut(text, "@"); found && a.kind == UDP {
		text = rest
		if source != "" {
			query = "source=" + source + "&" + query
		}
	}
	host, err := a.cutNumbers(strings.TrimSuffix(text, "/"))
	if err != nil {
		return "", err
	}
	if !a.dst.set {
		return "", fmt.Errorf("the port is missing: write %s://host:port", a.scheme)
	}
	if inner, found := strings.CutPrefix(host, "["); found {
		ip, err := netip.ParseAddr(strings.TrimSuffix(inner, "]"))
		if err != nil || !ip.Is6() || !strings.HasSuffix(inner, "]") {
			return "", fmt.Errorf("%q is not an IPv6 address in brackets", host)
		}
		a.target = ip.String()
		return query, nil
	}
	a.target = strings.ToLower(host)
	return query, checkHost(a.target)
}

func checkHost(host string) error {
	if strings.Contains(host, ":") {
		return errors.New("put an IPv6 address in brackets, as in [ff15::1]:9998")
	}
	_, err := netip.ParseAddr(host)
	if err != nil && host != "" && strings.Trim(host, "0123456789.") == "" {
		return fmt.Errorf("%q is not an IPv4 address (four numbers up to 255, without leading zeros)", host)
	}
	if strings.Trim(host, "abcdefghijklmnopqrstuvwxyz0123456789.-_") != "" {
		return fmt.Errorf("%q is not a host name", host)
	}
	return nil
}

// String returns the address in its standard spelling, which parses back to the
// same address.
func (a Address) String() string {
	text := a.target
	if a.isNetwork() {
		text = "//" + strings.TrimSuffix(net.JoinHostPort(a.target, ""), ":")
	}
	if !a.plain {
		text = a.scheme.String() + ":" + text
	}
	for _, number := range []optional[uint16]{a.src, a.dst} {
		if number.set {
			text += ":" + strconv.Itoa(int(number.value))
		}
	}
	separator := "?"
	for _, p := range a.query {
		text += separator + p.name + "=" + p.value
		separator = "&"
	}
	return text
}

// Kind returns the type of endpoint.
func (a Address) Kind() Kind { return a.kind }

// IsLink reports whether the endpoint is a network or a serial line.
func (a Address) IsLink() bool { return a.kind == UDP || a.kind == TCP || a.kind == Serial }

// Path returns the path of a file, or "-" for standard input or output. It is
// empty for an address that is not a file.
func (a Address) Path() string {
	if a.kind == File || a.kind == JSONLines {
		return a.target
	}
	return ""
}

// Host returns the host of a network address, without brackets. It is empty for
// other addresses, and for one that listens everywhere.
func (a Address) Host() string {
	if a.isNetwork() {
		return a.target
	}
	return ""
}

// Warnings describes the parameters that are ignored, with what may have been meant.
func (a Address) Warnings() []string { return slices.Clone(a.warnings) }

func (a Address) isNetwork() bool { return a.kind == UDP || a.kind == TCP }
