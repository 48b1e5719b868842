package airlog

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"
)

// A stream has a folder, with a file for each day in UTC. The file is JSON Lines in gzip. Each write
// adds a gzip member, whose CRC tells one that a crash has torn. Now and then the members are
// shrunk into one.
const (
	folderName   = "air-log"
	streamPrefix = "stream-"
	dayLayout    = time.DateOnly + ".jsonl.gz"
	keptDays     = 400
	// dayBudget makes 88 MB of the days that are kept.
	dayBudget = 220_000
	// maxDay bounds what is read of a file, and what is unpacked of it.
	maxDay = 64 << 20

	quickest, smallest = gzip.HuffmanOnly, gzip.DefaultCompression
	day                = 24 * time.Hour
)

func folderOf(state, stream string) string {
	return filepath.Join(state, folderName, streamPrefix+url.QueryEscape(stream))
}

// Streams returns the names of the streams that have a log in a state folder.
func Streams(state string) (names []string, _ error) {
	folders, err := os.ReadDir(filepath.Join(state, folderName))
	for _, folder := range folders {
		escaped, isStream := strings.CutPrefix(folder.Name(), streamPrefix)
		if name, err := url.QueryUnescape(escaped); isStream && err == nil {
			names = append(names, name)
		}
	}
	return names, err
}

// daysIn returns the days that have a file, in order.
func daysIn(folder string) (days []time.Time, _ error) {
	files, err := os.ReadDir(folder)
	for _, file := range files {
		if date, err := time.Parse(dayLayout, file.Name()); err == nil {
			days = append(days, date)
		}
	}
	if errors.Is(err, os.ErrNotExist) {
		err = nil
	}
	return days, err
}

func pathOf(folder string, date time.Time) string {
	return filepath.Join(folder, date.Format(dayLayout))
}

// quickWriters saves every write the tables of a compressor.
var quickWriters = sync.Pool{New: func() any { return newWriter(quickest) }}

func newWriter(level int) *gzip.Writer {
	w, _ := gzip.NewWriterLevel(nil, level) // the levels are valid
	return w
}

// pack returns the entries as one gzip member.
func pack(entries []Entry, level int) []byte {
	w := quickWriters.Get().(*gzip.Writer)
	defer quickWriters.Put(w)
	if level != quickest {
		w = newWriter(level)
	}
	var packed bytes.Buffer
	w.Reset(&packed)
	encoder := json.NewEncoder(w)
	for _, e := range entries {
		_ = encoder.Encode(e) // memory takes it, and times of the clock encode
	}
	_ = w.Close()
	return packed.Bytes()
}

// unpack returns the entries of all members that are whole. damaged means that others lie between
// them. A torn one at the end does not count, since it may be a write in progress.
func unpack(content []byte) (entries []Entry, damaged bool) {
	const magic = "\x1f\x8b\x08"
	var member gzip.Reader
	var lines bytes.Buffer
	skipped := false
	for room := int64(maxDay); len(content) > 0 && room > 0; {
		rest := bytes.NewReader(content)
		lines.Reset()
		err := member.Reset(rest)
		if err == nil {
			member.Multistream(false)
			_, err = lines.ReadFrom(io.LimitReader(&member, room))
		}
		room -= int64(lines.Len())
		if err != nil {
			next := bytes.Index(content[1:], []byte(magic))
			if next < 0 {
				return entries, damaged || !errors.Is(err, io.ErrUnexpectedEOF)
			}
			content, skipped = content[1+next:], true
			continue
		}
		content, damaged = content[len(content)-rest.Len():], damaged || skipped
		for line := range bytes.Lines(lines.Bytes()) {
			var e Entry
			if json.Unmarshal(line, &e) == nil && e.valid() {
				entries = append(entries, e)
			}
		}
	}
	return entries, damaged
}

// valid passes over what a later release may add.
func (e Entry) valid() bool {
	if s := e.Span; s != nil {
		return e.Event == nil && !s.To.Before(s.From) && s.Period >= 0
	}
	return e.Event != nil
}

func readDay(path string) (entries []Entry, damaged bool, _ error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, false, err
	}
	if !info.Mode().IsRegular() || info.Size() > maxDay {
		return nil, false, fmt.Errorf("%s is no regular file of an air log's size", path)
	}
	content, err := os.ReadFile(path)
	entries, damaged = unpack(content)
	return entries, damaged, err
}

// appendTo returns the file's new size. After an error, nothing of the entries is in it.
func appendTo(path string, entries []Entry) (size int64, _ error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o750); err != nil {
		return 0, err
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return 0, err
	}
	defer func() { _ = file.Close() }() // Sync has told
	before, err := file.Seek(0, io.SeekEnd)
	if err != nil {
		return 0, err
	}
	written, err := file.Write(pack(entries, quickest))
	if err := errors.Join(err, file.Sync()); err != nil {
		_ = os.Truncate(path, before) // else a reader passes over the torn member
		return 0, err
	}
	return before + int64(written), nil
}
