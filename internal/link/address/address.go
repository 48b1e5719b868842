package address

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/dcp/dcp/internal/text/quantity"
	"github.com/dcp/dcp/internal/text/secret"
	"github.com/dcp/dcp/internal/text/spelling"
)

// Errors about an address wrap one of these.
var (
	ErrAddress     = errors.New("bad address")
	ErrUnsupported = errors.New("not supported")
)

// Stdio is the path of standard input and standard output.
const Stdio = "-"

// An Optional is a value that an address may leave out.
type Optional[T comparable] struct {
	Value T
	Set   bool
}

// Some returns a value that is set.
func Some[T comparable](value T) Optional[T] { return Optional[T]{value, true} }

// Or returns the value, or fallback if none is set.
func (o Optional[T]) Or(fallback T) T {
	if o.Set {
		return o.Value
	}
	return fallback
}

// An Address names an endpoint and its settings. docs/addresses.md lists the
// forms. It comes from [Parse] and does not change.
type Address struct {
	scheme
	plain bool // a path without a scheme
	// Target is a host, a path, a device or the name of a generator.
	Target string
	// Src and dst are ports on a network, and PFT addresses elsewhere.
	Src, Dst Optional[uint16]
	query    []parameter // as given, for String; an idle one has its value hidden
	located  bool        // the scheme and the target have been parsed
	warnings []string
	settings
}

// Parse reads an address of one of the kinds, in any letter case. It touches neither the
// network nor the disk. An error quotes nothing that could be a secret.
func Parse(text string, kinds []Traits) (Address, error) {
	text = trim(text)
	var a Address
	if err := a.parse(text, schemesOf(kinds)); err != nil {
		return Address{}, a.wrap(err)
	}
	return a, nil
}

// trim allows for addresses that come from files saved on Windows.
func trim(text string) string {
	return strings.TrimFunc(text, func(r rune) bool { return unicode.IsSpace(r) || r == '\uFEFF' })
}

func (a *Address) parse(text string, schemes map[string]scheme) error {
	name, rest, hasColon := strings.Cut(text, ":")
	var known bool
	a.scheme, known = schemes[strings.ToLower(name)]
	if !known || !hasColon {
		if err := looksLikeAMistake(text, schemes); err != nil {
			return err
		}
		a.scheme, a.plain, rest = schemes["dcp.file"], true, text
	}
	target, query := a.cutQuery(rest)
	if err := checkNoParameterIn(target, ParameterNames()); err != nil {
		return err
	}

	var err error
	switch {
	case a.plain:
		a.Target, a.PFT = target, strings.EqualFold(filepath.Ext(target), ".pft")
	case a.isNetwork():
		query, err = a.parseHostAndPorts(target, query)
	case a.Syntax == GeneratorName:
		a.Target = strings.ToLower(target)
		if a.Target != GenMDI && a.Target != genTest {
			err = fmt.Errorf("%q is no generator: there are gen:mdi and gen:test", target)
		}
	case a.Syntax == PathOnly:
		a.Target = target
	default:
		a.Target, err = a.cutNumbers(target)
	}
	if err != nil {
		return secret.Refusal(target, err)
	}
	if a.Target == "" && !a.isNetwork() {
		return errors.New("the path is missing")
	}
	if a.Target != trim(a.Target) {
		return errors.New("the path starts or ends with white space")
	}
	a.located = true
	return a.parseQuery(query)
}

var (
	localPort    = regexp.MustCompile(`^(?i:localhost):\d{1,5}$`)
	loginAndPort = regexp.MustCompile(`@[\w.-]*:\d+/?$`)
)

// looksLikeAMistake catches what would otherwise create a file with an odd name.
func looksLikeAMistake(path string, schemes map[string]scheme) error {
	path, _, _ = strings.Cut(path, "?")
	name, rest, hasColon := strings.Cut(strings.ToLower(path), ":")
	if _, err := netip.ParseAddrPort(path); err == nil || localPort.MatchString(path) {
		return fmt.Errorf("the scheme is missing: try udp://%s or tcp://%[1]s", path)
	}
	if hasColon && len(name) > 1 && !strings.ContainsAny(name, `/\`) && (strings.HasPrefix(rest, "//") || strings.HasPrefix(name, "dcp.")) {
		meant := name
		if _, known := schemes["dcp."+name]; known {
			meant = "dcp." + name
		}
		names := slices.Sorted(maps.Keys(schemes))
		return fmt.Errorf("unknown scheme %s%s", spelling.Quote(name, names), spelling.Suggest(meant, names))
	}
	if hasColon && name == "localhost" || loginAndPort.MatchString(path) {
		return errors.New("the scheme is missing, as in udp://HOST:PORT")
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
	for _, field := range []*Optional[uint16]{&a.Dst, &a.Src} {
		colon := strings.LastIndexByte(text, ':')
		digits := text[colon+1:]
		if colon < 0 || digits == "" || strings.Trim(digits, "0123456789") != "" {
			break
		}
		n, err := quantity.Int(digits, 0, 0xFFFF)
		if err != nil {
			return "", fmt.Errorf("the %s behind its colon: %w", a.numberName(), err)
		}
		*field, text = Some(uint16(n)), text[:colon]
	}
	return text, nil
}

func (a *Address) numberName() string {
	if a.isNetwork() {
		return "port"
	}
	return "number"
}

// wrongPort matches a host with something behind its colon.
var wrongPort = regexp.MustCompile(`^(\[.*\]|[^:\[]*)(:\d+)?:[^:]+$`)

// parseHostAndPorts reads //[source@]host[:src]:dst. A source joins the query.
func (a *Address) parseHostAndPorts(text, query string) (string, error) {
	text, found := strings.CutPrefix(text, "//")
	if !found {
		return "", fmt.Errorf("write it as %s://host:port", a.scheme)
	}
	if source, rest, found := strings.Cut(text, "@"); found && a.Datagrams {
		text = rest
		if source != "" {
			query = "source=" + source + "&" + query
		}
	}
	host, err := a.cutNumbers(strings.TrimSuffix(text, "/"))
	if err != nil {
		return "", err
	}
	if !a.Dst.Set && wrongPort.MatchString(host) {
		return "", fmt.Errorf("the port is not a number: write %s://host:port, and a ? before any parameter", a.scheme)
	}
	if !a.Dst.Set {
		return "", fmt.Errorf("the port is missing: write %s://host:port", a.scheme)
	}
	if inner, found := strings.CutPrefix(host, "["); found {
		ip, err := netip.ParseAddr(strings.TrimSuffix(inner, "]"))
		if err != nil || !ip.Is6() || !strings.HasSuffix(inner, "]") {
			return "", fmt.Errorf("%q is not an IPv6 address in brackets", host)
		}
		a.Target = ip.String()
		return query, nil
	}
	a.Target = strings.ToLower(host)
	return query, checkHost(a.Target)
}

func checkHost(host string) error {
	if host == "*" {
		return errors.New("to listen on every address, leave out the *, as in udp://:9998")
	}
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
// same address unless it has a passphrase. That is hidden.
func (a Address) String() string {
	a.query = slices.Clone(a.query)
	for i, p := range a.query {
		if r, _ := a.ruleFor(p.name); r.secret {
			a.query[i].value = secret.Hidden
		}
	}
	return a.spell()
}

// Equal reports whether both have the same standard spelling, secrets included.
func (a Address) Equal(other Address) bool { return a.spell() == other.spell() }

func (a Address) spell() string {
	text := a.Target
	if a.isNetwork() {
		text = "//" + strings.TrimSuffix(net.JoinHostPort(a.Target, ""), ":")
	}
	if !a.plain {
		text = a.scheme.String() + ":" + text
	}
	for _, number := range []Optional[uint16]{a.Src, a.Dst} {
		if number.Set {
			text += ":" + strconv.Itoa(int(number.Value))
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
func (a Address) Kind() Kind { return a.Name }

// Path returns the path of a file, or "-" for standard input or output. It is
// empty for an address that is not a file.
func (a Address) Path() string {
	if a.Stored {
		return a.Target
	}
	return ""
}

// Host returns the host of a network address, without brackets. It is empty for
// other addresses, and for one that listens everywhere.
func (a Address) Host() string {
	if a.isNetwork() {
		return a.Target
	}
	return ""
}

// Warnings describes the parameters that are idle on this kind of address.
func (a Address) Warnings() []string { return slices.Clone(a.warnings) }

// Checksummed reports whether the link drops what it damages, as UDP and TCP do. A
// line code on TCP stands for a serial line behind a terminal server, which does not.
func (a Address) Checksummed() bool { return a.isNetwork() && !a.Framed() }

// Connects reports whether the link is made of connections, as with TCP, TLS and SRT.
func (a Address) Connects() bool { return a.isConnection() }

// ListenPort returns the port that an input, or else an output, keeps to itself on
// the address's host. It is 0 for one that does not listen, and for one that can
// share its port: in a multicast group, or on one interface.
func (a Address) ListenPort(input bool) uint16 {
	host, _ := netip.ParseAddr(a.Target) // a name is taken for unicast
	if !a.isNetwork() || !a.Listens(input) || host.IsMulticast() || a.Interface != "" {
		return 0
	}
	return a.Dst.Value
}

// A Kind is a type of endpoint.
type Kind string

// The kinds of endpoint.
const (
	UDP       Kind = "udp"
	TCP       Kind = "tcp"
	TLS       Kind = "tls"
	SRT       Kind = "srt"
	Serial    Kind = "ser"
	File      Kind = "file"
	JSONLines Kind = "jsonl"
	Generator Kind = "gen"
)
