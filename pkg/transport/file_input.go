package transport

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

	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/format/jsonl"
	"github.com/dcp/dcp/internal/format/series"
)

// A fileSource reads a file, the files of a pattern, a pipe or a device, and knows
// each by its content.
type fileSource struct {
	in    *Input
	file  *os.File // nil for a pattern, and for a named pipe, whose opening waits for a writer
	start int64    // where a regular file begins, which on standard input need not be 0
	parts []part   // of a pattern
	flow  optional[netip.AddrPort]

	// These belong to the goroutine of run.
	part       string // the file of a pattern that is being read
	records    *fioSplitter
	skipBefore time.Time
}

func openFileSource(in *Input) (source, error) {
	s := &fileSource{in: in}
	if series.IsPattern(in.address.target) {
		return s, s.openParts()
	}
	info, err := in.address.stat(true)
	if err != nil {
		return nil, pathless(err)
	}
	switch {
	case info.IsDir():
		return nil, errors.New("it is a directory; to play its files, add a pattern such as /*.fio")
	case in.address.target == stdio:
		s.file = os.Stdin
	case info.Mode()&os.ModeNamedPipe == 0:
		s.file, err = os.Open(in.address.target)
		if err != nil {
			return nil, pathless(err)
		}
	}
	if !in.live {
		s.start, err = s.file.Seek(0, io.SeekCurrent)
		in.size = uint64(max(info.Size()-s.start, 0))
		if err := cmp.Or(pathless(err), s.chooseFlow(s.fromStart())); err != nil {
			return nil, errors.Join(err, s.close())
		}
	}
	return s, nil
}

func (s *fileSource) fromStart() io.Reader {
	return io.NewSectionReader(s.file, s.start, math.MaxInt64-s.start)
}

// pathless drops the path from an error, since the address is named anyway.
func pathless(err error) error {
	if pathErr, ok := errors.AsType[*os.PathError](err); ok {
		return pathErr.Err
	}
	return err
}

func (s *fileSource) close() error {
	if s.file == nil || s.file == os.Stdin {
		return nil
	}
	return s.file.Close()
}

func (s *fileSource) run(ctx context.Context, yield func([]Unit) bool) (err error) {
	switch {
	case s.parts != nil:
		err = s.readParts(ctx, yield)
	case s.in.live:
		stream := s.stream(ctx)
		defer func() { _ = stream.Close() }() // a pipe's Close never fails
		err = s.read(stream, yield)
	default:
		err = s.read(interruptible{ctx, s.fromStart()}, yield)
	}
	if ctx.Err() != nil {
		return nil // stopping is what made the read fail
	}
	return err
}

func (s *fileSource) read(file io.Reader, yield func([]Unit) bool) error {
	c, err := recognise(meter{file, s.in}, s.in.live, func() {
		s.in.faults.Add(fault.Truncated, func() string { return "at the end of the gzip data" + s.ofPart() })
	})
	s.records = nil
	switch {
	case err != nil:
	case s.in.address.kind == JSONLines:
		err = s.readLines(c, yield)
	case c.format == formatPcap:
		err = s.readCapture(c, yield)
	case c.format == formatFIO:
		s.records = s.in.newFIOSplitter()
		err = s.in.split(c, s.records, yield)
	default:
		err = s.in.split(c, s.in.newLineSplitter(netip.AddrPort{}), yield)
	}
	return pathless(err)
}

func (s *fileSource) ofPart() string {
	if s.part == "" {
		return ""
	}
	return " of " + s.part
}

// place words an offset in the stream or file that the input is reading.
func (in *Input) place(offset int64) string {
	text := fmt.Sprintf("at byte %d", offset)
	if s, ok := in.source.(*fileSource); ok {
		text += s.ofPart()
	}
	return text
}

// Place says where a unit came from, as in "at byte 12" or "from 192.0.2.1:9998",
// or nothing. It may be called only from within Run's yield.
func (in *Input) Place(unit Unit) string {
	if s, ok := in.source.(*fileSource); ok && s.records != nil {
		return in.place(unit.Offset)
	}
	if unit.Peer.IsValid() {
		return "from " + unit.Peer.String()
	}
	return ""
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
			file, err = os.Open(s.in.address.target)
			if err != nil {
				writer.CloseWithError(err)
				return
			}
			defer func() { _ = file.Close() }() // it was only read
		}
		_, err := io.CopyBuffer(writer, struct{ io.Reader }{file}, make([]byte, readSize))
		writer.CloseWithError(err)
	}()
	return reader
}

// readLines skips bad lines. In a file, which can be mended, they fail the
// input once the rest has been read.
func (s *fileSource) readLines(content io.Reader, yield func([]Unit) bool) error {
	decoder := jsonl.NewDecoder(content, s.in.maxPacket)
	var first error
	for skipped := 0; ; {
		packet, at, err := decoder.Next()
		if bad, ok := errors.AsType[*jsonl.LineError](err); ok {
			cause, known := errors.AsType[fault.Cause](err)
			if !known {
				cause = fault.BadRecord
			}
			s.in.faults.Add(cause, bad.Error)
			skipped++
			if first == nil {
				first = err
			}
			continue
		}
		switch {
		case errors.Is(err, io.EOF) && first != nil && !s.in.live:
			return fmt.Errorf("%w (lines skipped: %d)", first, skipped)
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case !yield([]Unit{{Bytes: packet, Time: at}}):
			return nil
		}
	}
}
