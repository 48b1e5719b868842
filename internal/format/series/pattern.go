// Package series names, finds and prunes the files of a recording that rotates.
package series

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"
)

// A field is what a % and a letter stand for in a name.
type field struct{ layout, expression string }

const (
	year, month, day = `(?:19|2\d)\d\d`, `(?:0[1-9]|1[0-2])`, `(?:0[1-9]|[12]\d|3[01])`
	// defaultFields go before the extension of a name that has none of its own.
	defaultFields = "-%Y%m%d-%H%M%S"
	gzipSuffix    = ".gz"
	// partPrefix keeps a part number apart from a time in the name of another file,
	// such as a-20260131_1432.fio, which keep= must not take for its own.
	partPrefix = "_part"
)

var (
	fields = map[string]field{
		"%Y": {"2006", year}, "%m": {"01", month}, "%d": {"02", day}, "%j": {"002", `[0-3]\d\d`},
		"%H": {"15", `(?:[01]\d|2[0-3])`}, "%M": {"04", `[0-5]\d`}, "%S": {"05", `[0-5]\d`},
		"%F": {"2006-01-02", year + "-" + month + "-" + day},
	}
	// tokens cuts a name into fields, %% and single characters.
	tokens = regexp.MustCompile(`%[YmdjHMSF%]|(?s:.)`)
	digits = regexp.MustCompile(`\d+`)
)

// HasTime reports whether a path has a field such as %Y.
func HasTime(path string) bool {
	return strings.Contains(path, "%") && slices.ContainsFunc(tokens.FindAllString(path, -1), func(token string) bool { return fields[token] != field{} })
}

// A Pattern is a path with time fields. A file of it may have a part number before
// its extension, as in a-20260131_part0002.fio.
type Pattern struct {
	stem      []string // tokens
	extension string
	names     *regexp.Regexp
}

// NewPattern adds the date and time to a path without fields.
func NewPattern(path string) Pattern {
	path = filepath.Clean(path)
	extension := filepath.Ext(path)
	if HasTime(extension) {
		extension = ""
	}
	stem := strings.TrimSuffix(path, extension)
	if !HasTime(stem) {
		stem = strings.ReplaceAll(stem, "%", "%%") + defaultFields
	}
	p := Pattern{stem: tokens.FindAllString(stem, -1), extension: extension}
	// The round trip through runes is for names that are not UTF-8.
	quote := func(text string) string { return regexp.QuoteMeta(string([]rune(text))) }
	p.names = regexp.MustCompile("^" + p.spell(func(f field) string { return f.expression }, quote) + "(?:" + partPrefix + `\d{4,9})?` + quote(extension) + "$")
	return p
}

func (p Pattern) spell(ofField func(field) string, ofText func(string) string) string {
	var name strings.Builder
	for _, token := range p.stem {
		if f, isField := fields[token]; isField {
			name.WriteString(ofField(f))
		} else {
			name.WriteString(ofText(strings.Replace(token, "%%", "%", 1)))
		}
	}
	return name.String()
}

// Name returns the path for a time, in UTC. Part 1 has no number.
func (p Pattern) Name(at time.Time, part int) string {
	name := p.spell(func(f field) string { return at.UTC().Format(f.layout) }, func(text string) string { return text })
	if part > 1 {
		name += fmt.Sprintf("%s%04d", partPrefix, part)
	}
	return name + p.extension
}

// Matches reports whether Name can give that path.
func (p Pattern) Matches(path string) bool { return p.names.MatchString(filepath.Clean(path)) }

// Root returns the directory that holds all the files, perhaps in further ones.
func (p Pattern) Root() string {
	first := slices.IndexFunc(p.stem, func(token string) bool { return fields[token] != field{} })
	return filepath.Dir(strings.ReplaceAll(strings.Join(p.stem[:first], ""), "%%", "%") + "x")
}

// candidates returns a superset of the pattern's files.
func (p Pattern) candidates() []string {
	anyText := func(f field) string { return strings.Repeat("?", len(f.layout)) }
	return glob(p.spell(anyText, func(text string) string {
		if strings.ContainsAny(text, `*[\`) && text != string(filepath.Separator) {
			return "?"
		}
		return text
	}) + "*")
}

// IsPattern reports whether an input's path stands for several files. The name of
// a file that exists never does.
func IsPattern(path string) bool {
	if !strings.ContainsAny(path, "*?[") && !HasTime(path) {
		return false
	}
	_, err := os.Lstat(path)
	return err != nil
}

// Find returns the regular files that match wildcards or time fields, with numbers
// in rising order. Time fields also match files that gzip has renamed.
func Find(pattern string) (paths []string, err error) {
	if HasTime(pattern) {
		p := NewPattern(pattern)
		paths = slices.DeleteFunc(p.candidates(), func(path string) bool { return !p.Matches(path) && !p.Matches(strings.TrimSuffix(path, gzipSuffix)) })
	} else {
		paths, err = filepath.Glob(pattern)
		if err != nil {
			return nil, err
		}
	}
	keys := map[string]string{}
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
			keys[path] = digits.ReplaceAllStringFunc(path, func(number string) string { return fmt.Sprintf("%020s", number) })
		}
	}
	paths = slices.DeleteFunc(paths, func(path string) bool {
		// While gzip is at work, both files exist.
		plain, zipped := strings.CutSuffix(path, gzipSuffix)
		return keys[path] == "" || zipped && keys[plain] != ""
	})
	slices.SortFunc(paths, func(a, b string) int { return cmp.Or(cmp.Compare(keys[a], keys[b]), cmp.Compare(a, b)) })
	return paths, nil
}
