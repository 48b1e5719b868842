package file

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net/netip"
	"os"
	"time"

	"github.com/dcp/dcp/internal/link/address"
	"github.com/dcp/dcp/internal/link/endpoint"
	"github.com/dcp/dcp/internal/link/unwrap"

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/format/jsonl"
	"github.com/dcp/dcp/internal/format/series"
)

// A fileSource reads a file, the files of a pattern, a pipe or a device, and knows
// each by its content.
type fileSource struct {
	in    *endpoint.InputEnv
	file  *os.File // nil for a pattern, and for a named pipe, whose opening waits for a writer
	start int64    // where a regular file begins, which on standard input need not be 0
	parts []part   // of a pattern

	// These belong to the goroutine of run.
	part       string // the file of a pattern that is being read
	records    *unwrap.FioSplitter
	skipBefore time.Time
}

// OpenInput opens a file, a pattern or a pipe.
func OpenInput(in *endpoint.InputEnv) (endpoint.Source, error) {
	s := &fileSource{in: in}
	if series.IsPattern(in.Address.Target) {
		return s, s.openParts()
	}
	info, err := in.Address.Stat(address.AsInput)
	if err != nil {
		return nil, endpoint.WithoutPath(err)
	}
	switch {
	case info.IsDir():
		return nil, errors.New("it is a directory; to play its files, add a pattern such as /*.fio")
	case in.Address.Target == address.Stdio:
		s.file = os.Stdin
	case info.Mode()&os.ModeNamedPipe == 0:
		s.file, err = os.Open(in.Address.Target)
		if err != nil {
			return nil, endpoint.WithoutPath(err)
		}
	}
	if !in.Live {
		s.start, err = s.file.Seek(0, io.SeekCurrent)
		in.CountSize(uint64(max(info.Size()-s.start, 0)))
		if err := cmp.Or(endpoint.WithoutPath(err), unwrap.ChooseFlow(in, s.fromStart())); err != nil {
			return nil, errors.Join(err, s.Close())
		}
	}
	return s, nil
}

func (s *fileSource) fromStart() io.Reader {
	return io.NewSectionReader(s.file, s.start, math.MaxInt64-s.start)
}

func (s *fileSource) Close() error {
	if s.file == nil || s.file == os.Stdin {
		return nil
	}
	return s.file.Close()
}

func (s *fileSource) Run(ctx context.Context, yield func([]endpoint.Unit) bool) (err error) {
	switch {
	case s.parts != nil:
		err = s.readParts(ctx, yield)
	case s.in.Live:
		stream := s.stream(ctx)
		defer func() { _ = stream.Close() }() // a pipe's Close never fails
		err = s.read(stream, nil, yield)
	default:
		err = s.readRegular(ctx, s.file, s.start, yield)
		err = cmp.Or(err, s.in.Rival)
	}
	if ctx.Err() != nil {
		return nil // stopping is what made the read fail
	}
	return err
}

func (s *fileSource) readRegular(ctx context.Context, file *os.File, start int64, yield func([]endpoint.Unit) bool) error {
	regular := &regularFile{ctx: ctx, file: file, start: start}
	return s.read(regular.from(0), regular, yield)
}

// read takes the bytes of a file. regular is the same file, if it can be searched.
func (s *fileSource) read(file io.Reader, regular *regularFile, yield func([]endpoint.Unit) bool) error {
	c, err := unwrap.Recognise(s.in.Metered(file), s.in.Live, func() {
		s.in.Faults.Add(fault.Truncated, func() string { return "at the end of the gzip data" + s.ofPart() })
	})
	s.records = nil
	switch {
	case err != nil:
	case s.in.Address.Name == address.JSONLines:
		err = s.readLines(c, yield)
	case c.Format == address.FormatPcap:
		err = unwrap.ReadCapture(s.in, c, func(units []endpoint.Unit) bool {
			for i := range units {
				units[i].Time = unmarked(units[i].Time)
			}
			return yield(units)
		})
	case c.Format == address.FormatFIO && regular != nil && !c.Zipped:
		err = s.readRecords(c, regular, yield)
	case c.Format == address.FormatFIO:
		s.records = unwrap.NewFIOSplitter(s.in, 0)
		err = unwrap.Split(s.in, c, s.records, yield)
	default:
		err = unwrap.Split(s.in, c, unwrap.NewLineSplitter(s.in, netip.AddrPort{}), yield)
	}
	return endpoint.WithoutPath(err)
}

func (s *fileSource) ofPart() string {
	if s.part == "" {
		return ""
	}
	return " of " + s.part
}

// An interruptible is a regular file, which fails once ctx ends.
type interruptible struct {
	ctx  context.Context
	file io.Reader
}

func (r interruptible) Read(b []byte) (int, error) {
	if r.ctx.Err() != nil {
		return 0, context.Canceled
	}
	return r.file.Read(b)
}

// stream returns the content of a pipe, which fails once ctx ends. Nothing can
// interrupt a read of standard input or the opening of a named pipe, so a goroutine
// does those, and is left behind until it returns.
func (s *fileSource) stream(ctx context.Context) io.ReadCloser {
	reader, writer := io.Pipe()
	stop := context.AfterFunc(ctx, func() { writer.CloseWithError(ctx.Err()) })
	go func() {
		defer stop()
		file := s.file
		if file == nil {
			var err error
			file, err = os.Open(s.in.Address.Target)
			if err != nil {
				writer.CloseWithError(err)
				return
			}
			defer func() { _ = file.Close() }() // it was only read
		}
		_, err := io.CopyBuffer(writer, struct{ io.Reader }{file}, make([]byte, unwrap.ReadSize))
		writer.CloseWithError(err)
	}()
	return reader
}

// readLines skips bad lines. In a file, which can be mended, they fail the
// input once the rest has been read.
func (s *fileSource) readLines(content io.Reader, yield func([]endpoint.Unit) bool) error {
	decoder := jsonl.NewDecoder(content, s.in.MaxPacket)
	var first error
	for skipped := 0; ; {
		packet, at, err := decoder.Next()
		if bad, ok := errors.AsType[*jsonl.LineError](err); ok {
			cause, known := errors.AsType[fault.Cause](err)
			if !known {
				cause = fault.BadRecord
			}
			s.in.Faults.Add(cause, bad.Error)
			skipped++
			if first == nil {
				first = err
			}
			continue
		}
		switch {
		case errors.Is(err, io.EOF) && first != nil && !s.in.Live:
			return fmt.Errorf("%w (lines skipped: %d)", first, skipped)
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case !yield([]endpoint.Unit{{Bytes: packet, Time: at}}):
			return nil
		}
	}
}

func (s *fileSource) Abilities() endpoint.InputAbilities {
	return endpoint.InputAbilities{Place: s.placeOf, SkipBefore: func(t time.Time) { s.skipBefore = t }}
}

// placeOf returns nothing unless the file has records.
func (s *fileSource) placeOf(unit endpoint.Unit) string {
	if s.records == nil {
		return ""
	}
	return s.in.Place(unit.Offset)
}
