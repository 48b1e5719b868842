package transport

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"

	"github.com/dcp/dcp/internal/capture"
	"github.com/dcp/dcp/internal/fault"
	"github.com/dcp/dcp/internal/jsonl"
	"github.com/dcp/dcp/pkg/fio"
)

// A fileSource reads a file, a pipe or a device, and knows it by its content.
type fileSource struct {
	in   *Input
	file *os.File // nil for a named pipe, whose opening waits for a writer
	flow optional[netip.AddrPort]
}

func openFileSource(in *Input) (source, error) {
	info, err := in.address.stat(true)
	if err != nil {
		return nil, pathless(err)
	}
	s := &fileSource{in: in}
	switch {
	case info.IsDir():
		return nil, errors.New("it is a directory")
	case in.address.target == stdio:
		s.file = os.Stdin
	case info.Mode()&os.ModeNamedPipe == 0:
		if s.file, err = os.Open(in.address.target); err != nil {
			return nil, pathless(err)
		}
	}
	if !in.live {
		in.size = uint64(info.Size())
		if err := s.chooseFlow(io.NewSectionReader(s.file, 0, info.Size())); err != nil {
			return nil, errors.Join(err, s.close())
		}
	}
	return s, nil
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

func (s *fileSource) run(ctx context.Context, yield func([]Unit) bool) error {
	stream := s.stream(ctx)
	defer func() { _ = stream.Close() }() // a pipe's Close never fails
	content := bufio.NewReaderSize(meter{stream, s.in}, readSize)

	var err error
	if s.in.address.kind == JSONLines {
		err = s.readLines(content, yield)
	} else if head, _ := content.Peek(capture.MagicSize); capture.Recognise(head) {
		err = s.readCapture(content, yield)
	} else if string(head) == fio.Magic {
		err = s.in.split(content, s.in.newFIOSplitter(), yield)
	} else {
		err = s.in.split(content, s.in.newLineSplitter(netip.AddrPort{}), yield)
	}
	if ctx.Err() != nil {
		return nil // stopping is what made the read fail
	}
	return pathless(err)
}

// stream returns the content, which fails once ctx ends. Nothing can interrupt
// a read of standard input or the opening of a named pipe, so a goroutine does
// those, and is left behind until it returns.
func (s *fileSource) stream(ctx context.Context) io.ReadCloser {
	reader, writer := io.Pipe()
	stop := context.AfterFunc(ctx, func() { writer.CloseWithError(ctx.Err()) })
	go func() {
		defer stop()
		file := s.file
		if file == nil {
			var err error
			if file, err = os.Open(s.in.address.target); err != nil {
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
			if skipped++; first == nil {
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
