package file

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/link/unwrap"

	"github.com/dcp/dcp/internal/format/series"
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
func examine(a address.Address, path string) part {
	a.TapInput = address.TapInput{}
	in := endpoint.NewInputEnv(a, endpoint.InputSettings{})
	defer in.Faults.Close()
	p, s := part{path: path, empty: true}, &fileSource{in: in}
	_ = withFile(path, func(file *os.File) error {
		if info, err := file.Stat(); err == nil {
			p.size = info.Size()
		}
		return s.read(io.LimitReader(file, 2*unwrap.MaxSearch), nil, func(units []endpoint.Unit) bool {
			if len(units) > 0 {
				p.empty, p.first = false, units[0].Time
			}
			return p.empty
		})
	})
	if s.records != nil {
		p.inputs = s.records.Inputs
	}
	return p
}

// isClockTime tells a date from a time that counts from the start of its file.
func isClockTime(t time.Time) bool { return t.Year() >= 2000 }

func (s *fileSource) openParts() error {
	paths, err := series.Find(s.in.Address.Target)
	if err != nil {
		return err
	}
	if len(paths) == 0 {
		return errors.New("no file has that name or matches it as a pattern")
	}
	for _, path := range paths {
		p := examine(s.in.Address, path)
		s.parts = append(s.parts, p)
		s.in.CountSize(uint64(p.size))
	}
	// Names such as 31-01.fio and 01-02.fio do not sort by time.
	if !slices.ContainsFunc(s.parts, func(p part) bool { return !p.empty && !isClockTime(p.first) }) {
		slices.SortStableFunc(s.parts, func(a, b part) int { return a.first.Compare(b.first) })
	}
	if i := slices.IndexFunc(s.parts, func(p part) bool { return !p.empty }); i >= 0 {
		return withFile(s.parts[i].path, func(file *os.File) error { return unwrap.ChooseFlow(s.in, file) })
	}
	return nil
}

// readParts goes on after a file that fails, and returns the first such error.
func (s *fileSource) readParts(ctx context.Context, yield func([]endpoint.Unit) bool) (failure error) {
	wanted := true
	for i := 0; i < len(s.parts) && wanted && ctx.Err() == nil; i++ {
		passed := func() bool {
			return i+1 < len(s.parts) && isClockTime(s.parts[i].first) && s.parts[i+1].first.After(s.parts[i].first) && s.parts[i+1].first.Before(s.skipBefore)
		}
		s.part = s.parts[i].path
		s.in.EnterPart(s.part)
		if passed() {
			s.in.CountBytes(uint64(s.parts[i].size))
			continue
		}
		err := withFile(s.part, func(file *os.File) error {
			return s.readRegular(ctx, file, 0, func(units []endpoint.Unit) bool {
				wanted = yield(units)
				return wanted && !passed()
			})
		})
		switch {
		case errors.Is(err, os.ErrNotExist):
			s.in.Log.Warn("a file has gone before its turn came", "file", s.part)
		case err != nil && failure == nil:
			failure = fmt.Errorf("%s: %w", s.part, endpoint.WithoutPath(err))
		}
	}
	return failure
}

// TapInputs returns an address for each input that a tap has recorded. Given to a
// receiver together, they are the paths that they were. For anything other than a
// tap of several inputs it returns just a. It reads the start of the files.
func TapInputs(a address.Address) []address.Address {
	if a.Name != address.File || a.Target == address.Stdio || a.TapInput.Number != 0 || a.Live(address.AsInput) {
		return []address.Address{a}
	}
	paths, inputs := []string{a.Target}, 1
	if series.IsPattern(a.Target) {
		paths, _ = series.Find(a.Target)
	}
	for _, path := range paths {
		inputs = max(inputs, examine(a, path).inputs)
	}
	inputs = min(inputs, address.MaxTapInputs)
	if inputs == 1 {
		return []address.Address{a}
	}
	all := make([]address.Address, inputs)
	for i := range all {
		// The recorder may have been restarted with more inputs.
		all[i] = a.WithTapInput(address.TapInput{Number: i + 1, OrHigher: i+1 == inputs})
	}
	return all
}
