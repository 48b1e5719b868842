package transport

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"time"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/format/series"
	"github.com/dcp/dcp/pkg/pft"
)

// A part is one file of a pattern, and what its first unit tells.
type part struct {
	path   string
	size   int64
	empty  bool
	first  time.Time
	inputs int // of a tap
}

// withFile calls use with a file that is closed afterwards.
func withFile(path string, use func(*os.File) error) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }() // it was only read
	return use(file)
}

// examine reads the first unit of a regular file. Whatever is wrong with the file
// is for the real reading to report.
func (a Address) examine(path string) part {
	a.tapInput = tapInput{}
	in := &Input{address: a, maxPacket: pft.DefaultMaxPacket, log: logger(nil)}
	in.faults = fault.NewLog(in.log)
	defer in.faults.Close()
	p, s := part{path: path, empty: true}, &fileSource{in: in}
	_ = withFile(path, func(file *os.File) error {
		if info, err := file.Stat(); err == nil {
			p.size = info.Size()
		}
		return s.read(io.LimitReader(file, 2*maxSearch), func(units []Unit) bool {
			if len(units) > 0 {
				p.empty, p.first = false, units[0].Time
			}
			return p.empty
		})
	})
	if s.records != nil {
		p.inputs = s.records.inputs
	}
	return p
}

// isClockTime tells a date from a time that counts from the start of its file.
func isClockTime(t time.Time) bool { return t.Year() >= 2000 }

func (s *fileSource) openParts() error {
	paths, err := series.Find(s.in.address.target)
	if err != nil {
		return err
	}
	if len(paths) == 0 {
		return errors.New("no file has that name or matches it as a pattern")
	}
	for _, path := range paths {
		p := s.in.address.examine(path)
		s.parts, s.in.size = append(s.parts, p), s.in.size+uint64(p.size)
	}
	// Names such as 31-01.fio and 01-02.fio do not sort by time.
	if !slices.ContainsFunc(s.parts, func(p part) bool { return !p.empty && !isClockTime(p.first) }) {
		slices.SortStableFunc(s.parts, func(a, b part) int { return a.first.Compare(b.first) })
	}
	if i := slices.IndexFunc(s.parts, func(p part) bool { return !p.empty }); i >= 0 {
		return withFile(s.parts[i].path, func(file *os.File) error { return s.chooseFlow(file) })
	}
	return nil
}

// readParts goes on after a file that fails, and returns the first such error.
func (s *fileSource) readParts(ctx context.Context, yield func([]Unit) bool) (failure error) {
	wanted := true
	for i := 0; i < len(s.parts) && wanted && ctx.Err() == nil; i++ {
		passed := func() bool {
			return i+1 < len(s.parts) && isClockTime(s.parts[i].first) && s.parts[i+1].first.After(s.parts[i].first) && s.parts[i+1].first.Before(s.skipBefore)
		}
		s.part = s.parts[i].path
		if passed() {
			s.in.bytes.Add(uint64(s.parts[i].size))
			continue
		}
		err := withFile(s.part, func(file *os.File) error {
			return s.read(interruptible{ctx, file}, func(units []Unit) bool {
				wanted = yield(units)
				return wanted && !passed()
			})
		})
		switch {
		case errors.Is(err, os.ErrNotExist):
			s.in.log.Warn("a file has gone before its turn came", "file", s.part)
		case err != nil && failure == nil:
			failure = fmt.Errorf("%s: %w", s.part, pathless(err))
		}
	}
	return failure
}

// SkipBefore lets a pattern pass over the files that end before t. It may be called
// only from within Run's yield.
func (in *Input) SkipBefore(t time.Time) {
	if s, ok := in.source.(*fileSource); ok {
		s.skipBefore = t
	}
}

// TapInputs returns an address for each input that a tap has recorded. Given to a
// receiver together, they are the paths that they were. For anything other than a
// tap of several inputs it returns just a. It reads the start of the files.
func (a Address) TapInputs() []Address {
	if a.kind != File || a.target == stdio || a.tapInput.number != 0 || a.Live(true) {
		return []Address{a}
	}
	paths, inputs := []string{a.target}, 1
	if series.IsPattern(a.target) {
		paths, _ = series.Find(a.target)
	}
	for _, path := range paths {
		inputs = max(inputs, a.examine(path).inputs)
	}
	inputs = min(inputs, maxTapInputs)
	if inputs == 1 {
		return []Address{a}
	}
	all := make([]Address, inputs)
	for i := range all {
		// The recorder may have been restarted with more inputs.
		choice, text := tapInput{number: i + 1, orHigher: i+1 == inputs}, strconv.Itoa(i+1)
		if choice.orHigher {
			text += "+"
		}
		all[i] = a
		all[i].tapInput, all[i].query = choice, append(slices.Clone(a.query), parameter{"input", text})
	}
	return all
}
