// Package config reads a TOML file whose keys are settings: those of the
// process at the top, and those of each stream under [stream.NAME].
package config

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/dcp/dcp/internal/cli/schema"
	"github.com/dcp/dcp/internal/text/secret"
	"github.com/dcp/dcp/internal/text/spelling"
)

const (
	maxSize     = 1 << 20
	maxStreams  = 1000
	streamTable = "stream"
	// These bound the work, some of which grows with the square of a count.
	maxKey    = 200      // bytes, with its table's
	maxValue  = 16 << 10 // bytes
	maxList   = 64       // values
	maxListed = 16_384   // values in all lists
	maxKeys   = 64       // of a section, which is more than there are settings
)

// maxName is the longest name of a stream, in characters.
const maxName = 64

var (
	// A counted repeat would take megabytes to compile, so the length is checked apart.
	validName   = regexp.MustCompile(`^[\pL\pN][\pL\pM\pN_. -]*$`)
	commentLike = regexp.MustCompile(`^\s*(;|//)`)
	switchLike  = regexp.MustCompile(`=\s*(True|TRUE|False|FALSE|(?i:yes|no|on|off))\s*(#|$)`)
)

// A File is what a config file says, in its own order.
type File struct {
	Process Section
	Streams []*Section
	// Digest changes with any edit of the file.
	Digest string
}

// A Section is the settings of the process or of one stream.
type Section struct {
	Name  string
	Texts schema.Texts
	lines map[string]int
	place
}

// BlameKey is Blame for the line of one key. Without that key it names the section's.
func (s *Section) BlameKey(key string, err error) error {
	return place{s.path, cmp.Or(s.lines[key], s.line)}.Blame(err)
}

// errCrowded ends the reading of a file. What has been read is sure to be refused.
var errCrowded = errors.New("a section has more keys than there are settings")

func (s *Section) add(key string, values []string, at place) error {
	if s.Texts == nil {
		s.Texts, s.lines, s.path = schema.Texts{}, map[string]int{}, at.path
	}
	if first := s.lines[key]; first != 0 {
		if !secret.Harmless(key) {
			key = "this key"
		}
		return at.errorf(`%s is already set in line %d; several addresses go in a list, as in out = ["a", "b"]`, key, first)
	}
	if len(s.Texts) == maxKeys {
		return errCrowded
	}
	s.Texts[key], s.lines[key] = values, at.line
	return nil
}

type place struct {
	path string
	line int
}

// Blame says where in the file the cause of each of err's errors is.
func (p place) Blame(err error) error {
	if joined, ok := err.(interface{ Unwrap() []error }); ok && strings.Contains(err.Error(), "\n") {
		var each []error
		for _, one := range joined.Unwrap() {
			each = append(each, p.Blame(one))
		}
		return errors.Join(each...)
	}
	if err == nil || p.line == 0 {
		return err
	}
	return fmt.Errorf("%s, line %d: %w", p.path, p.line, err)
}

func (p place) errorf(format string, args ...any) error { return p.Blame(fmt.Errorf(format, args...)) }

// Read reads and parses a file.
func Read(path string) (*File, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(file, maxSize+1))
	err = errors.Join(err, file.Close())
	if err != nil {
		return nil, err
	}
	if len(data) > maxSize {
		return nil, fmt.Errorf("%s is larger than 1 MiB", path)
	}
	return Parse(path, data)
}

// Parse takes UTF-8, or UTF-16 with a byte order mark. path is for messages.
func Parse(path string, data []byte) (*File, error) {
	data, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if !bytes.Contains(data, []byte("\n")) {
		data = bytes.ReplaceAll(data, []byte("\r"), []byte("\n"))
	}
	// Only the low-level parser keeps order and lines. It comes first, so that the
	// limits hold before the full check.
	r := reader{path: path, line: 1}
	r.parser.Reset(data)
	var table []string
	for r.parser.NextExpression() {
		switch node := r.parser.Expression(); node.Kind {
		case unstable.Table:
			table = r.key(nil, node)
			_, err = r.section(table)
		case unstable.ArrayTable:
			r.key(nil, node)
			err = r.here().errorf("write [stream.NAME], with single brackets, above each stream")
		default:
			err = r.keyValue(table, node)
		}
		if errors.Is(err, errCrowded) {
			return &r.file, nil
		}
		if err != nil {
			return nil, err
		}
	}
	if err := cmp.Or(checkSyntax(path, data), r.here().Blame(syntaxError(r.parser.Error()))); err != nil {
		return nil, err
	}
	if len(r.file.Streams) == 0 {
		return nil, fmt.Errorf("%s has no stream: put [stream.NAME] above the in and out of each", path)
	}
	r.file.Digest = fmt.Sprintf("%x", sha256.Sum256(data))
	return &r.file, nil
}

// echo matches where the parser repeats a character from the file.
var echo = regexp.MustCompile(`:? (?:but got |but have )?U\+[0-9A-F]+(?: '.')?`)

// syntaxError leaves out the file's own text, since a stray quote makes a passphrase syntax.
func syntaxError(err error) error {
	if err == nil {
		return nil
	}
	return errors.New(echo.ReplaceAllString(secret.Unquoted(err).Error(), ""))
}

func checkSyntax(path string, data []byte) error {
	var document map[string]any
	err := toml.Unmarshal(data, &document)
	if err == nil {
		return nil
	}
	message := strings.TrimPrefix(syntaxError(err).Error(), "toml: ")
	positioned, ok := errors.AsType[*toml.DecodeError](err)
	if !ok {
		return fmt.Errorf("%s: %s", path, message)
	}
	line, _ := positioned.Position()
	lines := bytes.Split(data, []byte("\n"))
	return place{path, line}.errorf("%s%s", message, syntaxHint(string(lines[min(max(line, 1), len(lines))-1]), message))
}

func syntaxHint(line, message string) string {
	switch {
	case strings.ContainsAny(line, "“”‘’„"):
		return `; use straight quotes, " or '`
	case strings.ContainsAny(line, "\u00a0\u202f\u200b"):
		return "; the line has a no-break or zero-width space, so type it again"
	case !utf8.ValidString(line):
		return "; save the file as UTF-8"
	case commentLike.MatchString(line):
		return "; a comment starts with #"
	case switchLike.MatchString(line):
		return "; a switch is true or false, in lower case"
	case strings.Contains(message, "escape"):
		return "; put a path with backslashes in single quotes"
	case strings.Contains(line, "=") && !strings.ContainsAny(line, `"'`):
		return `; addresses and durations need quotes, as in wait = "250ms"`
	default:
		return ""
	}
}

type reader struct {
	path         string
	parser       unstable.Parser
	offset, line int // of the last key
	file         File
	listed       int
}

func (r *reader) here() place { return place{r.path, r.line} }

// key returns the node's dotted key behind prefix, and notes its line.
func (r *reader) key(prefix []string, node *unstable.Node) []string {
	key := slices.Clone(prefix)
	for parts := node.Key(); parts.Next(); {
		key = append(key, string(parts.Node().Data))
		if offset := int(parts.Node().Raw.Offset); offset > r.offset {
			r.line += bytes.Count(r.parser.Data()[r.offset:offset], []byte("\n"))
			r.offset = offset
		}
	}
	return key
}

// section returns the section that a table's name stands for, or nil for
// [stream] itself.
func (r *reader) section(table []string) (*Section, error) {
	switch {
	case tooLong(table):
		return nil, r.longKey()
	case len(table) == 0:
		return &r.file.Process, nil
	case !strings.EqualFold(table[0], streamTable):
		return nil, r.here().errorf("unknown table %s%s", secret.Quote(table[0]), spelling.Suggest(strings.ToLower(table[0]), []string{streamTable}))
	case len(table) == 1:
		return nil, nil
	case len(table) > 2:
		return nil, r.here().errorf("a stream holds no table %s; a name with a dot needs quotes, as in [stream.\"a.b\"]", secret.Quote(table[2]))
	}
	if i := slices.IndexFunc(r.file.Streams, func(s *Section) bool { return s.Name == table[1] }); i >= 0 {
		return r.file.Streams[i], nil
	}
	if err := CheckStream(table[1], len(r.file.Streams)); err != nil {
		return nil, r.here().Blame(err)
	}
	section := &Section{Name: table[1], place: r.here()}
	r.file.Streams = append(r.file.Streams, section)
	return section, nil
}

// CheckStream reports why a stream of that name cannot join so many others.
func CheckStream(name string, others int) error {
	switch {
	case !validName.MatchString(name) || utf8.RuneCountInString(name) > maxName:
		return fmt.Errorf("%s is not a stream's name: up to %d letters, digits, spaces and _ . -", secret.Quote(name), maxName)
	case others >= maxStreams:
		return fmt.Errorf("the limit is %d streams", maxStreams)
	default:
		return nil
	}
}

func (r *reader) keyValue(table []string, node *unstable.Node) error {
	key := r.key(table, node)
	if tooLong(key) {
		return r.longKey()
	}
	if node.Value().Kind == unstable.InlineTable {
		_, err := r.section(key)
		for inner := node.Value().Children(); err == nil && inner.Next(); {
			err = r.keyValue(key, inner.Node())
		}
		return err
	}
	section, err := r.section(key[:len(key)-1])
	if err != nil {
		return err
	}
	if section == nil {
		return r.here().errorf("the stream has no name: write [stream.NAME]")
	}
	name := schema.Normal(key[len(key)-1])
	texts, err := values(node.Value())
	if err != nil && secret.Harmless(name) {
		err = fmt.Errorf("%s: %w", name, err)
	}
	if err != nil {
		return r.here().Blame(err)
	}
	if node.Value().Kind == unstable.Array {
		r.listed += len(texts)
	}
	if r.listed > maxListed {
		return r.here().errorf("the limit is %d values in all lists together", maxListed)
	}
	return section.add(name, texts, r.here())
}

func tooLong(key []string) bool { return len(strings.Join(key, ".")) > maxKey }

func (r *reader) longKey() error { return r.here().errorf("the limit for a key is %d bytes", maxKey) }

func values(node *unstable.Node) (all []string, err error) {
	switch node.Kind {
	case unstable.Array:
		for items := node.Children(); items.Next(); {
			more, err := values(items.Node())
			if err != nil {
				return nil, err
			}
			all = append(all, more...)
			if len(all) > maxList {
				return nil, fmt.Errorf("the limit is %d values in a list", maxList)
			}
		}
		return all, nil
	case unstable.InlineTable:
		return nil, errors.New("a list cannot hold a table")
	case unstable.Integer, unstable.Float:
		return []string{strings.ReplaceAll(string(node.Data), "_", "")}, nil
	default:
		if len(node.Data) > maxValue {
			return nil, fmt.Errorf("the limit for a value is %d bytes", maxValue)
		}
		// TOML takes "C:\temp\new" for a tab and a line feed.
		if bytes.ContainsAny(bytes.TrimSpace(node.Data), "\b\t\n\f\r\x1b") {
			return nil, errors.New("the value holds a control character; put a path with backslashes in single quotes")
		}
		return []string{string(node.Data)}, nil
	}
}
