package file

import (
	"context"
	"io"
	"math"
	"os"
	"time"

	"github.com/dcp/dcp/internal/format/carrier"
	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/link/unwrap"
	"github.com/dcp/dcp/pkg/fio"
)

const (
	// minLeap is quicker read than searched.
	minLeap = 4 << 20
	// A search begins with evenProbes over the whole file, to see whether its times rise.
	evenProbes = 64
	// maxDisorder is how far back a time may lie in a file that rises, as in a tap of several inputs.
	maxDisorder = time.Second
	// probeRead is how much is read at a time to find a record.
	probeRead = 16 << 10
)

// A regularFile can be read from any offset, counting from start, until ctx ends.
type regularFile struct {
	ctx   context.Context
	file  *os.File
	start int64
}

func (f *regularFile) from(offset int64) io.Reader {
	return interruptible{f.ctx, io.NewSectionReader(f.file, f.start+offset, math.MaxInt64-f.start-offset)}
}

// readRecords leaps ahead once it has been told what to skip. The first records are always
// read, since places in a recording count from them.
func (s *fileSource) readRecords(content io.Reader, file *regularFile, yield func([]endpoint.Unit) bool) error {
	var target int64
	searched, before := false, s.in.Stats().Bytes
	s.records = unwrap.NewFIOSplitter(s.in, 0)
	err := unwrap.Split(s.in, content, s.records, func(units []endpoint.Unit) bool {
		begun := len(units) > 0
		if !yield(units) {
			return false
		}
		if begun && !searched && !s.skipBefore.IsZero() {
			searched = true
			if found := file.search(s.skipBefore); found > s.records.Offset()+minLeap {
				target = found
			}
		}
		return target == 0
	})
	if err != nil || target == 0 {
		return err
	}
	s.in.CountBytes(uint64(target) - (s.in.Stats().Bytes - before))
	s.records = unwrap.NewFIOSplitter(s.in, target)
	return unwrap.Split(s.in, s.in.Metered(file.from(target)), s.records, yield)
}

// A probe is where a record begins, and its time.
type probe struct {
	offset int64
	time   time.Time
}

func (p probe) follows(earlier probe) bool { return p.time.Sub(earlier.time) > -maxDisorder }

// search returns the offset of a record shortly before t. That is 0 if the file is small, or
// if its times are seen to go backwards or to be missing.
func (f *regularFile) search(t time.Time) int64 {
	info, err := f.file.Stat()
	if err != nil || info.Size()-f.start < minLeap {
		return 0
	}
	t = t.Add(-maxDisorder)
	size := info.Size() - f.start
	var low, high, previous probe // low lies before t, and high does not
	for i := range int64(evenProbes + 1) {
		// The last has to leave room for a record.
		p, ok := f.probe(min(size/evenProbes*i, size-minLeap/2))
		switch {
		case !ok || !p.follows(previous):
			return 0
		case !high.time.IsZero():
		case p.time.Before(t):
			low = p
		default:
			high = p
		}
		previous = p
	}
	for end := high.offset; end-low.offset > unwrap.ReadSize; {
		middle := (low.offset + end) / 2
		p, ok := f.probe(middle)
		switch {
		case !ok || !p.follows(low) || !high.follows(p):
			return 0
		case p.time.Before(t):
			low = p
		default:
			high, end = p, middle
		}
	}
	return low.offset
}

// probe finds the first record from an offset on, unless that has no time.
func (f *regularFile) probe(offset int64) (_ probe, ok bool) {
	var decoder fio.Decoder
	source := io.LimitReader(f.from(offset), unwrap.MaxSearch)
	for more := true; more; {
		if _, err := io.CopyN(&decoder, source, probeRead); err != nil {
			decoder.End()
			more = false
		}
		for record, found := decoder.Next(); found; record, found = decoder.Next() {
			if carrier.SizeOfUnit(record.Unit) != 0 {
				return probe{offset + decoder.Offset(), record.Time}, !record.Time.IsZero()
			}
		}
	}
	return probe{}, false
}
